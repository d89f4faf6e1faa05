"""The duties of the two-zone setup, and what passes between them."""

import logging
from collections.abc import Mapping
from typing import Any

from forecache_client import Plan
from forecache_client.edge.duties import Duties
from forecache_client.edge.errors import SetupError
from forecache_client.edge.folder import PLAIN_LRU, Folder
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.ids import IdRule
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Mode
from forecache_client.edge.terms import Terms
from forecache_client.edge.zones.audit import audit
from forecache_client.edge.zones.filler import Filler
from forecache_client.edge.zones.keeper import Keeper
from forecache_client.edge.zones.marks import PLANNED_ONLY
from forecache_client.edge.zones.nginx import Nginx
from forecache_client.edge.zones.routes import Routes
from forecache_client.edge.zones.server import Server
from forecache_client.edge.zones.status import describe
from forecache_client.edge.zones.target import Target
from forecache_client.edge.zones.traffic import Traffic
from forecache_client.edge.zones.varnish import Varnish

log = logging.getLogger(__name__)


class ZoneSteering:
    def __init__(self, settings: Settings, duties: Duties):
        self._settings, self._folder = settings, Folder(settings.folder)
        self._server: Server = (
            Nginx(settings.agent_url, settings.cache_folder)
            if settings.server == "nginx"
            else Varnish(settings.agent_url)
        )
        self._keeper = Keeper(self._server, self._folder)
        self._filler = Filler(self._keeper, settings, duties.stopping)
        self._routes = Routes(self._folder, settings.cache, settings.audit_seconds)
        self._traffic = Traffic(settings.log, settings.peer_log)
        self._aim: tuple[Mode, Terms, Target] | None = None
        self._server_started: str | None = None
        # Until the first audit, the books know nothing of what an earlier agent left.
        self._audited = False
        self._wake_keeper = duties.add("evict", self._evict)
        self._wake_audit = duties.add("audit", self._audit)
        self._wake_fillers = [duties.add("fill", self._fill) for _ in range(settings.fill_workers)]

    def check(self, terms: Terms) -> None:
        if terms.ids != IdRule():
            raise SetupError("the deployment's ids hold a host, a query or a slice, which only --attach can follow")

    def ping(self) -> None:
        if (started := self._server.ping()) != self._server_started:
            self._server_started = started
            self._wake_audit.set()

    def follow(self, mode: Mode, terms: Terms, plan: Plan) -> None:
        last = self._aim
        target = last[2] if last else Target()
        if plan.version != target.version:
            target = Target.of(plan, self._settings.cache, target)
        if last is None or last[:2] != (mode, terms) or last[2] is not target:
            self._aim = mode, terms, target
            self._wake_keeper.set()
        if mode == "shadow" and (last is None or last[0] != mode) and not self._folder.exists(PLAIN_LRU):
            if self._folder.exists(PLANNED_ONLY) or self._keeper.marks.keys():
                log.warning("the server still follows its last live plan; create plain-lru in --folder to end that")
        if self._settings.route and mode != "shadow":
            self._routes.follow(plan, terms.location)

    def purge(self, purge: Purge) -> None:
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return describe(self._keeper, self._filler)

    def acknowledge(self, report: Mapping[str, Any]) -> None:
        for name in report["sizes"]:
            self._filler.learned_sizes.pop(name, None)

    def _evict(self) -> float:
        if self._aim is None:
            return self._settings.interval_seconds
        keeper, (mode, terms, target) = self._keeper, self._aim
        # Read after the target was, so that the books have every request that the plan has learned from.
        reads_traffic = self._audited or mode == "shadow"
        entries = self._traffic.read() if reads_traffic else []
        with keeper.lock:
            if mode != "shadow" and keeper.mode != "shadow":
                keeper.observe(entries)
            keeper.aim(mode, terms, target)
            if mode == "shadow":
                self._audited = False
            elif keeper.enforce_bans() or not self._audited:
                self._wake_audit.set()
            if self._audited:
                keeper.trim()
            if mode == "live" and keeper.missing:
                for wake in self._wake_fillers:
                    wake.set()
        return 0.0 if reads_traffic and self._traffic.is_behind else self._settings.interval_seconds

    def _audit(self) -> float:
        if self._keeper.mode != "shadow" and audit(self._keeper) and not self._audited:
            self._audited = True
            self._wake_keeper.set()
        return self._settings.audit_seconds

    def _fill(self) -> float:
        return 0.0 if self._audited and self._filler.fill_next() else self._settings.report_seconds
