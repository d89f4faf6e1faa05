"""The size of an id that stands for many different replies, as a search page does when ids leave out the query.

Bytes sent are otherwise only a floor, since a reply may be broken off. So the mean is taken only on good evidence, and
that does not depend on the order of the lines.
"""

import re
from dataclasses import dataclass

from .remembered import Remembered

# A path whose last part has no extension, or a script's. Any other names a file, whatever its query.
_PROGRAM = re.compile(r"/[^/.]*$|\.(?:php\d?|cgi|fcgi|pl|py|aspx?|ashx|axd|jsp|cfm|do|action|json)$", re.IGNORECASE)
# The largest reply is taken for the whole of one file if one reply in this many has its size.
WHOLE_ONE_IN = 5


@dataclass(slots=True)
class _Replies:
    # What is known of the size in any other way.
    floor: float
    first_query: int
    has_others: bool = False
    count: int = 0
    total: float = 0
    largest: float = 0
    largest_count: int = 0
    largest_query: int = 0
    # Whether the largest size was sent for two queries, as a file is whose query is a token.
    is_confirmed: bool = False


def query_of(target: str) -> str:
    return target.partition("#")[0].partition("?")[2]


def may_differ_by_query(name: str) -> bool:
    """An id that keeps a part of the query has been told what makes another object."""
    path = name.partition("#")[0]
    return "?" not in path and bool(_PROGRAM.search(path[-256:]))


class MergedReplies:
    def __init__(self) -> None:
        self._ids: Remembered[_Replies] = Remembered()
        self.is_empty = True

    def size_with(self, name: str, known: float, query: str, sent: float, count: int = 1) -> float:
        """The size after `count` more replies to a query. The mean is rounded, as a change restarts the regret."""
        key, spelling, self.is_empty = hash(name), hash(query), False
        seen = self._ids.get(key) or self._ids.note(key, _Replies(known, spelling))
        seen.has_others |= spelling != seen.first_query
        seen.count, seen.total = seen.count + count, seen.total + count * sent
        if sent > seen.largest:
            seen.largest, seen.largest_count, seen.largest_query, seen.is_confirmed = sent, 0, spelling, False
        if sent == seen.largest:
            seen.largest_count += count
            seen.is_confirmed |= spelling != seen.largest_query
        differ = seen.has_others and not seen.is_confirmed and seen.count > WHOLE_ONE_IN * seen.largest_count
        return max(seen.floor, float(f"{seen.total / seen.count:.2g}") if differ else seen.largest)

    def note_floor(self, name: str, size: float) -> None:
        if seen := self._ids.get(hash(name)):
            seen.floor = max(seen.floor, size)

    def forget(self, name: str) -> None:
        """A size was stated, which replaces all that bytes sent have shown."""
        self._ids.forget(hash(name))
