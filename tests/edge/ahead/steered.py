"""A real server under the agent's workers, which run in this process with rules written by hand and no service."""

import threading
from contextlib import ExitStack, contextmanager

from edge.ordinary import LOG_IDS, OrdinaryNginx, OrdinaryVarnish, TokenOrigin
from edge.origin import Origin
from edge.rig import open_folder
from edge.site import agent_command
from forecache_client import CachePlan, Plan, ReadAheadRules
from forecache_client.core.plans import Selection
from forecache_client.edge.ahead.reader import ReadAhead
from forecache_client.edge.attached.steering import AttachedSteering
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.filling.queue import RequestQueue
from forecache_client.edge.reading.feed import LogFeed
from forecache_client.edge.settings import read_settings
from forecache_client.edge.workers import Workers
from forecache_client.edge.zones.steering import ZoneSteering
from forecache_client.traffic.ids import IdRule
from servers import eventually

CAPACITY = 8 << 20
SEQUENCES = [{"pattern": pattern, "step": 1, "ahead": [1]} for pattern in ("*/*/*_{n}.ts", "*/*/*={n}")]
NO_LIMITS = {"slot_seconds": 1e9, "bytes_per_slot": None, "windows": None}


class Rig:
    """Paths stand for ids, URLs and the origin's names alike."""

    def __init__(self, edge, origin, ids, without, more_flags):
        self.edge, self.origin, self.is_attached = edge, origin, hasattr(edge, "flags")
        self.host = "a.example" if self.is_attached else ""
        command = agent_command(edge, "http://127.0.0.1:1", "site", "ams", *getattr(edge, "flags", ()))
        flags = [str(flag) for flag in (*command[3:], *more_flags)]
        if without:
            del flags[flags.index(without) : flags.index(without) + 2]
        edge.folder.mkdir(exist_ok=True)
        settings, self.workers = read_settings(flags), Workers()
        self.config = CacheConfig(CAPACITY, False, False, "ams", 30, IdRule.of(ids) if self.host else IdRule())
        self.sent = self.heard = 0
        self.queue = RequestQueue(settings, self.workers)
        self.steering = (AttachedSteering if self.is_attached else ZoneSteering)(settings, self.workers, self.queue)
        self.ahead = ReadAhead("ams", self.queue, self.steering)
        feed = LogFeed(settings.log, 0, (self.steering.see, self.ahead.see, self._hear), self.queue.is_fetching)
        feed.config = self.config
        self.workers.add("log", "read", feed.read)
        self.follow()

    def follow(self, mode="live", banned=(), reactive=CAPACITY, planned=(), pinned=(), renew=(), **limits):
        rules = {"sequences": SEQUENCES, "openings": {}, "hints": True, "limits": NO_LIMITS | limits}
        objects = {self.host + path: 1.0 for path in (*planned, *pinned)}
        extra = {"renew": {self.host + path: seconds for path, seconds in renew}}
        caches = {"ams": CachePlan(objects, reactive, extra, Selection(frozenset(self.host + path for path in pinned)))}
        banned = frozenset(self.host + path for path in banned)
        plan = Plan(1, "v", caches, {}, {}, banned, {}, (), ReadAheadRules.read(rules))
        self.steering.follow(mode, self.config, plan)
        self.ahead.follow(mode, self.config, plan)

    def _hear(self, entries):
        self.heard += sum(not entry.agent for entry in entries)
        return 0.0

    def get(self, path, **headers):
        self.sent += 1
        if self.is_attached:
            return self.edge.get(self.host + path, **headers)
        return self.edge.get(path, headers)

    def asked(self, path):
        names = [each[0] if self.is_attached else each[1] for each in self.origin.asked]
        return names.count(self.host + path)

    def wait(self, counter, least):
        eventually(lambda: self.ahead.describe()[f"read_ahead_{counter}"] >= least, 10)

    def settle(self):
        """Waits until each planned object is held or has failed, and returns the reasons by path."""
        report = eventually(
            lambda: (found := self.steering.describe())["missing"] == len(found["failed"]) and found, 30
        )
        return {name.removeprefix(self.host): reason for name, reason in report["failed"].items()}

    def drain(self):
        """Waits until the agent has heard of all that was asked, and has nothing left to do about it."""
        eventually(lambda: self.heard >= self.sent, 10)
        eventually(
            lambda: (
                not (
                    self.ahead._queue
                    or self.ahead._source.has_work
                    or self.ahead._following._held
                    or self.queue.pace._fetching
                )
            ),
            10,
        )


@contextmanager
def running(kind, ids=LOG_IDS, without=None, flags=(), **more):
    is_attached = kind in (OrdinaryNginx, OrdinaryVarnish)
    with open_folder() as root, ExitStack() as stack:
        origin = stack.enter_context(TokenOrigin() if is_attached else Origin())
        rig = Rig(stack.enter_context(kind(root / "ams", origin, CAPACITY, **more)), origin, ids, without, flags)
        thread = threading.Thread(target=rig.workers.run, args=(3,))
        thread.start()
        try:
            eventually(lambda: is_attached or rig.steering._audited, 10)
            yield rig
        finally:
            rig.workers.stopping.set()
            thread.join()
        assert rig.workers.fatal is None
