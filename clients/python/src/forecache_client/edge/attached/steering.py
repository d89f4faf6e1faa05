"""The duties of an attached agent, and what passes between them."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from itertools import islice
from typing import Any

from forecache_client import Plan
from forecache_client.edge.attached.addresses import Addresses
from forecache_client.edge.attached.asker import Asker
from forecache_client.edge.attached.connection import Connection, Server
from forecache_client.edge.attached.holder import Holder, Use
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.servers import SERVERS
from forecache_client.edge.duties import Duties
from forecache_client.edge.errors import ServerDownError, SetupError
from forecache_client.edge.filling.gate import MOST_STALLED
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.follower import Follower
from forecache_client.edge.reading.ids import SLICE
from forecache_client.edge.reading.rows import objects_of
from forecache_client.edge.settings import Settings
from forecache_client.edge.steering import Mode
from forecache_client.edge.terms import Terms

log = logging.getLogger(__name__)

# The log is read this often, whatever --interval-seconds says: what arrives meanwhile must fit in the margin.
WATCH_SECONDS = 0.02
REVIEW_SECONDS = 1.0
TOUCHERS = 3
IDLE_SECONDS = 3600.0
# A fetch that began before a purge is looked out for this long.
LONGEST_FETCH_SECONDS = 3600.0
MOST_PURGES_KEPT = 64
MOST_STRAYS = 10_000
# After a sweep, rest this many times as long as it took.
SWEEP_REST = 20
# The service's limits.
MOST_FAILED = 100
MOST_SIZES = 10_000


class AttachedSteering:
    def __init__(self, settings: Settings, duties: Duties):
        self._settings, self._stopping = settings, duties.stopping
        self._server, self._traits = Server(settings.agent_url), SERVERS[settings.server]
        self._purger, self._purging = self._traits.purger(settings), threading.Lock()
        self._follower = Follower(settings.log)
        self._follower.start_near_end()
        self._asker: Asker | None = None
        self._terms: Terms | None = None
        self._plan: Plan | None = None
        self._mode: Mode = "shadow"
        self._reviewed = 0.0
        # Each with the times at which it began and ended; and the ids that the server has stored since, and should not.
        self._recent_purges: deque[tuple[float, float, Purge]] = deque(maxlen=MOST_PURGES_KEPT)
        self._strays: set[str] = set()
        duties.add("watch", self._watch)
        duties.add("sweep", self._sweep)
        self._wake_touchers = [
            duties.add("touch", partial(self._touch, Connection(self._server))) for _ in range(TOUCHERS)
        ]
        self._wake_fillers = [
            duties.add("fill", partial(self._fill, Connection(self._server)))
            for _ in range(settings.fill_workers + MOST_STALLED)
        ]

    def check(self, terms: Terms) -> None:
        if terms.ids.host and any(name.lower() == "host" for name, _ in self._settings.fill_headers):
            raise SetupError("--fill-header: cannot give a Host, since the deployment's ids hold their own")

    def ping(self) -> None:
        try:
            self._server.connect().close()
        except ServerDownError:
            self._lose_track()
            raise

    def follow(self, mode: Mode, terms: Terms, plan: Plan) -> None:
        settings, last = self._settings, self._terms
        asker = self._asker
        if (
            not asker
            or not last
            or (last.capacity, last.counts_objects, last.ids) != (terms.capacity, terms.counts_objects, terms.ids)
        ):
            holder = Holder(terms, self._traits, settings.touches_per_second)
            addresses = Addresses(terms.ids, self._server.host, settings.fill_headers, settings.fill_query)
            former, asker = asker, Asker(settings, self._stopping, holder, addresses, terms.ids)
            if former:
                asker.tally = former.tally
        with asker.lock:
            asker.holder.aim(plan.caches[settings.cache].objects if mode == "live" else NOTHING)
        self._asker, self._terms, self._plan, self._mode = asker, terms, plan, mode

    def purge(self, purge: Purge) -> None:
        assert self._asker is not None
        asker, began = self._asker, time.time()
        selectors = [(Selector.of(name, False, asker.ids), until) for name, until in purge.objects.items()]
        selectors += [(Selector.of(name, True, asker.ids), until) for name, until in purge.prefixes.items()]
        with self._purging:
            self._purger(selectors)
        files = Purge({_file_of(name): until for name, until in purge.objects.items()}, purge.prefixes)
        with asker.lock:
            self._recent_purges.append((began, time.time(), files))
            known = list(asker.holder.recency.copies) if purge.prefixes or asker.ids.slice else list(purge.objects)
        gone = [name for name in known if files.covers(name) or files.covers(_file_of(name))]
        with asker.lock:
            for name in gone:
                asker.holder.forget(name)

    def describe(self) -> dict[str, Any]:
        asker, plan = self._asker, self._plan
        if asker is None or plan is None:
            return {"attached": True, "fill_bytes": 0, "sizes": {}}
        waiting, suspended = asker.backoff.waiting(), asker.backoff.suspended()
        with asker.lock:
            holder = asker.holder
            return asdict(asker.tally) | {
                "attached": True,
                "version": plan.version,
                "objects": holder.held_count,
                "bytes": holder.held_bytes,
                "missing": len(holder.missing) + sum(name not in holder.missing for name in waiting),
                "extra": 0,
                "fill_failures": asker.backoff.count,
                "failed": {name: failure.reason for name, failure in islice(waiting.items(), MOST_FAILED)},
                "suspended": suspended,
                "sizes": dict(islice(asker.learned_sizes.items(), MOST_SIZES)),
                "least_reactive": holder.least_reactive(),
                "surplus": holder.surplus(),
                "usable_capacity": holder.turnover.depth,
                "turnover_seconds": holder.turnover_seconds(),
            }

    def acknowledge(self, report: Mapping[str, Any]) -> None:
        if asker := self._asker:
            with asker.lock:
                for name in report["sizes"]:
                    asker.learned_sizes.pop(name, None)

    def _watch(self) -> float:
        if (asker := self._asker) is None:
            self._follower.watch()
            return WATCH_SECONDS
        lines, now = self._follower.read(), time.time()
        is_review = time.monotonic() - self._reviewed >= REVIEW_SECONDS
        with asker.lock:
            for line in lines:
                # The duty that reports the requests counts the bad lines.
                with suppress(ValueError):
                    self._see(asker, Entry.parse(line), now)
            if is_review:
                self._reviewed = time.monotonic()
                asker.holder.turnover.update()
                asker.retry()
            if lines or is_review:
                asker.holder.advance(now)
        self._wake(asker)
        return 0.0 if self._follower.is_behind else min(WATCH_SECONDS, self._settings.interval_seconds)

    def _see(self, asker: Asker, entry: Entry, now: float) -> None:
        if entry.agent and (name := asker.hear(entry, now)):
            if not entry.hit:
                self._note_fetch(name, entry)
            return
        if not entry.is_cached:
            return
        found: bool | None = entry.cache_status != "MISS"
        hit: bool | None = entry.hit
        spell = partial(asker.addresses.spelling, entry.host, entry.url)
        for name, size in objects_of(entry, asker.ids):
            asker.holder.see(Use(name, size or entry.origin_bytes, entry.started, entry.time, found, hit), spell)
            if not hit:
                self._note_fetch(name, entry)
            found = hit = None

    def _note_fetch(self, name: str, entry: Entry) -> None:
        if self._is_stray(name, entry) and len(self._strays) < MOST_STRAYS:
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
        if not (self._strays and self._asker) or self._mode == "shadow":
            return self._settings.interval_seconds
        started = time.monotonic()
        with self._asker.lock:
            strays = set(self._strays)
        self.purge(Purge(dict.fromkeys(strays, time.time() + LONGEST_FETCH_SECONDS), {}))
        with self._asker.lock:
            self._strays -= strays
        return max(self._settings.interval_seconds, SWEEP_REST * (time.monotonic() - started))

    def _wake(self, asker: Asker) -> None:
        """Only as many threads as there is work for, and the same ones each time, which have their connections."""
        for wake in self._wake_touchers[: -(-len(asker.holder.to_touch) // asker.batch)]:
            wake.set()
        if asker.holder.to_fill:
            for wake in self._wake_fillers[: asker.fillers_wanted()]:
                wake.set()

    def _touch(self, connection: Connection) -> float:
        return 0.0 if self._asker and self._asker.touch(connection) else IDLE_SECONDS

    def _fill(self, connection: Connection) -> float:
        return 0.0 if self._asker and self._asker.fill(connection) else IDLE_SECONDS

    def _lose_track(self) -> None:
        """A server that was down may be empty. Fills find out at the origin's pace, where touches would all at once."""
        if asker := self._asker:
            with asker.lock:
                asker.holder.turnover.forget()
                for name in list(asker.holder.recency.copies):
                    asker.holder.forget(name)


NOTHING: Mapping[str, float] = {}


def _file_of(name: str) -> str:
    return name.partition(SLICE)[0]
