"""Fills what is planned and missing, within the room and the rate limits, and backs off from what fails."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from forecache_client.edge.errors import ObjectError, TooLargeError
from forecache_client.edge.filling.backoff import Backoff
from forecache_client.edge.filling.gate import Gate
from forecache_client.edge.filling.pace import Pace
from forecache_client.edge.settings import Settings
from forecache_client.edge.zones.keeper import Keeper
from forecache_client.edge.zones.keys import id_of_key
from forecache_client.edge.zones.server import Fill

log = logging.getLogger(__name__)

MOST_SIZES_KEPT = 100_000


class Filler:
    """Any number of threads may call `fill_next`. The keeper's lock guards this too."""

    def __init__(self, keeper: Keeper, settings: Settings, stopping: threading.Event):
        self._keeper, self._stopping = keeper, stopping
        self._turns, self._bandwidth = Pace(settings.fills_per_second), Pace(settings.fill_rate)
        self.gate = Gate(settings.fill_workers)
        self._queue: deque[str] = deque()
        self._claimed: set[str] = set()
        self._queued_for = keeper.target
        self.backoff = Backoff(settings.retry_seconds)
        # Those that failed for lack of room.
        self._crowded_out: set[str] = set()
        # By id, until the service has been told.
        self.learned_sizes: dict[str, int] = {}
        self.fills = self.origin_bytes = 0

    def suspend_refused(self) -> None:
        """An id that can have no key gives its room back like any other that fails."""
        now = time.monotonic()
        for name, reason in self._keeper.target.refused.items():
            if self.backoff.allows(name, now):
                self.backoff.note(name, ObjectError(reason))

    def fill_next(self, call_for_help: Callable[[], None]) -> bool:
        """False if there was nothing to fill."""
        keeper = self._keeper
        with keeper.lock:
            if (key := self._claim()) is None:
                return False
            name, size_in_lru = keeper.target.wanted[key], keeper.waiting.get(key)
            if self._queue:
                call_for_help()
        try:
            self._fill(key, name, size_in_lru)
        except (ObjectError, OSError) as error:
            self._fail(key, name, error)
        finally:
            with keeper.lock:
                keeper.filling.pop(key)
                keeper.spoiled.discard(key)
                self._claimed.discard(key)
        return True

    def _claim(self) -> str | None:
        keeper, now = self._keeper, time.monotonic()
        if keeper.mode != "live":
            return None
        if self._queued_for is not keeper.target:
            self._queued_for = keeper.target
            self._queue.clear()
            # The new plan may have made room.
            while self._crowded_out:
                self.backoff.forget(self._crowded_out.pop())
        if not self._queue:
            due = [key for key in keeper.missing if self.backoff.allows(keeper.target.wanted[key], now)]
            # First those in the LRU, which cost the origin nothing.
            self._queue.extend(sorted(due, key=lambda key: key not in keeper.waiting))
        while self._queue:
            key = self._queue.popleft()
            if self._is_due(key) and key not in self._claimed and self.backoff.allows(keeper.target.wanted[key], now):
                self._claimed.add(key)
                return key
        return None

    def _fill(self, key: str, name: str, size_in_lru: int | None) -> None:
        keeper = self._keeper
        # A promotion may ask the origin for its CORS header.
        if size_in_lru is None or keeper.server.port.origin:
            # The turn comes before any question, so that HEADs are paced too.
            if self._stopping.wait(self._turns.book(1, time.monotonic())) or not self._is_due(key):
                return
        booked = self._book_bandwidth(key) if size_in_lru is None else 0
        with self.gate.place() as progress:
            with keeper.lock:
                if self._stopping.is_set() or not self._is_due(key):
                    self._bandwidth.settle(-booked)
                    return
                size, room = size_in_lru or booked, keeper.room()
                if size > room:
                    self._bandwidth.settle(-booked)
                    raise TooLargeError(size)
                keeper.begin_fill(key, size)
            try:
                fill = keeper.server.fill(key, room, progress)
                self._bandwidth.settle(fill.origin_bytes - booked)
                with keeper.lock:
                    self._finish(key, name, fill)
            except (ObjectError, OSError):
                with keeper.lock:
                    self._take_back(key)
                raise
        log.debug("filled", extra={"object": name, "bytes": fill.size, "origin_bytes": fill.origin_bytes})

    def _book_bandwidth(self, key: str) -> int:
        """Returns the size, which is 0 if the origin does not say. It comes first so that the room is made first."""
        with self.gate.place():
            size = self._keeper.server.port.look_at_origin(key).size or 0
        if size > self._keeper.room():
            raise TooLargeError(size)
        self._stopping.wait(self._bandwidth.book(size, time.monotonic()))
        return size

    def _finish(self, key: str, name: str, fill: Fill) -> None:
        """The plan, the mode and the room may all have changed during the fetch."""
        keeper = self._keeper
        self.origin_bytes += fill.origin_bytes
        keeper.filling.pop(key)
        if key in keeper.spoiled or not self._is_due(key):
            self._take_back(key)
            return
        if fill.size > keeper.room():
            raise TooLargeError(fill.size)
        keeper.hold(key, fill.size, fill.sharing)
        self.backoff.forget(name)
        self.fills += 1
        self._learn(name, fill.size)
        keeper.trim()

    def _is_due(self, key: str) -> bool:
        keeper, purge = self._keeper, self._keeper.purging
        return keeper.mode == "live" and key in keeper.missing and not (purge and purge.covers(id_of_key(key)))

    def _take_back(self, key: str) -> None:
        if self._keeper.mode != "shadow":
            self._keeper.release(key)

    def _fail(self, key: str, name: str, error: Exception) -> None:
        with self._keeper.lock:
            self.backoff.note(name, error)
            if isinstance(error, TooLargeError):
                self._crowded_out.add(name)
                self._learn(name, error.size)

    def _learn(self, name: str, size: int) -> None:
        if size and len(self.learned_sizes) < MOST_SIZES_KEPT:
            self.learned_sizes[name] = size
