"""The requests of clients and of other edges, from which the agent learns the order of the LRU."""

from collections import deque
from email.utils import formatdate
from typing import NamedTuple

from forecache_client.edge.reading.entries import Entry
from forecache_client.traffic.freshness import lifetime_of
from forecache_client.traffic.statuses import MISSES

# While the first audit lasts, the oldest requests beyond these are forgotten.
MOST_WAITING = 200_000
# No date can be written for a later one.
LATEST_TIME = 1e11


class Fetch(NamedTuple):
    """A request that the origin answered, be it only with a 304."""

    key: str
    started: float
    ended: float
    may_be_stored: bool
    # For how long the reply may be given to anyone. None if it does not say, or is not what a fill would get.
    lifetime: float | None

    @classmethod
    def of(cls, entry: Entry) -> "Fetch":
        date = formatdate(entry.time, usegmt=True) if entry.expires else ""
        headers = {"cache-control": entry.cache_control, "expires": entry.expires, "date": date}
        is_public = entry.is_demand and entry.is_shared and not entry.is_personal
        may_be_stored = entry.cache_status in (*MISSES, "REVALIDATED")
        return cls(
            entry.key, entry.started, entry.ended, may_be_stored, lifetime_of(headers.get) if is_public else None
        )


class News(NamedTuple):
    # Oldest first.
    entries: list[Entry]
    fetches: list[Fetch]

    @property
    def varying(self) -> set[str]:
        """The keys of those that went to the LRU and whose reply varied."""
        return {entry.key for entry in self.entries if entry.in_lru and entry.varies}


class Traffic:
    """Passes them from the log's thread to the evictor's."""

    def __init__(self) -> None:
        self._waiting: deque[Entry] = deque(maxlen=MOST_WAITING)

    def see(self, entries: list[Entry]) -> None:
        self._waiting.extend(entry for entry in entries if entry.time < LATEST_TIME)

    def read(self) -> News:
        entries = [self._waiting.popleft() for _ in range(len(self._waiting))]
        fetched = (one for one in entries if not one.peer and (not one.hit or one.cache_status == "REVALIDATED"))
        return News(sorted(entries, key=lambda entry: entry.time), list(map(Fetch.of, fetched)))
