"""Fills what is planned and missing, within the room and the rate limits, and backs off from what fails."""

import logging
import threading
import time
from collections import deque

from forecache_client.edge.errors import ObjectError, TooLargeError
from forecache_client.edge.filling.backoff import Backoff
from forecache_client.edge.filling.pace import Pace
from forecache_client.edge.settings import Settings
from forecache_client.edge.zones.keeper import Keeper
from forecache_client.edge.zones.server import Fill

log = logging.getLogger(__name__)

MOST_SIZES_KEPT = 100_000


class Filler:
    """Any number of threads may call `fill_next`. The keeper's lock guards this too."""

    def __init__(self, keeper: Keeper, settings: Settings, stopping: threading.Event):
        self._keeper, self._stopping = keeper, stopping
        self._turns, self._bandwidth = Pace(settings.fills_per_second), Pace(settings.fill_rate)
        self._queue: deque[str] = deque()
        self._claimed: set[str] = set()
        self._queued_for = keeper.target
        self.backoff = Backoff(settings.retry_seconds)
        # Those that failed for lack of room.
        self._crowded_out: set[str] = set()
        # By id, until the service has been told.
        self.learned_sizes: dict[str, int] = {}
        self.fills = self.origin_bytes = 0

    def fill_next(self) -> bool:
        """False if there was nothing to fill."""
        keeper = self._keeper
        with keeper.lock:
            if (key := self._claim()) is None:
                return False
            name, size_in_lru = keeper.target.wanted[key], keeper.waiting.get(key)
        try:
            self._fill(key, name, size_in_lru)
        except (ObjectError, OSError) as error:
            self._fail(key, name, error)
        finally:
            with keeper.lock:
                keeper.filling.pop(key)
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
            if (
                key in keeper.missing
                and key not in self._claimed
                and self.backoff.allows(keeper.target.wanted[key], now)
            ):
                self._claimed.add(key)
                return key
        return None

    def _fill(self, key: str, name: str, size_in_lru: int | None) -> None:
        keeper = self._keeper
        size = self._wait_for_turn(key) if size_in_lru is None else size_in_lru
        if size is None:
            return
        booked = size if size_in_lru is None else 0
        with keeper.lock:
            if self._stopping.is_set() or not self._is_due(key):
                self._bandwidth.settle(-booked)
                return
            room = keeper.room()
            if size > room:
                self._bandwidth.settle(-booked)
                raise TooLargeError(size)
            keeper.begin_fill(key, size)
        try:
            fill = keeper.server.fill(key, room)
            self._bandwidth.settle(fill.origin_bytes - booked)
            with keeper.lock:
                self._finish(key, name, fill)
        except (ObjectError, OSError):
            with keeper.lock:
                self._take_back(key)
            raise
        log.debug("filled", extra={"object": name, "bytes": fill.size, "origin_bytes": fill.origin_bytes})

    def _wait_for_turn(self, key: str) -> int | None:
        """Returns the size that it has booked, which is 0 if the origin does not say; or None if the fill is off."""
        # The turn comes before the question, so that HEADs are paced too; and the size before the fill, so that the
        # room is made first.
        if self._stopping.wait(self._turns.book(1, time.monotonic())) or not self._is_due(key):
            return None
        size = self._keeper.server.port.size_at_origin(key) or 0
        if size > self._keeper.room():
            raise TooLargeError(size)
        self._stopping.wait(self._bandwidth.book(size, time.monotonic()))
        return size

    def _finish(self, key: str, name: str, fill: Fill) -> None:
        """The plan, the mode and the room may all have changed during the fetch."""
        keeper = self._keeper
        self.origin_bytes += fill.origin_bytes
        keeper.filling.pop(key)
        if not self._is_due(key):
            self._take_back(key)
            return
        if fill.size > keeper.room():
            raise TooLargeError(fill.size)
        keeper.hold(key, fill.size)
        self.backoff.forget(name)
        self.fills += 1
        self._learn(name, fill.size)
        keeper.trim()

    def _is_due(self, key: str) -> bool:
        return self._keeper.mode == "live" and key in self._keeper.missing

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
