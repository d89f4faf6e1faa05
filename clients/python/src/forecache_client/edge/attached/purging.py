"""Purges an attached server, and removes what it stores again and should not."""

import math
import threading
import time
from collections import deque
from typing import Any

from forecache_client import Plan
from forecache_client.edge.attached.connection import Server
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.ids import SLICE, IdRule
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Mode
from forecache_client.edge.workers import Workers

# A fetch that began before a purge is looked out for this long.
LONGEST_FETCH_SECONDS = 3600.0
MOST_PURGES_KEPT = 64
MOST_STRAYS = 10_000
# After a sweep, rest this many times as long as it took.
SWEEP_REST = 20
ABILITY_SECONDS = 60.0


class AttachedPurges:
    def __init__(self, settings: Settings, server: Server, workers: Workers):
        self._settings, self._server = settings, server
        self.purger = SERVERS[settings.server].purger(settings.cache_folder, settings.cache_key)
        self._purging = threading.Lock()
        self._requester: Requester | None = None
        self._plan: Plan | None = None
        self._mode: Mode = "shadow"
        # Each with the times at which it began and ended; and the ids that the server has stored since, and should not.
        self._recent_purges: deque[tuple[float, float, Purge]] = deque(maxlen=MOST_PURGES_KEPT)
        self._strays: set[str] = set()
        self._replies: deque[tuple[str, Entry, bool]] = deque(maxlen=MOST_STRAYS)
        self._ability = (-math.inf, False)
        workers.add("sweep", self._sweep)
        self._wake_remover = workers.add("remove-replies", self._remove_replies)

    def can_remove(self) -> bool:
        """Whether the agent is able to remove a copy from this server."""
        if time.monotonic() - self._ability[0] > ABILITY_SECONDS:
            try:
                self.purger.remove_errors([Selector.of("/forecache-trial", False, IdRule())], time.time())
                self._ability = (time.monotonic(), True)
            except PurgeError:
                self._ability = (time.monotonic(), False)
        return self._ability[1]

    def remove_reply(self, name: str, line: Entry, errors_only: bool) -> None:
        """Queues the removal of what the agent's own request, whose line this is, has stored."""
        self._replies.append((name, line, errors_only))
        self._wake_remover.set()

    def _remove_replies(self) -> float:
        while self._replies and self._requester:
            name, line, errors_only = self._replies[0]
            selector = Selector.of(name, False, self._requester.ids)
            if errors_only:
                self.purger.remove_errors([selector], line.started)
            else:
                self.purger([(selector, math.inf)])
            self._replies.popleft()
        return ABILITY_SECONDS

    def follow(self, requester: Requester, plan: Plan, mode: Mode) -> None:
        self._requester, self._plan, self._mode = requester, plan, mode

    def describe(self) -> dict[str, Any]:
        """Its part of the agent's report."""
        return {}

    def purge(self, purge: Purge) -> None:
        assert self._requester is not None
        requester, began = self._requester, time.time()
        selectors = [(Selector.of(name, False, requester.ids), until) for name, until in purge.objects.items()]
        selectors += [(Selector.of(name, True, requester.ids), until) for name, until in purge.prefixes.items()]
        with self._purging:
            self.purger(selectors)
        files = Purge({_file_of(name): until for name, until in purge.objects.items()}, purge.prefixes)
        with requester.lock:
            self._recent_purges.append((began, time.time(), files))
            copies = requester.scheduler.recency.copies
            known = list(copies if purge.prefixes or requester.ids.slice else purge.objects)
        gone = [name for name in known if files.covers(name) or files.covers(_file_of(name))]
        with requester.lock:
            for name in gone:
                requester.scheduler.forget(name)

    def see(self, name: str, entry: Entry) -> None:
        """Takes each line that went through the cache, the agent's own too, under the requester's lock."""
        if not entry.hit and self._is_stray(name, entry) and len(self._strays) < MOST_STRAYS:
            self._strays.add(_file_of(name))

    def _is_stray(self, name: str, entry: Entry) -> bool:
        if self._mode == "shadow":
            return False
        if self._plan and self._plan.bans(name):
            return True
        if not self._recent_purges or entry.started >= self._recent_purges[-1][1]:
            return False
        overlapping = (
            purge for began, ended, purge in self._recent_purges if entry.started < ended and began < entry.time
        )
        return any(purge.covers(name) or purge.covers(_file_of(name)) for purge in overlapping)

    def _sweep(self) -> float:
        if not (self._strays and self._requester) or self._mode == "shadow":
            return self._settings.interval_seconds
        started = time.monotonic()
        with self._requester.lock:
            strays = set(self._strays)
        self.purge(Purge(dict.fromkeys(strays, time.time() + LONGEST_FETCH_SECONDS), {}))
        with self._requester.lock:
            self._strays -= strays
        return max(self._settings.interval_seconds, SWEEP_REST * (time.monotonic() - started))


def _file_of(name: str) -> str:
    return name.partition(SLICE)[0]
