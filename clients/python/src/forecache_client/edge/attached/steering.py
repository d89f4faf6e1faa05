"""Lets an attached server's log and the plan decide what the queue asks for."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple

import xxhash

from forecache_client import Plan
from forecache_client.edge.attached.fetcher import Fetcher
from forecache_client.edge.attached.filler import Filler
from forecache_client.edge.attached.permissions import REFUSALS
from forecache_client.edge.attached.pool import Arrivals, Balancer
from forecache_client.edge.attached.purging import AttachedPurges
from forecache_client.edge.attached.renewer import Renewer
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.scheduler import Access
from forecache_client.edge.attached.toucher import Toucher
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import ServerDownError, SetupError
from forecache_client.edge.filling.connection import Reply, Server
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import NEEDED, Entry, ViewerRequest
from forecache_client.edge.reading.feed import WATCH_SECONDS
from forecache_client.edge.reading.rows import has_whole_id, objects_of
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Fetched, Follower, Manifest, Mode
from forecache_client.edge.workers import Workers
from forecache_client.traffic import limits
from forecache_client.traffic.ids import file_of

log = logging.getLogger(__name__)

REVIEW_SECONDS = 1.0
NOTHING: Mapping[str, float] = {}
# Clients choose the ids, so one that is longer and not planned is remembered by a digest.
LONGEST_NAME_KEPT = 256
# What the agent would gain from each field that a log may lack.
GAINS = {
    "request.origin": "Origin, to fill where replies depend on it",
    "request.accept_encoding": "Accept-Encoding, to fill the encoding that viewers use",
    "reached_origin": "$upstream_response_length, to see whether the edge checks access itself",
}


class Crew(NamedTuple):
    """Those that share one view of the server. Other ids or another capacity need a new one."""

    requester: Requester
    fetcher: Fetcher
    toucher: Toucher
    filler: Filler
    renewer: Renewer
    arrivals: Arrivals


class AttachedSteering:
    # Enough for read-ahead to find the live streams.
    recalled_bytes = 256 << 10

    def __init__(self, settings: Settings, workers: Workers, queue: RequestQueue):
        self._settings, self._queue = settings, queue
        self._server = Server(settings.agent_url, settings.found.host, settings.found.ports)
        self._balancer = Server(settings.balancer_url, settings.found.host) if settings.balancer_url else None
        self._purges, self._started = AttachedPurges(settings, workers), time.time()
        self._crew: Crew | None = None
        self._config: CacheConfig | None = None
        self._plan: Plan | None = None
        self._reviewed = self._spot_checked = self._last_seen = 0.0
        self._has_seen_viewer = self._has_warned_of_format = False
        self._touches = queue.add("touch", lambda: self._crew.toucher.claim() if self._crew else None, is_touch=True)
        self._fills = queue.add("fill", lambda: self._crew.filler.claim() if self._crew else None)
        self._renewals = queue.add("renew", self._claim_renewal, places=queue.pace.places_ahead)

    def check(self, config: CacheConfig) -> None:
        if config.ids.host and any(name.lower() == "host" for name, _ in self._settings.fill_headers):
            raise SetupError("--fill-header: cannot give a Host, since the deployment's ids hold their own")

    def ping(self) -> None:
        try:
            self._server.ping()
        except ServerDownError:
            if crew := self._crew:
                with crew.requester.lock:
                    crew.requester.scheduler.forget_all()
            raise

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        crew, last, cache = self._crew, self._config, self._settings.cache
        if (
            not crew
            or not last
            or (last.capacity, last.counts_objects, last.ids) != (config.capacity, config.counts_objects, config.ids)
        ):
            crew = self._new_crew(config)
        with crew.requester.lock:
            crew.requester.permissions.is_pinned = partial(plan.is_pinned, cache)
            crew.requester.scheduler.set_target(plan.caches[cache].objects if mode == "live" else NOTHING)
            crew.renewer.follow(plan.caches[cache].extra.get("renew", NOTHING) if mode == "live" else NOTHING)
        self._crew, self._config, self._plan = crew, config, plan
        self._purges.follow(crew.requester, plan, mode)

    def see(self, entries: list[Entry]) -> float:
        assert self._crew is not None
        crew, now, scheduler = self._crew, time.time(), self._crew.requester.scheduler
        with crew.requester.lock:
            arrived = scheduler.margins.arrived
            for entry in entries:
                # Of an older line, nobody knows whether a purge came after it.
                if entry.time + 1 >= self._started:
                    self._see(crew, entry, now)
            if is_review := time.monotonic() - self._reviewed >= REVIEW_SECONDS:
                self._reviewed = time.monotonic()
                scheduler.turnover.update()
                crew.filler.retry()
            if time.monotonic() - self._spot_checked >= max(self._settings.report_seconds, REVIEW_SECONDS):
                self._spot_checked = time.monotonic()
                scheduler.begin_spot_check()
            if is_review or scheduler.recency.is_outdated:
                scheduler.advance(now)
            if (until_renewal := crew.renewer.next_due - now) <= 0:
                self._renewals.wake()
            inflow = (scheduler.margins.arrived - arrived) / max(now - self._last_seen, WATCH_SECONDS)
            self._last_seen, spare = now, scheduler.margins.spare_seconds(scheduler.turnover.depth, inflow)
        if scheduler.to_touch:
            self._touches.wake()
        if scheduler.to_fill:
            self._fills.wake()
        # Another agent of a pool may have this server store an error at any time.
        return 0.0 if self._balancer else min(spare, until_renewal)

    def purge(self, purge: Purge) -> None:
        assert self._crew is not None
        requester, files = self._crew.requester, set(map(file_of, purge.objects))

        def note(ended: float) -> None:
            with requester.lock:
                requester.permissions.note_purge(lambda name: purge.covers(name) or file_of(name) in files, ended)

        note(math.inf)
        try:
            self._purges.purge(purge)
        finally:
            note(time.time())

    def has(self, name: str) -> bool:
        """One that is near the tail is asked for all the same, which moves it to the front."""
        assert self._crew is not None
        requester, balancer = self._crew.requester, self._crew.fetcher.balancer
        if balancer and balancer.sent.has(name, time.time()):
            return True
        copy = requester.scheduler.recency.copies.get(name)
        return bool(copy and not copy.generation.is_due) or not requester.backoff.allows(name, time.monotonic())

    def fetch_ahead(self, follower: Follower) -> Fetched:
        assert self._crew is not None
        return self._crew.fetcher.fetch_ahead(follower)

    def read_manifest(self, name: str, viewer: ViewerRequest) -> Manifest | None:
        assert self._crew is not None
        return self._crew.fetcher.read_manifest(name, viewer)

    def read_public(self, name: str) -> tuple[ViewerRequest, bytes] | None:
        assert self._crew is not None
        return self._crew.fetcher.read_public(name)

    def inquire(self, name: str) -> tuple[Reply, Entry | None]:
        assert self._crew is not None
        return self._crew.requester.inquire(name)

    def describe(self) -> dict[str, Any]:
        requester, plan = self._crew.requester if self._crew else None, self._plan
        if requester is None or plan is None:
            return {"attached": True}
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
                    "failed": {name: failure.reason for name, failure in islice(waiting.items(), limits.EDGE_FAILURES)},
                    "suspended": suspended,
                    "least_reactive": scheduler.least_reactive(),
                    "surplus": scheduler.surplus(),
                    "usable_capacity": scheduler.turnover.depth,
                    "turnover_seconds": scheduler.turnover_seconds(),
                }
            )

    def _new_crew(self, config: CacheConfig) -> Crew:
        requester = Requester(self._settings, config, self._server, self._queue, self._purges)
        if self._crew:
            requester.counters = self._crew.requester.counters
        balancer = Balancer(requester, self._balancer, config.log_format) if self._balancer else None
        fetcher = Fetcher(requester, balancer)
        toucher = Toucher(requester, renewer := Renewer(requester), self._settings.touches_per_second)
        return Crew(requester, fetcher, toucher, Filler(requester, fetcher), renewer, Arrivals(requester))

    def _claim_renewal(self) -> Job | None:
        return self._crew.renewer.claim() if self._crew else None

    def _see(self, crew: Crew, entry: Entry, now: float) -> None:
        requester = crew.requester
        if entry.agent is None:
            if not self._has_warned_of_format and not self._settings.shadow:
                self._has_warned_of_format = True
                log.warning("lines are counted, but cannot steer", extra={"format_lacks": NEEDED["own"]})
            return
        if entry.is_proxied and entry.request.port:
            self._server.wants_proxy[entry.request.port] = True
        if entry.errand:
            if has_whole_id(entry, requester.ids):
                self._purges.see(crew.arrivals.see(entry, entry.errand, now), entry)
            return
        if entry.agent:
            if asked := requester.match_line(entry, now):
                self._purges.see(asked.name, entry)
                crew.renewer.see(asked.name, entry)
            return
        if not (entry.is_cached or entry.status in REFUSALS) or not has_whole_id(entry, requester.ids):
            return
        objects = objects_of(entry, requester.ids)
        # Another agent's fill moves a copy as a viewer would, but may carry the operator's credentials.
        is_viewer = not (entry.is_relayed and self._config and self._config.is_parent)
        if (requester.permissions.is_watching and is_viewer) or not entry.is_cached:
            for name, _ in objects:
                requester.permissions.see_viewer(name, entry)
        if entry.is_cached:
            if is_viewer:
                requester.viewers.note(objects[0][0], entry.request, entry.hit)
            self._see_served(requester, entry, objects)
            crew.renewer.see(objects[0][0], entry)

    def _see_served(self, requester: Requester, entry: Entry, objects: list[tuple[str, int | None]]) -> None:
        if not self._has_seen_viewer:
            self._has_seen_viewer = True
            if lacking := [gain for field, gain in GAINS.items() if attrgetter(field)(entry) is None]:
                log.warning("the log's format lacks fields", extra={"would_gain_from": "; ".join(lacking)})
        scheduler = requester.scheduler
        found: bool | None = entry.cache_status != "MISS"
        hit: bool | None = entry.hit
        requester.has_variants |= bool(entry.line.variant)
        if len(objects) > 1:
            # What was cached before the agent started is known only by its first slice.
            was_there = entry.hit and not scheduler.has_copy(objects[0][0])
            entry.later_hits = [was_there or scheduler.has_copy(name) for name, _ in objects[1:]]
        for name, size in objects:
            is_kept = len(name) <= LONGEST_NAME_KEPT or name in scheduler.planned
            kept = name if is_kept else xxhash.xxh3_128_hexdigest(name.encode())
            scheduler.see(Access(kept, size or entry.origin_bytes, entry.started, entry.time, found, hit))
            self._purges.see(name, entry)
            found = hit = None
