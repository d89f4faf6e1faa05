"""Puts the agent together, and has the duties that it has however it steers. docs/architecture.md has a picture."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from forecache_client import Client, Plan, RefusedError
from forecache_client.core.retries import is_passing
from forecache_client.edge.ahead.openings import Openings
from forecache_client.edge.ahead.reader import ReadAhead
from forecache_client.edge.attached.steering import AttachedSteering
from forecache_client.edge.cache_config import CacheConfig, ask_for_config, edge_route
from forecache_client.edge.claims import read_mark
from forecache_client.edge.errors import SetupError
from forecache_client.edge.filling.queue import RequestQueue
from forecache_client.edge.folder import PLAIN_LRU, Folder
from forecache_client.edge.guard import Guard
from forecache_client.edge.purges import Purge, Purges
from forecache_client.edge.reading.demand import Demand
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.reading.feed import WATCH_SECONDS, LogFeed
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.setup.enrolment import enrol
from forecache_client.edge.setup.start_check import StartCheck
from forecache_client.edge.steering import Mode, Steering
from forecache_client.edge.workers import Workers
from forecache_client.edge.zones.steering import ZoneSteering

log = logging.getLogger(__name__)

REPORTS_PER_TIMEOUT = 4
# How the service tells this 404 from that of an unknown cache or route.
NO_DEPLOYMENT = "there is no deployment"
# The service's limit.
LONGEST_EXPLANATION = 300
HEADER_BYTES = 8192


class Agent:
    """Each duty's method takes one turn, and returns the seconds until the next."""

    def __init__(self, settings: Settings, client: Client):
        self._settings, self._client, self.workers = settings, client, (workers := Workers())
        self._queue = RequestQueue(settings, workers)
        steering: Steering = (AttachedSteering if settings.attach else ZoneSteering)(settings, workers, self._queue)
        self._steering, self._folder, self._guard = steering, Folder(settings.folder), Guard(settings.pause_seconds)
        progress = settings.folder / "progress.json"
        self._demand = Demand(client, settings.cache, settings.log, progress, settings.from_start)
        self._purges = Purges(client, settings.cache, settings.folder / "purges.json", self._carry_out)
        self._read_ahead = ReadAhead(settings.cache, self._queue, steering, bool(settings.balancer_url))
        self._openings = Openings(settings.cache, self._queue, steering, self._read_ahead.start_share)
        listeners = [steering.see, self._read_ahead.see, self._openings.see]
        self._check = (
            StartCheck(settings, workers, steering.inquire) if isinstance(steering, AttachedSteering) else None
        )
        listeners += [self._check.see] if self._check else []
        feed_of = partial(
            LogFeed, recalled_bytes=steering.recalled_bytes, listeners=listeners, is_awaited=self._queue.is_fetching
        )
        self._feeds = [feed_of(settings.log, demand=self._demand)]
        self._feeds += [feed_of(settings.peer_log)] if settings.peer_log else []
        self._report_path = edge_route(settings.cache)
        self._config: CacheConfig | None = None
        self._log_format = _log_format(settings)
        self._plan: Plan | None = None
        self._announced: Mode | None = None
        self._reporting = workers.add("service", "report", self._report)
        self._planning = workers.add("service", "plan", self._fetch_plan)
        self._demand.on_batch = workers.add("service", "requests", self._report_requests).wake
        self._following = workers.add("upkeep", "steer", self._steer)
        self._purging = workers.add("purge", "purge", self._purge)
        for feed in self._feeds:
            self._queue.on_fetch.append(partial(workers.add("log", "read", feed.read).hasten, WATCH_SECONDS))

    def compare_with(self, settings: Settings) -> None:
        """Names what differs between the deployment and a server that has changed."""
        if self._check and self._config:
            self._check.compare(self._config, settings)

    def _mode(self) -> Mode:
        if self._settings.shadow or (self._config and self._config.shadow):
            return "shadow"
        return "lru" if self._guard.reason or self._folder.exists(PLAIN_LRU) else "live"

    def _report(self) -> float:
        settings, mode = self._settings, self._mode()
        if self._config is None:
            self._accept_config(self._ask_for_config())
            return 0.0
        if mode != "shadow":
            # If the server is down this raises, and the silence takes the cache out of the routes.
            self._steering.ping()
        # Read first, so that a report of a purge counts what that left missing.
        purged = self._purges.cursor
        described = self._steering.describe() | self._read_ahead.describe()
        report: dict[str, Any] = described | {
            "sizes": self._queue.learned_sizes.oldest(),
            "fills": self._queue.pace.fills,
            "fill_bytes": self._queue.pace.fill_bytes,
            "fill_failures": self._queue.backoff.count,
            "mode": mode,
            "location": self._config.location or None,
            "dropped_requests": self._demand.dropped,
            "paused": _cut(self._guard.reason),
            "purge_failure": _cut(self._purges.failure or described.get("purge_failure")),
            "purged": purged,
            "openings": self._openings.unreported(),
            "pool_mark": next(iter(self._log_format.pool_marks), None),
        }
        reply = self._client.call("POST", self._report_path, report, attempts=1)
        self._read_ahead.note_reported(report["absent"])
        self._openings.note_reported(report["openings"])
        self._demand.rows.learned_sizes = report["sizes"]
        for name in report["sizes"]:
            self._queue.learned_sizes.pop(name, None)
        self._accept_config(reply)
        self._guard.hear(reply["judgement"], time.monotonic())
        if self._mode() != mode:
            return 0.0
        return min(settings.report_seconds, self._config.timeout_seconds / REPORTS_PER_TIMEOUT)

    def _ask_for_config(self) -> dict[str, Any]:
        """Before any report: an agent that reports and then gives up takes its cache out of the routes."""
        try:
            return self._ask_or_enrol()
        except RefusedError as error:
            # Where all is started at once, the deployment is put a moment after the service is up.
            if is_passing(error) or str(error.problem.get("detail")).startswith(NO_DEPLOYMENT):
                raise
            raise SetupError(f"the service refuses this agent: {error}") from None

    def _ask_or_enrol(self) -> dict[str, Any]:
        try:
            return ask_for_config(self._client, self._settings.cache)
        except RefusedError as error:
            if error.status != 404 or self._settings.found.log_ids is None:
                raise
            try:
                enrol(self._settings)
            except RefusedError as refusal:
                if refusal.status in (401, 403):
                    raise SetupError(f"{error}, and only the admin token lets the agent add it") from None
                raise
        return ask_for_config(self._client, self._settings.cache)

    def _accept_config(self, reply: dict[str, Any]) -> None:
        config = CacheConfig.of(reply, self._settings.cache, self._settings.location, self._log_format)
        config = replace(config, ids=self._settings.found.rule(config.ids))
        # A parent is of no pool: it gets the requests that its children's agents send each other.
        self._log_format.note_pool_mark(None if config.is_parent else reply.get("pool_mark"))
        if config != self._config:
            self._steering.check(config)
            self._config = config
            self._planning.wake()
            self._following.wake()
            if self._check:
                self._check.compare(config)

    def _report_requests(self) -> float:
        if self._config:
            self._demand.report(self._config)
        return self._settings.interval_seconds

    def _fetch_plan(self) -> float:
        if self._config:
            plan = self._client.refresh_plan()
            if self._settings.cache not in plan.caches:
                raise SetupError(f"--cache: the deployment no longer has {self._settings.cache}")
            if plan is not self._plan:
                self._plan = plan
                self._following.wake()
        return self._settings.interval_seconds

    def _steer(self) -> float:
        if self._config and self._plan:
            mode = self._mode()
            self._steering.follow(mode, self._config, self._plan)
            self._read_ahead.follow(mode, self._config, self._plan)
            self._openings.follow(mode, self._config, self._plan)
            if self._openings.unreported():
                self._reporting.wake()
            if self._check:
                self._check.may_ask = mode == "live"
            for feed in self._feeds:
                feed.config = self._config
            self._purging.wake()
            if mode != self._announced:
                self._announced = mode
                self._reporting.wake()
                log.info("mode", extra={"mode": mode})
        return self._settings.interval_seconds

    def _purge(self) -> float:
        """Purges wait through shadow mode, which changes nothing."""
        steers = self._announced in ("live", "lru") and self._mode() != "shadow"
        is_behind = steers and self._plan and self._purges.catch_up(self._plan.extra.get("purged"))
        return 0.0 if is_behind else self._settings.report_seconds

    def _carry_out(self, purge: Purge) -> None:
        """The log shows which copies there are, and under which names."""
        for feed in self._feeds:
            feed.read()
        self._steering.purge(purge)


def _log_format(settings: Settings) -> LogFormat:
    cut_length = SERVERS[settings.server].longest_logged_url
    zone = settings.found.zone if settings.found.shares_log else None
    log_format = LogFormat(settings.format, settings.columns, read_mark(settings.folder), cut_length, zone)
    if not settings.shadow:
        log_format.check_fit_to_steer()
    # A W3C log names its fields at its top, which a follower may never come by.
    with suppress(OSError), settings.log.open("rb") as file:
        log_format.parse(line for line in file.read(HEADER_BYTES).splitlines() if line.startswith(b"#"))
    return log_format


def _cut(explanation: str | None) -> str | None:
    return explanation and explanation[:LONGEST_EXPLANATION]
