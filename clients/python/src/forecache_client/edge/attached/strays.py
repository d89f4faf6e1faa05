"""Finds in the log what an attached server has stored and should not keep.

That is an object that is banned, or an old edition from a fetch that was under way during its purge.
"""

import threading
from collections import OrderedDict, deque
from itertools import islice
from typing import TypeVar

from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry

# A fetch that began before a purge is looked out for this long.
LONGEST_FETCH_SECONDS = 3600.0
# Varnish logs no end of a background fetch. By default it waits this long for the origin's headers.
LONGEST_REFRESH_SECONDS = 60.0
MOST_PURGES_KEPT = 4096
MOST_IDS = 10_000
# A banned object is reported from this many returns, each within that long of the last.
RETURNS_REPORTED = 3
RETURN_SECONDS = 600.0

_Value = TypeVar("_Value")


class Strays:
    """All ids are those of whole files."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # Each with the time at which it began, oldest first.
        self._purges: deque[tuple[float, Purge]] = deque(maxlen=MOST_PURGES_KEPT)
        self._found: set[str] = set()
        self._banned: set[str] = set()
        # When each background fetch began; and for those that a purge overtook, when that began.
        self._refreshes: OrderedDict[str, float] = OrderedDict()
        self._overtaken: dict[str, float] = {}
        # How often each banned object has come back, and when it last did.
        self._returns: OrderedDict[str, tuple[int, float]] = OrderedDict()

    def note_purge(self, purge: Purge, began: float) -> None:
        with self._lock:
            self._purges.append((began, purge))
            for name, started in self._refreshes.items():
                if began - started < LONGEST_REFRESH_SECONDS and purge.covers(name, started):
                    self._overtaken[name] = began

    def purges(self, now: float) -> list[tuple[float, Purge]]:
        """Those that a fetch may still overlap."""
        with self._lock:
            while self._purges and now - self._purges[0][0] > LONGEST_FETCH_SECONDS:
                self._purges.popleft()
            return list(self._purges)

    def see(self, name: str, line: Entry, is_banned: bool, is_sliced: bool) -> None:
        if not (is_banned or line.is_refreshed or self._refreshes or self._overtaken or self._purges):
            return
        with self._lock:
            if is_banned and line.is_cached and len(self._banned) < MOST_IDS:
                self._banned.add(name)
            if line.is_refreshed:
                _remember(self._refreshes, name, line.started)
            elif not line.hit and line.started > self._refreshes.get(name, line.started):
                # This request would have waited for a background fetch that was still under way.
                del self._refreshes[name]
            if not line.hit and line.started > self._overtaken.get(name, line.started):
                del self._overtaken[name]
            # A line has the status of its first slice alone. nginx logs a stale hit once the update behind it is over.
            if line.cache_status != "HIT" or line.is_refreshed or is_sliced:
                self._check_overlap(name, line)

    def take(self, now: float) -> set[str]:
        """The ids to remove. Give them back if that fails."""
        with self._lock:
            for name in self._banned:
                count, last = self._returns.get(name, (0, now))
                _remember(self._returns, name, (count + 1 if now - last < RETURN_SECONDS else 1, now))
            taken = self._found | self._banned | set(self._overtaken)
            self._found, self._banned = set(), set()
            self._overtaken = {name: at for name, at in self._overtaken.items() if now - at < LONGEST_REFRESH_SECONDS}
            return taken

    def give_back(self, names: set[str]) -> None:
        with self._lock:
            self._found.update(islice(names, MOST_IDS))

    def returning(self, now: float) -> list[tuple[str, int]]:
        """The banned objects that keep coming back, with how often, most first."""
        with self._lock:
            recent = [(name, count) for name, (count, last) in self._returns.items() if now - last < RETURN_SECONDS]
        return sorted((pair for pair in recent if pair[1] >= RETURNS_REPORTED), key=lambda pair: -pair[1])

    def _check_overlap(self, name: str, line: Entry) -> None:
        for began, purge in reversed(self._purges):
            if began < line.started:
                return
            # Some formats give only the time at which a request began.
            may_overlap = line.time >= began or line.time == line.started or line.is_refreshed
            if may_overlap and purge.covers(name, line.started) and len(self._found) < MOST_IDS:
                self._found.add(name)
                if line.is_refreshed:
                    self._overtaken[name] = began
                return


def _remember(latest: OrderedDict[str, _Value], name: str, value: _Value) -> None:
    latest[name] = value
    latest.move_to_end(name)
    if len(latest) > MOST_IDS:
        latest.popitem(last=False)
