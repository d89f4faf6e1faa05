"""Hears the edges' agents, and records one that has fallen silent.

Reports stay in memory. Only sizes go into the log, and changes of standing, floor, suspensions and fills.
"""

import math
import secrets
import time
from itertools import islice
from typing import Any

from forecache import limits
from forecache.control import events
from forecache.control.agents import Standing, Stored
from forecache.control.controller import Controller
from forecache.control.intake.receipts import Checked
from forecache.control.intake.reports import Report
from forecache.control.rules.purges import Above
from forecache.control.validation import check_known
from forecache.control.views.spans import Spans
from forecache.errors import NotFoundError, quote
from forecache.runtime.storage.journal import Command, Journal

UNSHOWN = {"mode", "sizes", "absent", "openings", "pool_mark"}
NOTHING_STORED = Stored(0.0, 0.0, None, {})
NOTHING_PURGED = None, 0.0


def agent_command(cache: str, standing: Standing, news: dict[str, Any] | None = None) -> Command:
    def check(controller: Controller) -> Checked:
        if cache not in controller.network.caches:
            raise NotFoundError(f"there is no cache {quote(cache)}")
        return Checked(events.Agent(controller.network.caches[cache], int(standing), **(news or {})))

    return Command(check)


class Watch:
    def __init__(self, journal: Journal):
        self._journal = journal
        # Nobody could report while the deployment had no owner, so silence counts from the takeover.
        self._started = time.monotonic()
        self._heard: dict[str, tuple[float, Report]] = {}
        self._spans: dict[str, Spans] = {}
        # By cache, its cursor among the purges, and the Unix time at which it first reported that.
        self._purged: dict[str, tuple[str | None, float]] = {}
        self._pool_mark: str | None = None

    def pool_mark(self, known: str | None = None) -> str:
        """The secret by which agents know each other's requests. A new owner goes on with the one that they have."""
        self._pool_mark = self._pool_mark or known or secrets.token_hex(8)
        return self._pool_mark

    def hear(self, cache: str, report: Report) -> Command | None:
        """Returns what must be stored, if anything."""
        known = self._journal.config.caches if self._journal.config else {}
        if cache not in self._heard:
            self._heard = {name: heard for name, heard in self._heard.items() if name in known}
            self._spans = {name: spans for name, spans in self._spans.items() if name in known}
            self._purged = {name: purged for name, purged in self._purged.items() if name in known}
        if report.purged != self._purged.get(cache, NOTHING_PURGED)[0]:
            self._purged[cache] = report.purged, time.time()
        emptied: dict[str, Any] = {"sizes": {}, "suspended": {}, "absent": [], "openings": {}}
        self._heard[cache] = time.monotonic(), report.model_copy(update=emptied)
        news = report.news(self._journal.agents.get(cache, NOTHING_STORED))
        if news or self._journal.standings.get(cache) != report.standing:
            return agent_command(cache, report.standing, news)
        return None

    def judge(self, cache: str, report: Report, locations: list[str]) -> dict[str, str | None] | None:
        """Only the time in which the agent steers counts."""
        config, observed = self._journal.config, self._journal.observed
        if not (config and observed and report.standing == Standing.LIVE):
            self._spans.pop(cache, None)
            return None
        sums = observed.at(cache, locations) | {"fill_bytes": report.fill_bytes or 0.0}
        return self._spans.setdefault(cache, Spans()).judge(config, sums, time.monotonic())

    def purged_above(self, cache: str | None) -> list[Above]:
        """A parent is waited for if its agent is up and not in shadow mode."""
        config, found = self._journal.config, []
        if config and cache is not None:
            check_known("cache", cache, config.caches)
            for name in config.above(cache):
                purges = self._journal.standings.get(name) in (Standing.LIVE, Standing.LRU)
                found.append(Above(*self._purged.get(name, NOTHING_PURGED), purges and not config.caches[name].shadow))
        return found

    def newly_silent(self) -> list[str]:
        return [cache for cache, left in self._time_left().items() if left < 0]

    def last_reports(self) -> dict[str, float]:
        """As Unix times."""
        return {cache: time.time() - self._silence(cache) for cache in self._journal.standings}

    def seconds_to_wait(self) -> float:
        """Until an agent falls silent, if none reports."""
        return min(self._time_left().values(), default=math.inf)

    def describe(self) -> dict[str, dict[str, Any]]:
        """For each cache that has an agent."""
        config, found = self._journal.config, {}
        for cache, standing in self._journal.standings.items():
            report = self._heard[cache][1].model_dump(exclude=UNSHOWN) if cache in self._heard else {}
            stored = self._journal.agents.get(cache, NOTHING_STORED)
            some = islice(stored.suspended.items(), limits.SUSPENSIONS_SHOWN)
            report |= {
                "least_reactive": stored.least_reactive,
                "suspended": len(stored.suspended),
                "suspensions": {name: why._asdict() for name, why in some},
            }
            in_shadow = config is not None and cache in config.caches and config.caches[cache].shadow
            found[cache] = {
                "standing": standing.name.lower(),
                "up": standing != Standing.SILENT,
                "live": standing == Standing.LIVE and not in_shadow,
                "silent_seconds": round(self._silence(cache), 3),
            } | report
        return found

    def _time_left(self) -> dict[str, float]:
        config = self._journal.config
        return {
            cache: config.edge_timeout_seconds - self._silence(cache)
            for cache, standing in self._journal.standings.items()
            if config and standing != Standing.SILENT
        }

    def _silence(self, cache: str) -> float:
        journal = self._journal
        if cache in self._heard:
            return time.monotonic() - self._heard[cache][0]
        known = time.monotonic() - self._started
        if journal.standings.get(cache) != Standing.SILENT or not journal.config:
            return known
        since = journal.last_hour.silent_since.get(cache, math.inf)
        return max(time.time() - since, known + journal.config.edge_timeout_seconds)
