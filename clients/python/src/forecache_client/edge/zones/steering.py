"""The duties of the two-zone setup, and what passes between them."""

import logging
import time
from typing import Any

from forecache_client import Plan
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import ObjectError, PurgeError, SetupError
from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.filling.viewers import spell
from forecache_client.edge.folder import PLAIN_LRU, Folder
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry, ViewerRequest
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Fetched, Follower, Manifest, Mode
from forecache_client.edge.workers import IDLE_SECONDS, Workers
from forecache_client.edge.zones.audit import CORE_SHARE, Audit
from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.filler import Filler
from forecache_client.edge.zones.keys import id_of_key, usable_key
from forecache_client.edge.zones.marks.routes import Routes
from forecache_client.edge.zones.marks.tree import PLANNED_ONLY, Marks
from forecache_client.edge.zones.marks.varying import Varying
from forecache_client.edge.zones.port import Port
from forecache_client.edge.zones.purging import Purging
from forecache_client.edge.zones.renewer import Renewer
from forecache_client.edge.zones.status import describe
from forecache_client.edge.zones.traffic import Fetch, News, Traffic
from forecache_client.traffic.ids import IdRule

log = logging.getLogger(__name__)


class ZoneSteering:
    recalled_bytes = 16 << 20

    def __init__(self, settings: Settings, workers: Workers, queue: RequestQueue):
        self._settings, self._folder = settings, Folder(settings.folder)
        if (zone_server := SERVERS[settings.server].zone_server) is None:
            raise SetupError(f"--server: {settings.server} has no two-zone setup, so it needs --attach")
        port = Port(settings.agent_url, settings.server, Credentials(settings.fill_headers, settings.fill_query))
        self._server = zone_server(port, settings.cache_folder)
        self._stopping = workers.stopping
        self._evictor = Evictor(self._server, self._folder)
        self._filler = Filler(self._evictor, settings.cache, queue)
        self._purging, self._started = Purging(self._evictor), time.time()
        self._routes = Routes(self._folder, settings.cache, settings.audit_seconds)
        self._traffic = Traffic()
        self._varying, self._audit = Varying(self._folder), Audit(self._evictor, settings.audit_seconds)
        self._following: tuple[Mode, CacheConfig, Plan] | None = None
        self._server_started: str | None = None
        # Until the first audit, the indexes know nothing of what an earlier agent left.
        self._audited = False
        # The start of the server for which all has been checked.
        self._audited_start: str | None = None
        self._evicting = workers.add("upkeep", "evict", self._evict)
        self._auditing = workers.add("audit", "audit", self._check_server)
        self._repurging = workers.add("purge", "purge-again", self._repeat_purges)
        self._renewer = Renewer(self._server, self._filler, queue)
        self._fills = queue.add("fill", self._claim_fill)

    def check(self, config: CacheConfig) -> None:
        if config.ids != IdRule():
            raise SetupError("the deployment's ids are not the path alone, which only --attach can follow")

    def ping(self) -> None:
        if (started := self._server.ping()) != self._server_started:
            self._server_started = started
            self._auditing.wake()

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        last = self._following
        if last is None or last[:2] != (mode, config) or last[2] is not plan:
            self._following = mode, config, plan
            self._evicting.wake()
            self._renewer.follow(plan.caches[self._settings.cache].extra.get("renew", {}) if mode == "live" else {})
        if mode == "shadow" and (last is None or last[0] != mode) and not self._folder.exists(PLAIN_LRU):
            if self._folder.exists(PLANNED_ONLY) or any(self._evictor.marks):
                log.warning("the server still follows its last live plan; create plain-lru in --folder to end that")
        if self._settings.route and mode != "shadow":
            self._routes.follow(plan if mode == "live" else None, config.location)

    def see(self, entries: list[Entry]) -> float:
        self._traffic.see(entries)
        return self._renewer.wake_if_due()

    def purge(self, purge: Purge) -> None:
        started = time.thread_time()
        try:
            self._purging.carry_out(purge)
        except PurgeError:
            # It will come again, and each attempt goes through all the indexes.
            self._stopping.wait((time.thread_time() - started) / CORE_SHARE)
            raise
        finally:
            self._evicting.wake()

    def has(self, name: str) -> bool:
        key = usable_key(name)
        return key is None or key in self._evictor.lru or key in self._evictor.held

    def fetch_ahead(self, follower: Follower) -> Fetched:
        return self._filler.fill_ahead(follower) if self._audited else Fetched(0, 0)

    def read_manifest(self, name: str, viewer: ViewerRequest) -> Manifest | None:
        return self._filler.read_manifest(name, viewer)

    def read_public(self, name: str) -> tuple[ViewerRequest, bytes] | None:
        try:
            anyone = ViewerRequest(*spell(name, IdRule()))
        except ObjectError:
            return None
        return (anyone, got.body) if (got := self._filler.read_manifest(name, anyone)) else None

    def describe(self) -> dict[str, Any]:
        return describe(self._evictor, self._filler)

    def _evict(self) -> float:
        if self._following is None:
            return self._settings.interval_seconds
        evictor, (mode, config, plan) = self._evictor, self._following
        target = evictor.target if plan is evictor.target.plan else evictor.target.after(plan, self._settings.cache)
        # Read after the plan was, so that the indexes have every request that it has learned from.
        reads_traffic = self._audited or mode == "shadow"
        news = self._traffic.read() if reads_traffic else News([], [])
        with evictor.lock:
            if mode != "shadow" and evictor.mode != "shadow":
                evictor.observe(news.entries)
            self._note_fetches(news.fetches)
            evictor.set_target(mode, config, target)
            if mode == "shadow":
                self._audited = False
            else:
                self._act(news.varying)
        return self._settings.interval_seconds

    def _note_fetches(self, fetches: list[Fetch]) -> None:
        """Hits do not count as served: on the agent's own copy, they would renew its leave to fetch for ever."""
        for fetch in fetches:
            # Of an older line, nobody knows whether a purge came after it.
            if not self._purging.overtook(fetch) and fetch.lifetime and fetch.started > self._started:
                self._filler.note_served(id_of_key(fetch.key), fetch.started, fetch.lifetime)
        if self._purging.undone:
            self._repurging.wake()

    def _repeat_purges(self) -> float:
        if self._evictor.mode != "shadow":
            self._purging.repeat_undone()
        return IDLE_SECONDS

    def _act(self, varying: set[str]) -> None:
        evictor = self._evictor
        evictor.enforce_bans()
        if not self._audited:
            self._auditing.wake()
            return
        self._audit.spot_check()
        evictor.trim()
        if evictor.mode == "live":
            self._filler.suspend_refused()
            if evictor.missing:
                self._fills.wake()
        if self._server.has_zones:
            self._varying.note(varying)

    def _check_server(self) -> float:
        if self._evictor.mode == "shadow":
            return self._settings.audit_seconds
        if self._audited and self._audited_start == self._server_started:
            return self._audit.take_turn()
        # Nothing is changed before the server is known to run the right configuration.
        self.ping()
        started = self._server_started
        self._mark_origin()
        if self._audit.check_all():
            self._audited, self._audited_start = True, started
            self._evicting.wake()
        return self._settings.audit_seconds

    def _mark_origin(self) -> None:
        """Tells nginx which site the copies that are bound to one Origin are for."""
        marks, origin = Marks(self._folder, "origin"), self._server.port.given_origin or ""
        marks.change(set(marks), {usable_key("/" + origin.replace("://", ":")) or "/"} - {"/"})

    def _claim_fill(self) -> Job | None:
        return self._filler.claim() if self._audited else None
