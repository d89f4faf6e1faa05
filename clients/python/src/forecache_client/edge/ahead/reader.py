"""Listens to the log for viewers' requests, and has the steering fetch what follows each. It never asks the service."""

import logging
import math
import re
import threading
import time
from collections import deque
from dataclasses import asdict
from functools import partial
from typing import Any

import xxhash

from forecache_client import Plan, ReadAheadRules
from forecache_client.edge.ahead.following import MOST_SLICES, Following, Wanted
from forecache_client.edge.ahead.ledger import Fetch, Ledger
from forecache_client.edge.ahead.listing import Listing, read_listing
from forecache_client.edge.ahead.titles import Title
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import AbsentError, ObjectError, UnfinishedError
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.rows import has_whole_id, objects_of
from forecache_client.edge.recent import Recent
from forecache_client.edge.steering import Fetched, Manifest, Mode, Steering
from forecache_client.edge.workers import REPEAT_SECONDS
from forecache_client.traffic.ids import SLICE, file_of, slice_id
from forecache_client.traffic.logs.requests import SUCCESSES

log = logging.getLogger(__name__)

# By then the viewer has moved on.
LATE_SECONDS = 10.0
MOST_QUEUED = 1000
# How often it looks for followers that nobody has asked for.
EXPIRY_SECONDS = 0.25
# A site that has had a manifest or a follower within this time has its log read without delay.
READY_SECONDS = 3600.0
# A follower that was absent and is served within this time belongs to a stream that grows.
GROWTH_SECONDS = 60.0
# Manifests take at most this share of a core, beyond a first second.
PARSING_SHARE = 0.25
UNUSED = (
    "most followers are not asked for at this cache. If a balancer picks the cache by the URL, give --balancer-url."
)
UNUSED_IN_POOL = "most followers are not hit. Check that --balancer-url is where viewers come in, and picks by the URL."


class ReadAhead:
    def __init__(self, cache: str, queue: RequestQueue, steering: Steering, is_pooled: bool = False):
        self._cache, self._pace, self._steering, self._is_pooled = cache, queue.pace, steering, is_pooled
        self._following: Following | None = None
        self._lately_absent = Recent[None](GROWTH_SECONDS)
        self._lock, self._ledger = threading.Lock(), Ledger()
        self._queue: deque[Wanted] = deque(maxlen=MOST_QUEUED)
        # The slot by the clock, and what had been filled when it began.
        self._slot, self._filled_before = 0.0, (0, 0)
        self._parsing_paid_at = self._last_wanted = self._expired_at = 0.0
        self._warned = Recent[None](REPEAT_SECONDS)
        self._source = queue.add("read-ahead", self._claim_job, places=queue.pace.places_ahead)

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        with self._lock:
            if self._following is None or self._following.config.ids != config.ids:
                self._following = Following(config, self._ledger, self._queue, self._is_pooled)
            is_on = mode == "live" and plan.caches[self._cache].reactive > 0 and (plan.read_ahead or config.read_ahead)
            self._following.config, self._following.plan = config, plan if is_on and not config.is_parent else None

    def describe(self) -> dict[str, Any]:
        """Its part of the agent's report."""
        with self._lock:
            counters = {f"read_ahead_{name}": value for name, value in asdict(self._ledger.counters).items()}
            return counters | {"absent": list(self._ledger.absent), "read_ahead_stopped": self._why_stopped()}

    def start_share(self, context: str) -> float:
        with self._lock:
            return self._following.start_share(context) if self._following else 0.0

    def note_reported(self, absent: list[str]) -> None:
        with self._lock:
            for name in absent:
                self._ledger.absent.pop(name, None)

    def see(self, entries: list[Entry]) -> float:
        """Live streams must be known by the time that it may act, so it listens even while it may not."""
        now = time.time()
        with self._lock:
            following = self._following
            assert following is not None
            if now - self._expired_at >= EXPIRY_SECONDS:
                self._expired_at = now
                self._expire(following, now)
            if rules := self._rules():
                self._advance_slot(rules, now)
            following.release(now)
            for entry in entries:
                if (entry.agent and not entry.errand) or entry.status not in SUCCESSES:
                    continue
                if not has_whole_id(entry, following.config.ids):
                    continue
                # No agent's requests are demand, so one read-ahead cannot start another.
                if not entry.agent:
                    self._see(entry, following, now)
                elif entry.errand and entry.errand.purpose == "follower" and now - entry.time <= LATE_SECONDS:
                    name, size = objects_of(entry, following.config.ids)[0]
                    self._ledger.take_over(self._account(name), size or entry.origin_bytes or 0, entry.is_fetch, now)
                    if entry.errand.lead:
                        following.see_lead(entry, entry.errand.lead)
            if rules and (self._queue or following.titles.has_unread()):
                self._last_wanted = now
                self._source.wake()
            is_in_use = rules and (rules.sequences or rules.openings or now - self._last_wanted < READY_SECONDS)
        return 0.0 if is_in_use else math.inf

    def _expire(self, following: Following, now: float) -> None:
        before = self._why_stopped()
        self._ledger.expire(now)
        following.playing_on.judge(now)
        if (reason := self._why_stopped()) and not before:
            log.warning("read-ahead has stopped", extra={"reason": reason})
        elif before and not reason:
            log.info("read-ahead has resumed")

    def _why_stopped(self) -> str | None:
        is_stopped = self._ledger.brake.is_on or (self._following and self._following.playing_on.is_on)
        return (UNUSED_IN_POOL if self._is_pooled else UNUSED) if is_stopped else None

    def _rules(self) -> ReadAheadRules | None:
        """None while nothing may be read ahead."""
        following = self._following
        return (following.plan.read_ahead or following.config.read_ahead) if following and following.plan else None

    def _see(self, entry: Entry, following: Following, now: float) -> None:
        is_news = entry.is_demand and entry.is_shared and now - entry.time <= LATE_SECONDS
        if is_news and entry.is_cached and following.plan:
            for number, (name, size) in enumerate(objects_of(entry, following.config.ids)):
                self._ledger.see(
                    self._account(name), size or entry.origin_bytes or 0, number == 0 and not entry.hit, now
                )
            if self._lately_absent.has(self._account(name), now):
                following.titles.note_live(name, now)
        following.see(entry, is_news, now)

    def _account(self, name: str) -> str:
        """Only its size tells whether a file has slices, so the ledger takes a small one for its first slice."""
        return slice_id(name, 0) if self._following and self._following.config.ids.slice and SLICE not in name else name

    def _claim_job(self) -> Job | None:
        with self._lock:
            if (following := self._following) is None or following.plan is None:
                return None
            if claimed := self._claim(following.config, following.plan):
                return partial(self._fetch, following, *claimed)
            may_parse = self._parsing_paid_at <= time.monotonic() + 1 / PARSING_SHARE
            title = following.titles.take_unread(time.time()) if may_parse else None
            return partial(self._read, following, title) if title else None

    def _read(self, following: Following, title: Title) -> None:
        asked, now, listing, may_be_live = title.asked, time.time(), None, True
        is_only_later = bool(title.body) and not title.is_due(now)
        title.may_have_changed &= is_only_later
        try:
            got = (
                Manifest(title.body, title.was_cached)
                if is_only_later
                else self._steering.read_manifest(title.name, asked.viewer)
            )
            if got:
                listing = self._parse(following, title, got)
                may_be_live = bool(listing and listing.is_live)
        except ValueError as error:
            # The message quotes the manifest, which may hold a viewer's token.
            self._warn("a manifest cannot be read", title.name, re.sub("['\"].*", "…", str(error))[:200])
        finally:
            with self._lock:
                # One that is unchanged keeps its URLs, and so the request that they were read with.
                is_same = title.read and listing is title.listing
                title.read = asked._replace(
                    time=now, viewer=title.read.viewer if title.read and is_same else asked.viewer
                )
                following.titles.note_read(title, listing, may_be_live, now)
                following.release(time.time())
                following.follow_live_edge(title, time.time())
            self._source.wake()

    def _parse(self, following: Following, title: Title, got: Manifest) -> Listing | None:
        digest, title.was_cached = xxhash.xxh3_64_intdigest(got.body), got.was_cached
        if digest == title.digest and title.listing and not title.listing.goes_by_clock:
            return title.listing
        began, imported = time.thread_time(), following.titles.imported_by(title.name) or {}
        try:
            listing = read_listing(title.asked.viewer, got.body, following.config.ids, imported, time.time())
        finally:
            self._parsing_paid_at = (
                max(self._parsing_paid_at, time.monotonic()) + (time.thread_time() - began) / PARSING_SHARE
            )
        if listing and listing.is_live and title.listing:
            listing.go_on_from(title.listing)
        self._ledger.counters.manifests += 1
        title.digest, title.body = digest, got.body if listing and listing.goes_by_clock else b""
        return listing

    def _fetch(self, following: Following, fetch: Fetch, wanted: Wanted) -> None:
        fetched, failure = Fetched(0, 0), None
        if wanted.is_sequel:
            self._pace.refund_fetch()
        try:
            fetched = self._steering.fetch_ahead(wanted.follower)
        except ObjectError as error:
            failure = error
        finally:
            with self._lock:
                if failure:
                    self._fail(following, fetch, failure)
                else:
                    (self._ledger.hand_over if self._is_pooled else self._ledger.end)(fetch, fetched.origin_bytes)
                    self._want_other_slices(wanted, fetched.file_size, following.config.ids.slice)
                if fetched.origin_bytes:
                    following.note_fill(time.time() - wanted.time)

    def _want_other_slices(self, first: Wanted, file_size: int, slice_bytes: int) -> None:
        if first.is_whole_file:
            for number in reversed(range(1, min(-(-file_size // slice_bytes), MOST_SLICES))):
                follower = first.follower._replace(name=slice_id(file_of(first.follower.name), number))
                self._queue.appendleft(first._replace(follower=follower, is_whole_file=False, is_sequel=True))
            self._source.wake()

    def _claim(self, config: CacheConfig, plan: Plan) -> tuple[Fetch, Wanted] | None:
        """Checks each follower again, since the plan, the mode and the cache may have changed while it waited."""
        now, rules = time.time(), self._rules()
        while self._queue and rules:
            wanted = self._queue.popleft()
            name, account = wanted.follower.name, self._account(wanted.follower.name)
            if now - wanted.time > LATE_SECONDS or plan.bans(name) or not self._ledger.is_due(account, now):
                continue
            names = {name, file_of(name)} if wanted.follower.url else {name}
            if any(plan.holds(one, self._cache) or self._steering.has(one) for one in names):
                continue
            if rules.is_open(now) and self._fits_slot(wanted.size, config, rules):
                if fetch := self._ledger.begin(account, wanted.size, now):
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

    def _fail(self, following: Following, fetch: Fetch, error: ObjectError) -> None:
        now, is_absent = time.time(), isinstance(error, AbsentError)
        self._ledger.fail(fetch, error.size, is_absent, now)
        if is_absent:
            self._lately_absent.note(fetch.name, now)
        elif isinstance(error, UnfinishedError):
            following.titles.note_live(fetch.name, now)
        else:
            self._warn("a read-ahead failed", fetch.name, str(error), type(error).__name__)

    def _warn(self, message: str, name: str, reason: str, cause: str = "") -> None:
        if not self._warned.has(message + cause, now := time.time()):
            self._warned.note(message + cause, now)
            log.warning(message, extra={"object": name, "reason": reason})
