"""Listens to the log for viewers' requests, and has the steering fetch what follows each. It never asks the service."""

import logging
import threading
import time
from collections import deque
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from forecache_client import Plan, ReadAheadRules
from forecache_client.edge.ahead.ledger import Fetch, Ledger
from forecache_client.edge.ahead.live import PLAYLISTS, LiveStreams, Playlist
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import AbsentError, ObjectError, UnfinishedError
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.reading.entries import Entry, ViewerRequest
from forecache_client.edge.reading.rows import has_whole_id, objects_of
from forecache_client.edge.recent import Recent
from forecache_client.edge.steering import Mode, Steering
from forecache_client.edge.workers import REPEAT_SECONDS
from forecache_client.traffic.ids import SLICE, IdRule
from forecache_client.traffic.logs.hints import hinted_id
from forecache_client.traffic.logs.requests import SUCCESSES

log = logging.getLogger(__name__)

# By then the viewer has moved on.
LATE_SECONDS = 10.0
MOST_QUEUED = 1000
# A follower waits this long for the playlists that came before it to be read.
PLAYLIST_SECONDS = 1.0
# A follower that was absent and is served within this time belongs to a stream that grows.
GROWTH_SECONDS = 60.0


class Wanted(NamedTuple):
    name: str
    # The request that it follows: its id, its size and its time.
    after: str
    size: int
    time: float
    viewer: ViewerRequest


class ReadAhead:
    def __init__(self, cache: str, queue: RequestQueue, steering: Steering):
        self._cache, self._pace, self._steering = cache, queue.pace, steering
        self._config: CacheConfig | None = None
        self._live, self._lately_absent = LiveStreams(), Recent[None](GROWTH_SECONDS)
        # None while nothing may be read ahead.
        self._following: tuple[CacheConfig, Plan, ReadAheadRules] | None = None
        self._lock, self._ledger = threading.Lock(), Ledger()
        self._queue: deque[Wanted] = deque(maxlen=MOST_QUEUED)
        # The slot by the clock, and what had been filled when it began.
        self._slot, self._filled_before = 0.0, (0, 0)
        self._warned = Recent[None](REPEAT_SECONDS)
        self._source = queue.add("read-ahead", self._claim_job)

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        is_on = mode == "live" and plan.caches[self._cache].reactive > 0
        self._config, self._following = config, (config, plan, plan.read_ahead) if plan.read_ahead and is_on else None

    def describe(self) -> dict[str, Any]:
        """Its part of the agent's report."""
        with self._lock:
            counters = {f"read_ahead_{name}": value for name, value in asdict(self._ledger.counters).items()}
            return counters | {"absent": list(self._ledger.absent)}

    def note_reported(self, absent: list[str]) -> None:
        with self._lock:
            for name in absent:
                self._ledger.absent.pop(name, None)

    def see(self, entries: list[Entry]) -> None:
        """Live streams must be known by the time that a rule is, so it listens even while it may not act."""
        assert self._config is not None
        following, now = self._following, time.time()
        with self._lock:
            self._ledger.expire(now)
            if following:
                self._advance_slot(following[2], now)
            for entry in entries:
                self._see(entry, self._config.ids, now)
            if following and (self._queue or self._live.has_unread()):
                self._source.wake()

    def _see(self, entry: Entry, ids: IdRule, now: float) -> None:
        # The agent's own requests are no demand, so one read-ahead cannot start another.
        if entry.agent or entry.status not in SUCCESSES or not has_whole_id(entry, ids):
            return
        if entry.line.target.partition("?")[0].lower().endswith(PLAYLISTS):
            name = ids.file_id(entry.host, entry.url)
            self._live.see_playlist(
                Playlist(name, entry.request, entry.size or entry.stored_bytes, entry.time, entry.time)
            )
        is_served = entry.is_demand and entry.is_cached and entry.is_shared
        if self._following and is_served and now - entry.time <= LATE_SECONDS:
            self._queue_followers(entry, ids, self._following[1], now)

    def _queue_followers(self, entry: Entry, ids: IdRule, plan: Plan, now: float) -> None:
        objects = objects_of(entry, ids)
        for number, (name, size) in enumerate(objects):
            self._ledger.see(name, size or entry.origin_bytes or 0, number == 0 and not entry.hit, now)
        last, size = objects[-1]
        if self._lately_absent.has(last, now):
            self._live.note_live(last, now)
        hint = hinted_id(entry.line, ids, ids.split(last).slice is not None)
        followers = plan.followers(last, hint if hint and self._ledger.takes_hint(last, now) else None)
        for name in followers:
            if self._ledger.is_due(name, now) and not _is_past_end(name, last, entry.size, ids):
                self._queue.append(Wanted(name, last, size or 0, entry.time, entry.request))

    def _claim_job(self) -> Job | None:
        with self._lock:
            if claimed := self._claim():
                return partial(self._fetch, *claimed)
            playlist = self._following and self._live.take_unread(time.time())
            return partial(self._read_playlist, playlist) if playlist else None

    def _read_playlist(self, playlist: Playlist) -> None:
        text = None
        try:
            text = self._steering.read_playlist(playlist.name, playlist.viewer)
        finally:
            with self._lock:
                self._live.note_text(playlist, text, time.time())
            self._source.wake()

    def _fetch(self, fetch: Fetch, wanted: Wanted) -> None:
        origin_bytes, failure = 0, None
        try:
            origin_bytes = self._steering.fetch_ahead(fetch.name, wanted.after, wanted.viewer)
        except ObjectError as error:
            failure = error
        finally:
            with self._lock:
                if failure:
                    self._fail(fetch, failure)
                else:
                    self._ledger.end(fetch, origin_bytes)

    def _claim(self) -> tuple[Fetch, Wanted] | None:
        """Checks each follower again, since the plan, the mode and the cache may have changed while it waited."""
        now = time.time()
        while self._queue:
            name, _, size, asked_at, _ = wanted = self._queue[0]
            is_urgent = now - asked_at > PLAYLIST_SECONDS
            awaits_playlist = self._live.awaits_playlist(asked_at, name, is_urgent)
            if awaits_playlist and not is_urgent:
                return None
            self._queue.popleft()
            if awaits_playlist or self._live.is_live(name, now):
                continue
            if (following := self._following) is None or now - asked_at > LATE_SECONDS:
                continue
            config, plan, rules = following
            if plan.bans(name) or plan.holds(name, self._cache) or not self._ledger.is_due(name, now):
                continue
            if not rules.is_open(now) or not self._fits_slot(size, config, rules) or self._steering.has(name):
                continue
            if fetch := self._ledger.begin(name, size, now):
                return fetch, wanted
        return None

    def _advance_slot(self, rules: ReadAheadRules, now: float) -> None:
        if (slot := now // rules.slot_seconds) != self._slot:
            self._slot, self._filled_before = slot, (self._pace.fills, self._pace.fill_bytes)

    def _fits_slot(self, size: int, config: CacheConfig, rules: ReadAheadRules) -> bool:
        """The plan's fills count too."""
        if rules.bytes_per_slot is None:
            return True
        fills, filled_bytes = self._pace.fills - self._filled_before[0], self._pace.fill_bytes - self._filled_before[1]
        coming = [size, *(fetch.size for fetch in self._ledger.under_way.values())]
        return (fills + len(coming) if config.counts_objects else filled_bytes + sum(coming)) <= rules.bytes_per_slot

    def _fail(self, fetch: Fetch, error: ObjectError) -> None:
        now, is_absent = time.time(), isinstance(error, AbsentError)
        self._ledger.fail(fetch, error.size, is_absent, now)
        if is_absent:
            self._lately_absent.note(fetch.name, now)
        elif isinstance(error, UnfinishedError):
            self._live.note_live(fetch.name, now)
        elif not self._warned.has(cause := type(error).__name__, now):
            self._warned.note(cause, now)
            log.warning("a read-ahead failed", extra={"object": fetch.name, "reason": str(error)})


def _is_past_end(name: str, after: str, file_size: int | None, ids: IdRule) -> bool:
    number = ids.split(name).slice
    if number is None or file_size is None or name.rpartition(SLICE)[0] != after.rpartition(SLICE)[0]:
        return False
    return number * ids.slice >= file_size
