"""The duties of the two-zone setup, and what passes between them."""

import logging
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import Any

from forecache_client import Plan
from forecache_client.edge.duties import Duties
from forecache_client.edge.errors import PurgeError, SetupError
from forecache_client.edge.folder import PLAIN_LRU, Folder
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.ids import IdRule
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Mode
from forecache_client.edge.terms import Terms
from forecache_client.edge.zones.audit import CORE_SHARE, Audit
from forecache_client.edge.zones.filler import Filler
from forecache_client.edge.zones.keeper import Keeper
from forecache_client.edge.zones.keys import usable_key
from forecache_client.edge.zones.marks import PLANNED_ONLY, Marks
from forecache_client.edge.zones.nginx import Nginx
from forecache_client.edge.zones.purging import carry_out, check_again
from forecache_client.edge.zones.routes import Routes
from forecache_client.edge.zones.server import Server
from forecache_client.edge.zones.status import describe
from forecache_client.edge.zones.traffic import Traffic
from forecache_client.edge.zones.varnish import Varnish
from forecache_client.edge.zones.varying import Varying

log = logging.getLogger(__name__)

# A filler with nothing to do sleeps until it is woken.
IDLE_SECONDS = 86_400.0


class ZoneSteering:
    def __init__(self, settings: Settings, duties: Duties):
        self._settings, self._folder = settings, Folder(settings.folder)
        self._server: Server = Nginx(settings) if settings.server == "nginx" else Varnish(settings)
        self._stopping = duties.stopping
        self._keeper = Keeper(self._server, self._folder)
        self._filler = Filler(self._keeper, settings, duties.stopping)
        self._routes = Routes(self._folder, settings.cache, settings.audit_seconds)
        self._traffic = Traffic(settings.log, settings.peer_log)
        self._varying, self._audit = Varying(self._folder), Audit(self._keeper, settings.audit_seconds)
        self._aim: tuple[Mode, Terms, Plan] | None = None
        self._server_started: str | None = None
        # Until the first audit, the books know nothing of what an earlier agent left.
        self._audited = False
        # The start of the server for which all has been checked.
        self._audited_start: str | None = None
        self._wake_keeper = duties.add("evict", self._evict)
        self._wake_audit = duties.add("audit", self._check_server)
        fillers = range(self._filler.gate.threads)
        self._wake_fillers = [duties.add("fill", partial(self._fill, number)) for number in fillers]
        self._idle_fillers: deque[int] = deque()

    def check(self, terms: Terms) -> None:
        if terms.ids != IdRule():
            raise SetupError("the deployment's ids hold a host, a query or a slice, which only --attach can follow")

    def ping(self) -> None:
        if (started := self._server.ping()) != self._server_started:
            self._server_started = started
            self._wake_audit.set()

    def follow(self, mode: Mode, terms: Terms, plan: Plan) -> None:
        last = self._aim
        if last is None or last[:2] != (mode, terms) or last[2] is not plan:
            self._aim = mode, terms, plan
            self._wake_keeper.set()
        if mode == "shadow" and (last is None or last[0] != mode) and not self._folder.exists(PLAIN_LRU):
            if self._folder.exists(PLANNED_ONLY) or any(self._keeper.marks):
                log.warning("the server still follows its last live plan; create plain-lru in --folder to end that")
        if self._settings.route and mode != "shadow":
            self._routes.follow(plan if mode == "live" else None, terms.location)

    def purge(self, purge: Purge) -> None:
        started = time.thread_time()
        try:
            carry_out(purge, self._keeper)
        except PurgeError:
            # It will come again, and each attempt goes through all the books.
            self._stopping.wait((time.thread_time() - started) / CORE_SHARE)
            raise
        finally:
            self._wake_keeper.set()

    def describe(self) -> dict[str, Any]:
        return describe(self._keeper, self._filler)

    def acknowledge(self, report: Mapping[str, Any]) -> None:
        for name in report["sizes"]:
            self._filler.learned_sizes.pop(name, None)

    def _evict(self) -> float:
        if self._aim is None:
            return self._settings.interval_seconds
        keeper, (mode, terms, plan) = self._keeper, self._aim
        target = keeper.target if plan is keeper.target.plan else keeper.target.after(plan, self._settings.cache)
        # Read after the plan was, so that the books have every request that it has learned from.
        reads_traffic = self._audited or mode == "shadow"
        entries, varying = self._traffic.read() if reads_traffic else ([], set())
        with keeper.lock:
            if mode != "shadow" and keeper.mode != "shadow":
                keeper.observe(entries)
            keeper.aim(mode, terms, target)
            if mode == "shadow":
                self._audited = False
            else:
                self._act(varying)
        return 0.0 if reads_traffic and self._traffic.is_behind else self._settings.interval_seconds

    def _act(self, varying: set[str]) -> None:
        keeper = self._keeper
        keeper.enforce_bans()
        if not self._audited:
            self._wake_audit.set()
            return
        keeper.trim()
        check_again(self._server.finish_purges(), keeper)
        if keeper.mode == "live":
            self._filler.suspend_refused()
            if keeper.missing:
                self._wake_filler()
        if self._server.has_zones and self._server.port.is_current:
            self._varying.note(varying)

    def _check_server(self) -> float:
        if self._keeper.mode == "shadow":
            return self._settings.audit_seconds
        if self._audited and self._audited_start == self._server_started:
            return self._audit.take_turn()
        started = self._server_started
        self._mark_origin()
        if self._audit.check_all():
            self._audited, self._audited_start = True, started
            self._wake_keeper.set()
        return self._settings.audit_seconds

    def _mark_origin(self) -> None:
        """Tells nginx which site the copies that are bound to one Origin are for."""
        marks, origin = Marks(self._folder, "origin"), self._server.port.given_origin or ""
        marks.change(marks.keys(), {usable_key("/" + origin.replace("://", ":")) or "/"} - {"/"})

    def _fill(self, number: int) -> float:
        if self._audited and self._filler.fill_next(self._wake_filler):
            return 0.0
        self._idle_fillers.append(number)
        return IDLE_SECONDS

    def _wake_filler(self) -> None:
        """Under the keeper's lock. Each that finds work wakes the next."""
        if self._idle_fillers:
            self._wake_fillers[self._idle_fillers.pop()].set()
