"""Whether a file is whole at the origin. An encoder or an upload may still be writing it under its final name."""

import math
from contextlib import suppress
from email.utils import parsedate_to_datetime

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.zones.port import Reply

# A file that has not changed for this long is whole.
SETTLED_SECONDS = 30.0
# Any other must keep its length for this long: if it has just changed, and if the origin does not say.
WATCH_YOUNG_SECONDS = 3.0
WATCH_UNDATED_SECONDS = 0.25


def seconds_to_watch(look: Reply) -> float:
    if look.size is None:
        return 0.0
    if math.isnan(age := _age(look)):
        return WATCH_UNDATED_SECONDS
    return WATCH_YOUNG_SECONDS if age < SETTLED_SECONDS else 0.0


def check_unchanged(first: Reply, second: Reply) -> None:
    """A young file that is empty may have all its bytes in its writer's buffer."""
    if first.size != second.size or (second.size == 0 and _age(second) < SETTLED_SECONDS):
        raise ObjectError("the file is still being written at the origin")


def _age(look: Reply) -> float:
    with suppress(KeyError, ValueError, TypeError):
        date, modified = (parsedate_to_datetime(look.headers[name]) for name in ("date", "last-modified"))
        return (date - modified).total_seconds()
    return math.nan
