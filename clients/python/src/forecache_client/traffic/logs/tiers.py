"""The fields by which CDNs mark the traffic between their own tiers, which is no demand.

They count in any format, since an export may put a prefix before a name, or a letter for its type after it.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any

from .entry import BETWEEN_CACHES
from .formats.names import plain

SUBREQUESTS = "Cloudflare's own subrequests"

# A field, whether a value of it marks such traffic, and the reason to skip the line.
Mark = tuple[str, Callable[[Any], bool], str]


def is_true(value: Any) -> bool:
    return str(value).lower() in ("1", "1.0", "true")


def is_false(value: Any) -> bool:
    return str(value).lower() in ("0", "0.0", "false")


_MARKS = [
    (re.compile(f"{name}[bsd]?$"), test, reason)
    for name, test, reason in (
        ("ismidgress", is_true, BETWEEN_CACHES),
        ("isreceivedfromclient", is_false, BETWEEN_CACHES),
        ("fastlyisedge", is_false, BETWEEN_CACHES),
        ("clientrequestsource", lambda value: value not in (None, "", "-", "eyeball"), SUBREQUESTS),
        ("workersubrequest", is_true, SUBREQUESTS),
    )
]


def find_marks(keys: Iterable[str]) -> list[Mark]:
    names = {key: plain(key) for key in keys}
    return [(key, test, reason) for key, name in names.items() for known, test, reason in _MARKS if known.search(name)]
