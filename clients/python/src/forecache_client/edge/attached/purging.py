"""Purges an attached server, and removes what it stores again and should not."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from forecache_client import Plan
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.rewrites import Rewrites
from forecache_client.edge.attached.strays import MOST_IDS, Strays
from forecache_client.edge.attached.verification import Verifier, selectors_of
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Mode
from forecache_client.edge.workers import IDLE_SECONDS, Workers
from forecache_client.traffic import limits
from forecache_client.traffic.ids import file_of, is_id

# After a sweep, rest this many times as long as it took.
SWEEP_REST = 20
# Look for late arrivals each time that the latest purge has grown older by this share.
ARRIVALS_REST = 0.1
# How long it holds that the agent can remove copies, and that it cannot.
ABLE_SECONDS, UNABLE_SECONDS = 60.0, 2.0


class AttachedPurges:
    def __init__(self, settings: Settings, workers: Workers):
        self._settings, self._stopping = settings, workers.stopping
        self._purger = SERVERS[settings.server].purger(settings.cache_folder, *settings.found.keys)
        self._rewrites, self._strays = Rewrites(), Strays()
        self._verifier = Verifier(self._purger, self._rewrites, self._abandon)
        # Keeps a sweep from removing the new copy that explains a witness's hit.
        self._purging = threading.Lock()
        self._requester: Requester | None = None
        self._plan: Plan | None = None
        self._mode: Mode = "shadow"
        # Of a page that keeps failing: when each purge was first tried, or None once it is done.
        self._tried: dict[tuple[str, float], float | None] = {}
        self._replies: deque[tuple[str, Entry, bool]] = deque(maxlen=MOST_IDS)
        self._has_copies = self._is_able = False
        self._ability_ends = self._arrivals_checked = 0.0
        self._sweep_failure: str | None = None
        workers.add("purge", "sweep", self._sweep)
        self._removing = workers.add("upkeep", "remove", self._remove_replies)

    def follow(self, requester: Requester, plan: Plan, mode: Mode) -> None:
        self._requester, self._plan, self._mode = requester, plan, mode

    def describe(self) -> dict[str, Any]:
        """Its part of the agent's report."""
        plan, returning = self._plan, self._strays.returning(time.time())
        banned = [pair for pair in returning if plan and plan.bans(pair[0])]
        report = {"returning_bans": dict(banned[: limits.EDGE_RETURNING_BANS]), "purge_failure": self._sweep_failure}
        return {field: value for field, value in report.items() if value}

    def can_remove(self) -> bool:
        """Whether the agent is able to remove a copy from this server."""
        if time.monotonic() >= self._ability_ends:
            has_copies = self._has_copies
            try:
                self._purger.check(has_copies)
                self._is_able = True
            except (PurgeError, OSError):
                self._is_able = False
            self._ability_ends = time.monotonic() + (ABLE_SECONDS if self._is_able and has_copies else UNABLE_SECONDS)
        return self._is_able

    def remove_reply(self, name: str, line: Entry, errors_only: bool) -> None:
        """Queues the removal of what the agent's own request, whose line this is, has stored."""
        # A plain hit has stored nothing: that copy is a viewer's.
        if line.cache_status not in ("HIT", "UPDATING", "BYPASS", "") or line.is_refreshed:
            self._replies.append((name, line, errors_only))
            self._removing.wake()

    def purge(self, purge: Purge) -> None:
        """Raises `PurgeError` if the server still has an old copy."""
        assert self._requester is not None
        requester, began = self._requester, time.time()
        objects, prefixes = self._left_of(purge.objects), self._left_of(purge.prefixes)
        files = Purge({file_of(name): until for name, until in objects.items()}, prefixes)
        self._strays.note_purge(files, began)
        known = self._known_copies(requester, files)
        with self._purging:
            stale = self._verifier.purge(requester, files, known, began)
        if stale:
            # Others of a witness's folder may have failed with it.
            folders = tuple(file_of(name).rpartition("/")[0] + "/" for name in stale)
            for name, until in {**purge.objects, **purge.prefixes}.items():
                is_doubted = name.startswith(folders) or any(folder.startswith(name) for folder in folders)
                first = self._tried.get((name, until), min(until, began))
                self._tried[name, until] = first if is_doubted else None
            raise PurgeError(f"the server still has the old {stale[0][:120]}: {self._purger.advice}")
        self._tried.clear()
        self._forget(requester, known)
        # nginx dates a fetch to the second, so only one in a later second is sure to be kept.
        self._stopping.wait(math.ceil(began) - time.time())

    def see(self, name: str, entry: Entry) -> None:
        """Takes each line that went through the cache, the agent's own too, under the requester's lock."""
        self._has_copies |= entry.is_cached
        if not is_id(name):
            return
        if entry.uri and self._requester and (entry.uri != entry.url.partition(b"?")[0] or self._requester.ids.drop):
            selector = Selector.of(name, False, self._requester.ids)
            self._rewrites.learn(selector, replace(selector, path=entry.uri))
        if self._mode != "shadow":
            file = file_of(name)
            self._strays.see(file, entry, bool(self._plan and self._plan.bans(name)), name != file)

    def _left_of(self, listed: Mapping[str, float]) -> dict[str, float]:
        """A retry spares the new copies that viewers have fetched since the first try."""
        left = {name: self._tried.get((name, until), until) for name, until in listed.items()}
        return {name: until for name, until in left.items() if until is not None}

    def _abandon(self, name: str) -> None:
        self._strays.note_purge(Purge({file_of(name): math.inf}, {}), time.time())

    def _remove_replies(self) -> float:
        while self._replies and self._requester:
            name, line, errors_only = self._replies[0]
            self._purger.remove_reply(Selector.of(name, False, self._requester.ids), line, errors_only)
            self._replies.popleft()
        return IDLE_SECONDS

    def _sweep(self) -> float:
        if (requester := self._requester) is None or self._mode == "shadow":
            return self._settings.interval_seconds
        with self._purging:
            started, names = time.monotonic(), self._strays.take(time.time())
            try:
                self._remove_arrivals(requester)
                self._remove_strays(requester, names)
            except (PurgeError, OSError) as error:
                self._strays.give_back(names)
                self._sweep_failure = str(error)
                raise
        self._sweep_failure = None
        return max(self._settings.interval_seconds, SWEEP_REST * (time.monotonic() - started))

    def _remove_strays(self, requester: Requester, names: set[str]) -> None:
        if not (names and self._plan):
            return
        # A banned prefix is removed as such, so that Varnish gets the same ban each time, and keeps only the last.
        prefixes = tuple(one for one in self._plan.banned_prefixes if any(name.startswith(one) for name in names))
        objects = (name for name in names if not name.startswith(prefixes))
        strays = Purge(dict.fromkeys(objects, math.inf), dict.fromkeys(prefixes, math.inf))
        self._purger.remove(self._rewrites.spell(selectors_of(strays, requester.ids)))
        self._forget(requester, self._known_copies(requester, Purge(dict.fromkeys(names, math.inf), {})))

    def _remove_arrivals(self, requester: Requester) -> None:
        """The line of a fetch comes only when its viewer has all of it, which can be long after it is stored."""
        now = time.time()
        purges = self._strays.purges(now)
        if not purges or now - self._arrivals_checked < ARRIVALS_REST * (now - purges[-1][0]):
            return
        selectors = {
            selector: min(began, until)
            for began, purge in purges
            for selector, until in selectors_of(purge, requester.ids).items()
        }
        self._purger.remove_arrivals(self._rewrites.spell(selectors), max(self._arrivals_checked, purges[0][0]))
        self._arrivals_checked = now

    @staticmethod
    def _known_copies(requester: Requester, files: Purge) -> dict[str, int]:
        """With their sizes."""
        with requester.lock:
            copies = requester.scheduler.recency.copies
            names = list(copies if files.prefixes or requester.ids.slice or requester.has_variants else files.objects)
        return {name: copy.size for name in names if files.covers(file_of(name)) and (copy := copies.get(name))}

    @staticmethod
    def _forget(requester: Requester, names: Iterable[str]) -> None:
        with requester.lock:
            for name in names:
                requester.scheduler.forget(name)
