"""Whether a file is whole at the origin. An encoder or an upload may still be writing it under its final name."""

from forecache_client.edge.errors import UnfinishedError
from forecache_client.edge.filling.served import SETTLED_SECONDS, is_being_written
from forecache_client.edge.zones.port import Reply

WATCH_UNDATED_SECONDS = 0.25


def seconds_to_watch(look: Reply) -> float:
    """For how long the file must keep its length."""
    if look.size is None:
        return 0.0
    if "last-modified" not in look.headers:
        return WATCH_UNDATED_SECONDS
    return SETTLED_SECONDS if is_being_written(look.headers.get) else 0.0


def check_unchanged(first: Reply, second: Reply) -> None:
    """A new file that is empty may have all its bytes in its writer's buffer."""
    if first.size != second.size or (second.size == 0 and is_being_written(first.headers.get)):
        raise UnfinishedError(0)
