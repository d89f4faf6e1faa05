"""The workers of an attached agent, and what passes between them."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from itertools import islice
from typing import Any

from forecache_client import Plan
from forecache_client.edge.attached.addresses import Addresses
from forecache_client.edge.attached.ahead import AheadFetcher
from forecache_client.edge.attached.connection import Connection, Server
from forecache_client.edge.attached.purging import AttachedPurges
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.scheduler import Access, Scheduler
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import ServerDownError, SetupError
from forecache_client.edge.filling.backoff import MOST_FAILED
from forecache_client.edge.filling.concurrency import MOST_STALLED
from forecache_client.edge.filling.sizes import LearnedSizes
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry, ViewerRequest
from forecache_client.edge.reading.follower import Follower
from forecache_client.edge.reading.rows import objects_of
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Mode
from forecache_client.edge.workers import Workers

log = logging.getLogger(__name__)

# The log is read this often, whatever --interval-seconds says: what arrives meanwhile must fit in the margin.
WATCH_SECONDS = 0.02
REVIEW_SECONDS = 1.0
TOUCHERS = 3
IDLE_SECONDS = 3600.0
NOTHING: Mapping[str, float] = {}


class AttachedSteering:
    def __init__(self, settings: Settings, workers: Workers):
        self._settings, self._stopping = settings, workers.stopping
        self._server, self._driver = Server(settings.agent_url), SERVERS[settings.server]
        self._purges = AttachedPurges(settings, self._server, workers)
        self._ahead = AheadFetcher(self._server, self._purges.purger, self._driver.pass_header, workers)
        self._follower = Follower(settings.log)
        self._follower.start_near_end()
        self._requester: Requester | None = None
        self._config: CacheConfig | None = None
        self._plan: Plan | None = None
        self._mode: Mode = "shadow"
        self._reviewed = 0.0
        self.learned_sizes = LearnedSizes()
        workers.add("watch", self._watch)
        self._wake_touchers = [
            workers.add("touch", partial(self._touch, Connection(self._server))) for _ in range(TOUCHERS)
        ]
        self._wake_fillers = [
            workers.add("fill", partial(self._fill, Connection(self._server)))
            for _ in range(settings.fill_workers + MOST_STALLED)
        ]

    def check(self, config: CacheConfig) -> None:
        if config.ids.host and any(name.lower() == "host" for name, _ in self._settings.fill_headers):
            raise SetupError("--fill-header: cannot give a Host, since the deployment's ids hold their own")

    def ping(self) -> None:
        try:
            self._server.connect().close()
        except ServerDownError:
            self._lose_track()
            raise

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        settings, last = self._settings, self._config
        requester = self._requester
        if (
            not requester
            or not last
            or (last.capacity, last.counts_objects, last.ids) != (config.capacity, config.counts_objects, config.ids)
        ):
            scheduler = Scheduler(config, self._driver, settings.touches_per_second)
            addresses = Addresses(config.ids, self._server.host, settings.fill_headers, settings.fill_query)
            former, requester = requester, Requester(settings, self._stopping, scheduler, addresses, config.ids)
            if former:
                requester.counters = former.counters
            self.learned_sizes = requester.learned_sizes
        with requester.lock:
            requester.scheduler.set_target(plan.caches[settings.cache].objects if mode == "live" else NOTHING)
        self._requester, self._config, self._plan, self._mode = requester, config, plan, mode
        self._purges.follow(requester, plan, mode)

    def purge(self, purge: Purge) -> None:
        self._purges.purge(purge)

    def has(self, name: str) -> bool:
        """One that is near the tail is asked for all the same, which moves it to the front."""
        assert self._requester is not None
        copy = self._requester.scheduler.recency.copies.get(name)
        return bool(copy and not copy.generation.is_due) or not self._requester.backoff.allows(name, time.monotonic())

    def fetch_ahead(self, name: str, after: str, viewer: ViewerRequest) -> int:
        assert self._requester is not None
        return self._ahead.fetch(self._requester, name, after)

    def read_playlist(self, name: str, viewer: ViewerRequest) -> bytes | None:
        return None

    def filled(self) -> tuple[int, int]:
        requester = self._requester
        return (requester.counters.fills, requester.counters.fill_bytes) if requester else (0, 0)

    def describe(self) -> dict[str, Any]:
        requester, plan = self._requester, self._plan
        if requester is None or plan is None:
            return {"attached": True, "fill_bytes": 0}
        waiting, suspended = requester.backoff.waiting(), requester.backoff.suspended()
        with requester.lock:
            scheduler = requester.scheduler
            return (
                asdict(requester.counters)
                | self._purges.describe()
                | {
                    "attached": True,
                    "version": plan.version,
                    "objects": scheduler.held_count,
                    "bytes": scheduler.held_bytes,
                    "missing": len(scheduler.missing) + sum(name not in scheduler.missing for name in waiting),
                    "extra": 0,
                    "fill_failures": requester.backoff.count,
                    "failed": {name: failure.reason for name, failure in islice(waiting.items(), MOST_FAILED)},
                    "suspended": suspended,
                    "least_reactive": scheduler.least_reactive(),
                    "surplus": scheduler.surplus(),
                    "usable_capacity": scheduler.turnover.depth,
                    "turnover_seconds": scheduler.turnover_seconds(),
                }
            )

    def _watch(self) -> float:
        if (requester := self._requester) is None:
            self._follower.watch()
            return WATCH_SECONDS
        lines, now = self._follower.read(), time.time()
        layout = self._config.layout if self._config else None
        is_review = time.monotonic() - self._reviewed >= REVIEW_SECONDS
        with requester.lock:
            for line in lines:
                # The worker that reports the requests counts the bad lines.
                with suppress(ValueError):
                    self._see(requester, Entry.parse(line, layout), now)
            if is_review:
                self._reviewed = time.monotonic()
                requester.scheduler.turnover.update()
                requester.retry()
            if lines or is_review:
                requester.scheduler.advance(now)
        self._wake(requester)
        return 0.0 if self._follower.is_behind else min(WATCH_SECONDS, self._settings.interval_seconds)

    def _see(self, requester: Requester, entry: Entry, now: float) -> None:
        if entry.agent and (asked := requester.match_line(entry, now)):
            self._ahead.see(requester, asked, entry)
            self._purges.see(asked.name, entry)
            return
        if not entry.is_cached:
            return
        found: bool | None = entry.cache_status != "MISS"
        hit: bool | None = entry.hit
        spell = partial(requester.addresses.spelling, entry.host, entry.url)
        for name, size in objects_of(entry, requester.ids):
            requester.scheduler.see(
                Access(name, size or entry.origin_bytes, entry.started, entry.time, found, hit), spell
            )
            self._purges.see(name, entry)
            found = hit = None

    def _wake(self, requester: Requester) -> None:
        """Only as many threads as there is work for, and the same ones each time, which have their connections."""
        for wake in self._wake_touchers[: -(-len(requester.scheduler.to_touch) // requester.batch)]:
            wake.set()
        if requester.scheduler.to_fill:
            for wake in self._wake_fillers[: requester.fillers_wanted()]:
                wake.set()

    def _touch(self, connection: Connection) -> float:
        return 0.0 if self._requester and self._requester.touch(connection) else IDLE_SECONDS

    def _fill(self, connection: Connection) -> float:
        return 0.0 if self._requester and self._requester.fill(connection) else IDLE_SECONDS

    def _lose_track(self) -> None:
        """A server that was down may be empty. Fills find out at the origin's pace, where touches would all at once."""
        if requester := self._requester:
            with requester.lock:
                requester.scheduler.turnover.forget()
                for name in list(requester.scheduler.recency.copies):
                    requester.scheduler.forget(name)
