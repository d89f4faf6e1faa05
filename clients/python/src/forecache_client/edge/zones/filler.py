"""Fills what is planned and missing, within the room and the rate limits, and backs off from what fails."""

import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from forecache_client.edge.errors import AbsentError, ObjectError, TooLargeError, UnfinishedError, error_for
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.servers.interface import Fill, origin_bytes
from forecache_client.edge.steering import LONGEST_PLAYLIST, Fetched, Follower, Manifest
from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.keys import id_of_key, key_of
from forecache_client.edge.zones.port import Asker, Progress, Reply
from forecache_client.edge.zones.wholeness import check_unchanged, seconds_to_watch

log = logging.getLogger(__name__)


class WithheldError(ObjectError):
    """A fill has failed that the operator's credentials were not allowed to help."""

    def __init__(self, error: ObjectError):
        super().__init__(f"{error}; credentials are sent only for what is pinned, or has been served to a viewer")


class Filler:
    """The evictor's lock guards this too."""

    def __init__(self, evictor: Evictor, cache: str, queue: RequestQueue):
        self._evictor, self._cache, self._pace, self._stopping = evictor, cache, queue.pace, queue.stopping
        self.backoff, self.learned_sizes = queue.backoff, queue.learned_sizes
        # What the latest fetch took, which stands in for a size that the origin does not give.
        self._last_size = 0
        self._queue: deque[str] = deque()
        self._claimed: set[str] = set()
        self._queued_for = evictor.target
        # Those that failed for lack of room.
        self._crowded_out: set[str] = set()

    def suspend_refused(self) -> None:
        """An id that can have no key gives its room back like any other that fails."""
        now = time.monotonic()
        for name, reason in self._evictor.target.refused.items():
            if self.backoff.allows(name, now):
                self.backoff.note(name, ObjectError(reason))

    def note_served(self, name: str, when: float, lifetime: float) -> None:
        """The origin has given a viewer a reply that it allows anyone to have."""
        self._evictor.served.note(name, when)
        self._evictor.served.note_lifetime(name, lifetime)
        if (failure := self.backoff.last_failure(name)) and failure.cause in (WithheldError, AbsentError):
            self.backoff.forget(name)

    def claim(self) -> Job | None:
        with self._evictor.lock:
            if (key := self._claim()) is None:
                return None
            return partial(self._run, key, self._evictor.target.wanted[key], self._evictor.waiting.get(key))

    def _run(self, key: str, name: str, size_in_lru: int | None) -> None:
        evictor = self._evictor
        try:
            self._fill(key, name, size_in_lru)
        except (ObjectError, OSError) as error:
            self._fail(key, name, error)
        finally:
            with evictor.lock:
                evictor.filling.pop(key)
                evictor.stale_fills.discard(key)
                self._claimed.discard(key)

    def fill_ahead(self, follower: Follower) -> Fetched:
        """Into the LRU, as its viewer."""
        port = self._evictor.server.port
        viewer = follower.viewer._replace(url=follower.url or follower.viewer.url)
        return self._fill_lru(follower.name, follower.after, port.viewer(viewer), follower.is_whole)

    def renew(self, name: str) -> None:
        """With no credentials, since the origin would get no chance to refuse others. Raises `ObjectError`."""
        evictor, key = self._evictor, key_of(name)
        with evictor.lock:
            is_held, is_in_lru = key in evictor.held, key in evictor.lru
        if is_held:
            self._renew_planned(key)
        elif is_in_lru:
            self._fill_lru(name, name, evictor.server.port.anyone, True)

    def _renew_planned(self, key: str) -> None:
        evictor, fill = self._evictor, None
        reserved = self._wait_for_bytes(evictor.held.get(key) or 0)
        with evictor.lock:
            if not self._begin_fetch(key, reserved, key in evictor.held):
                return
            most = evictor.room(instead_of=key)
        try:
            fill = self._charged(reserved, partial(evictor.server.fill, key, most, evictor.server.port.anyone))
        finally:
            with evictor.lock:
                if fill and key in evictor.held and key not in evictor.stale_fills:
                    evictor.hold(key, fill.size, fill.sharing)
                    self._pace.fills += 1
                else:
                    # A fill finds out what is wrong with it.
                    self._take_back(key)
                self._end_fetch(key)

    def _fill_lru(self, name: str, after: str, asker: Asker, is_whole: bool) -> Fetched:
        evictor, port, plain = self._evictor, self._evictor.server.port, key_of(name)
        key, before = port.stored_as(plain, asker), port.stored_as(key_of(after), asker)
        # A follower is about as large as what it follows.
        reserved = self._wait_for_bytes(evictor.lru.get(before) or evictor.held.get(before) or 0)
        with evictor.lock:
            if not self._begin_fetch(key, reserved, not evictor.target.bans(key)):
                return Fetched(0, 0)
            most = evictor.largest_in_lru()
        try:
            fill = self._charged(reserved, partial(evictor.server.fill_lru, plain, key, most, asker))
            if fill.may_be_unfinished and not is_whole:
                raise UnfinishedError(fill.size)
            with evictor.lock:
                self._finish_ahead(key, name, fill)
        except (TooLargeError, UnfinishedError):
            with evictor.lock:
                evictor.server.evict_lru(key)
            raise
        finally:
            with evictor.lock:
                self._end_fetch(key)
        return Fetched(fill.origin_bytes, fill.size)

    def _begin_fetch(self, key: str, reserved: int, is_wanted: bool) -> bool:
        """Follow True with `_end_fetch`."""
        evictor = self._evictor
        if evictor.mode != "live" or evictor.purging or not is_wanted:
            self._charge(0, reserved)
            return False
        evictor.fetching.add(key)
        return True

    def _charged(self, reserved: int, fetch: Callable[[Progress], Fill]) -> Fill:
        """What the origin has sent counts, even if the fetch fails."""
        fetched = 0
        try:
            fetched = (fill := fetch(self._pace.progress)).origin_bytes
        except ObjectError as error:
            fetched = error.size
            raise
        finally:
            with self._evictor.lock:
                self._charge(fetched, reserved)
        return fill

    def _end_fetch(self, key: str) -> None:
        self._evictor.fetching.discard(key)
        if key not in self._claimed:
            self._evictor.stale_fills.discard(key)

    def read_manifest(self, name: str, viewer: ViewerRequest) -> Manifest | None:
        """From the LRU, or else from the origin without storing it."""
        port, text = self._evictor.server.port, bytearray()
        try:
            size, headers = port.fetch(
                "read-lru", key_of(name), LONGEST_PLAYLIST, port.viewer(viewer), take=text.extend
            )
        except ObjectError:
            return None
        with self._evictor.lock:
            self._charge(origin_bytes(headers, size))
        # Both servers send it unpacked, unless the origin packs it unasked.
        return None if "content-encoding" in headers else Manifest(bytes(text), not origin_bytes(headers, size))

    def _finish_ahead(self, key: str, name: str, fill: Fill) -> None:
        evictor = self._evictor
        self._pace.fills += fill.origin_bytes > 0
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
            for name, failure in self.backoff.waiting().items():
                if failure.cause is WithheldError and self._asker_for(name).credentials:
                    self.backoff.forget(name)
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
        size = self._size_at_origin(key, name) if size_in_lru is None else size_in_lru
        reserved = self._wait_for_bytes(size) if size_in_lru is None else 0
        with evictor.lock:
            if self._stopping.is_set() or not self._is_due(key):
                self._charge(0, reserved)
                return
            if size > (room := evictor.room()):
                self._charge(0, reserved)
                raise TooLargeError(size)
            evictor.begin_fill(key, size)
            asker = self._asker_for(name)
        try:
            try:
                fill = evictor.server.fill(key, room, asker, self._pace.progress)
            except ObjectError as error:
                with evictor.lock:
                    self._charge(error.size, min(reserved, error.size))
                raise
            with evictor.lock:
                self._charge(fill.origin_bytes, reserved)
                self._finish(key, name, fill)
        except (ObjectError, OSError):
            with evictor.lock:
                self._take_back(key)
            raise
        log.debug("filled", extra={"object": name, "bytes": fill.size, "origin_bytes": fill.origin_bytes})

    def _asker_for(self, name: str) -> Asker:
        """What the operator's credentials fetch, anyone can have."""
        evictor, plan = self._evictor, self._evictor.target.plan
        is_public = (plan and plan.is_pinned(self._cache, name)) or evictor.served.has(name, time.time())
        return evictor.server.port.operator if is_public else evictor.server.port.anyone

    def _size_at_origin(self, key: str, name: str) -> int:
        """Returns the size, which is 0 if the origin does not say. It comes first so that the room is made first."""
        look = self._look(key, name)
        size = look.size or 0
        with self._evictor.lock:
            if size > self._evictor.room():
                raise TooLargeError(size)
            was_served = self._evictor.served.has(name, time.time())
        if not was_served and (seconds := seconds_to_watch(look)):
            self._pace.step_aside(seconds)
            check_unchanged(look, self._look(key, name))
        return size

    def _look(self, key: str, name: str) -> Reply:
        with self._evictor.lock:
            asker = self._asker_for(name)
        look = self._evictor.server.port.look_at_origin(key, asker)
        if error_for(look.status) is AbsentError:
            # Were it to appear before the fill, it would hardly be whole.
            raise AbsentError(f"the origin answered {look.status}")
        return look

    def _wait_for_bytes(self, size: int) -> int:
        """Returns what it has reserved. The fill keeps its place meanwhile."""
        size = size or self._last_size
        due = time.monotonic() + self._pace.reserve(size)
        while time.monotonic() < due and not self._stopping.wait(min(due - time.monotonic(), 1.0)):
            self._pace.progress()
        self._pace.progress()
        return size

    def _charge(self, fetched: int, reserved: int = 0) -> None:
        self._pace.settle(fetched, reserved)
        self._last_size = fetched or self._last_size

    def _finish(self, key: str, name: str, fill: Fill) -> None:
        """The plan, the mode and the room may all have changed during the fetch."""
        evictor = self._evictor
        evictor.filling.pop(key)
        if key in evictor.stale_fills or not self._is_due(key):
            self._take_back(key)
            return
        if fill.size > evictor.room():
            raise TooLargeError(fill.size)
        evictor.hold(key, fill.size, fill.sharing)
        self.backoff.forget(name)
        self._pace.fills += 1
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
            if type(error) is ObjectError and self._asker_for(name) is not self._evictor.server.port.operator:
                error = WithheldError(error)
            self.backoff.note(name, error)
            if isinstance(error, TooLargeError):
                self._crowded_out.add(name)
                self.learned_sizes.note(name, error.size)
