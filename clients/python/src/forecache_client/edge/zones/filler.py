"""Fills what is planned and missing, within the room and the rate limits, and backs off from what fails."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from forecache_client.edge.errors import ObjectError, TooLargeError
from forecache_client.edge.filling.backoff import Backoff
from forecache_client.edge.filling.concurrency import ConcurrencyLimit
from forecache_client.edge.filling.rate_limit import RateLimit
from forecache_client.edge.filling.sizes import LearnedSizes
from forecache_client.edge.servers.interface import Fill
from forecache_client.edge.settings import Settings
from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.keys import id_of_key, key_of

log = logging.getLogger(__name__)


class Filler:
    """Any number of threads may call `fill_next`. The evictor's lock guards this too."""

    def __init__(self, evictor: Evictor, settings: Settings, stopping: threading.Event):
        self._evictor, self._stopping = evictor, stopping
        self._turns, self._bandwidth = RateLimit(settings.fills_per_second), RateLimit(settings.fill_rate)
        self.concurrency = ConcurrencyLimit(settings.fill_workers)
        self._queue: deque[str] = deque()
        self._claimed: set[str] = set()
        self._queued_for = evictor.target
        self.backoff = Backoff(settings.retry_seconds)
        # Those that failed for lack of room.
        self._crowded_out: set[str] = set()
        self.learned_sizes = LearnedSizes()
        self.fills = self.origin_bytes = 0

    def suspend_refused(self) -> None:
        """An id that can have no key gives its room back like any other that fails."""
        now = time.monotonic()
        for name, reason in self._evictor.target.refused.items():
            if self.backoff.allows(name, now):
                self.backoff.note(name, ObjectError(reason))

    def fill_next(self, call_for_help: Callable[[], None]) -> bool:
        """False if there was nothing to fill."""
        evictor = self._evictor
        with evictor.lock:
            if (key := self._claim()) is None:
                return False
            name, size_in_lru = evictor.target.wanted[key], evictor.waiting.get(key)
            if self._queue:
                call_for_help()
        try:
            self._fill(key, name, size_in_lru)
        except (ObjectError, OSError) as error:
            self._fail(key, name, error)
        finally:
            with evictor.lock:
                evictor.filling.pop(key)
                evictor.stale_fills.discard(key)
                self._claimed.discard(key)
        return True

    def fill_ahead(self, name: str) -> int:
        """Into the LRU. Returns the origin's bytes."""
        evictor, key = self._evictor, key_of(name)
        turn, debt = self._turns.reserve(1, time.monotonic()), self._bandwidth.reserve(0, time.monotonic())
        if self._stopping.wait(max(turn, debt)):
            return 0
        with self.concurrency.place() as progress:
            with evictor.lock:
                if evictor.mode != "live" or evictor.purging or evictor.target.bans(key):
                    return 0
                evictor.reading_ahead.add(key)
                most = evictor.largest_in_lru()
            try:
                fill = evictor.server.fill_lru(key, most, progress)
                self._bandwidth.reserve(fill.origin_bytes, time.monotonic())
                with evictor.lock:
                    self._finish_ahead(key, name, fill)
            except ObjectError as error:
                if error.size:
                    self._bandwidth.reserve(error.size, time.monotonic())
                    with evictor.lock:
                        self.origin_bytes += error.size
                        evictor.server.evict_lru(key)
                raise
            finally:
                with evictor.lock:
                    evictor.reading_ahead.discard(key)
                    if key not in self._claimed:
                        evictor.stale_fills.discard(key)
        return fill.origin_bytes

    def _finish_ahead(self, key: str, name: str, fill: Fill) -> None:
        evictor = self._evictor
        self.fills += fill.origin_bytes > 0
        self.origin_bytes += fill.origin_bytes
        self.learned_sizes.note(name, fill.size)
        if key in evictor.stale_fills:
            evictor.server.evict_lru(key)
        elif evictor.mode != "shadow" and key not in evictor.filling:
            evictor.keep_in_lru(key, fill.size)

    def _claim(self) -> str | None:
        evictor, now = self._evictor, time.monotonic()
        if evictor.mode != "live":
            return None
        if self._queued_for is not evictor.target:
            self._queued_for = evictor.target
            self._queue.clear()
            # The new plan may have made room.
            while self._crowded_out:
                self.backoff.forget(self._crowded_out.pop())
        if not self._queue:
            due = [key for key in evictor.missing if self.backoff.allows(evictor.target.wanted[key], now)]
            # First those in the LRU, which cost the origin nothing.
            self._queue.extend(sorted(due, key=lambda key: key not in evictor.waiting))
        while self._queue:
            key = self._queue.popleft()
            if self._is_due(key) and key not in self._claimed and self.backoff.allows(evictor.target.wanted[key], now):
                self._claimed.add(key)
                return key
        return None

    def _fill(self, key: str, name: str, size_in_lru: int | None) -> None:
        evictor = self._evictor
        # The turn comes before any question, so that HEADs are paced too. Even a promotion may send one.
        if self._stopping.wait(self._turns.reserve(1, time.monotonic())) or not self._is_due(key):
            return
        reserved = self._reserve_bandwidth(key) if size_in_lru is None else 0
        with self.concurrency.place() as progress:
            with evictor.lock:
                if self._stopping.is_set() or not self._is_due(key):
                    self._bandwidth.settle(-reserved)
                    return
                size, room = size_in_lru or reserved, evictor.room()
                if size > room:
                    self._bandwidth.settle(-reserved)
                    raise TooLargeError(size)
                evictor.begin_fill(key, size)
            try:
                fill = evictor.server.fill(key, room, progress)
                self._bandwidth.settle(fill.origin_bytes - reserved)
                with evictor.lock:
                    self._finish(key, name, fill)
            except (ObjectError, OSError):
                with evictor.lock:
                    self._take_back(key)
                raise
        log.debug("filled", extra={"object": name, "bytes": fill.size, "origin_bytes": fill.origin_bytes})

    def _reserve_bandwidth(self, key: str) -> int:
        """Returns the size, which is 0 if the origin does not say. It comes first so that the room is made first."""
        with self.concurrency.place():
            size = self._evictor.server.port.look_at_origin(key).size or 0
        if size > self._evictor.room():
            raise TooLargeError(size)
        self._stopping.wait(self._bandwidth.reserve(size, time.monotonic()))
        return size

    def _finish(self, key: str, name: str, fill: Fill) -> None:
        """The plan, the mode and the room may all have changed during the fetch."""
        evictor = self._evictor
        self.origin_bytes += fill.origin_bytes
        evictor.filling.pop(key)
        if key in evictor.stale_fills or not self._is_due(key):
            self._take_back(key)
            return
        if fill.size > evictor.room():
            raise TooLargeError(fill.size)
        evictor.hold(key, fill.size, fill.sharing)
        self.backoff.forget(name)
        self.fills += 1
        self.learned_sizes.note(name, fill.size)
        evictor.trim()

    def _is_due(self, key: str) -> bool:
        evictor, purge = self._evictor, self._evictor.purging
        return evictor.mode == "live" and key in evictor.missing and not (purge and purge.covers(id_of_key(key)))

    def _take_back(self, key: str) -> None:
        if self._evictor.mode != "shadow":
            self._evictor.release(key)

    def _fail(self, key: str, name: str, error: Exception) -> None:
        with self._evictor.lock:
            # The purge may have taken the very file that the fill stored, so the object gets another try at once.
            if key in self._evictor.stale_fills:
                return
            self.backoff.note(name, error)
            if isinstance(error, TooLargeError):
                self._crowded_out.add(name)
                self.learned_sizes.note(name, error.size)
