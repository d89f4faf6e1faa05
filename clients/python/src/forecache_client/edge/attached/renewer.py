"""Fetches each object that the plan lists under `renew` again, just as the server's copy expires.

Any other is left alone once it has expired, until a viewer asks for it: a touch would fetch it for nobody.
"""

import heapq
import math
import time
from collections.abc import Mapping
from functools import partial

from forecache_client.edge.attached.requester import PATIENCE_SECONDS, Requester
from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.queue import Job
from forecache_client.edge.filling.renewals import MARGIN_SECONDS, REFUSED_SECONDS, retry_seconds
from forecache_client.edge.filling.served import kind_of
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.recent import Recent
from forecache_client.traffic.logs.lifetimes import FETCHES, SLACK_SECONDS


class Renewer:
    """Hold the requester's lock for all but `claim`."""

    def __init__(self, requester: Requester):
        self._requester = requester
        self._lifetimes: Mapping[str, float] = {}
        # When each was fetched, and when it expires by its headers.
        self._copies: Recent[tuple[float, float]] = Recent()
        # The kinds of which a hit has shown that the server does not go by the headers.
        self._overridden: Recent[None] = Recent(REFUSED_SECONDS)
        # Each with the fetch that it is to follow, by which one that is outdated is known.
        self._due: list[tuple[float, str, float]] = []
        # By kind, whether the edge itself has refused it to a request with no token, or else the origin.
        self._refused: Recent[bool] = Recent(REFUSED_SECONDS)

    def follow(self, lifetimes: Mapping[str, float]) -> None:
        before, self._lifetimes = self._lifetimes, lifetimes
        for name in () if lifetimes is before else lifetimes.keys() - before.keys():
            self._schedule(name)

    def see(self, name: str, entry: Entry) -> None:
        """Takes the agent's own lines too."""
        if entry.is_cached and (entry.cache_status in FETCHES or entry.is_refreshed):
            self._copies.note(name, 0, (entry.time, entry.time + (entry.line.lifetime or math.inf)))
            self._schedule(name)
        elif entry.cache_status == "HIT" and entry.started > self._expiry(name) + SLACK_SECONDS:
            self._overridden.note(kind_of(name), entry.time)

    def has_lapsed(self, name: str) -> bool:
        """Whether its copy has expired, and nobody has wanted it again."""
        now = time.time()
        if now < self._expiry(name) or self._overridden.has(kind_of(name), now):
            return False
        return not self._requester.permissions.is_pinned(name)

    @property
    def next_due(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def claim(self) -> Job | None:
        with self._requester.lock:
            while self.next_due <= (now := time.time()):
                _, name, fetched = heapq.heappop(self._due)
                is_current = name in self._lifetimes and self._fetched(name) == fetched
                if is_current and self._refused.get(kind_of(name), now) is not False:
                    return partial(self._renew, name, fetched)
        return None

    def _fetched(self, name: str) -> float | None:
        return copy[0] if (copy := self._copies.get(name, 0)) else None

    def _expiry(self, name: str) -> float:
        return copy[1] if (copy := self._copies.get(name, 0)) else math.inf

    def _schedule(self, name: str) -> None:
        if name in self._lifetimes and (fetched := self._fetched(name)):
            due = fetched + self._lifetimes[name]
            if self._requester.driver.expires_by_second:
                due = math.ceil(math.floor(fetched) + self._lifetimes[name])
            heapq.heappush(self._due, (due + MARGIN_SECONDS, name, fetched))

    def _renew(self, name: str, fetched: float) -> None:
        """It has no token unless the edge checks that itself, since the origin would get no chance to refuse others."""
        requester, asked = self._requester, SentRequest("renewal", name, has_viewer=True)
        try:
            with requester.lock:
                viewer = requester.viewers.of(name) if self._refused.get(kind_of(name), time.time()) else None
                viewer = viewer or requester.viewers.anonymous(name)
            reply = requester.ask(asked, viewer, lambda _: lambda _: requester.pace.progress())
        except ObjectError:
            return
        requester.pace.leave_place()
        line = requester.wait_for_line(asked, PATIENCE_SECONDS)
        with requester.lock:
            if line and 300 <= reply.status < 500 and reply.status not in (304, 404, 410):
                self._refused.note(kind_of(name), time.time(), line.is_edges_own)
            elif line and line.is_cached:
                requester.scheduler.move(name, None, time.time())
                if line.hit and self._fetched(name) == fetched and name in self._lifetimes:
                    heapq.heappush(self._due, (time.time() + retry_seconds(self._lifetimes[name]), name, fetched))
