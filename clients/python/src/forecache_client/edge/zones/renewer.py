"""Fetches each object that the plan lists under `renew` again, just as the server's copy expires."""

import heapq
import threading
import time
from collections.abc import Mapping
from functools import partial

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.filling.renewals import MARGIN_SECONDS, REFUSED_SECONDS, retry_seconds
from forecache_client.edge.servers.interface import ZoneServer
from forecache_client.edge.zones.filler import Filler
from forecache_client.edge.zones.keys import key_of, usable_key


class Renewer:
    """Each listed object is either `_due` once, or being renewed."""

    def __init__(self, server: ZoneServer, filler: Filler, queue: RequestQueue):
        self._server, self._filler, self._pace, self._lock = server, filler, queue.pace, threading.Lock()
        self._lifetimes: Mapping[str, float] = {}
        self._due: list[tuple[float, str]] = []
        self._scheduled: set[str] = set()
        self._source = queue.add("renew", self._claim, places=queue.pace.places_ahead)

    def follow(self, lifetimes: Mapping[str, float]) -> None:
        with self._lock:
            self._lifetimes = lifetimes
            for name in filter(usable_key, lifetimes.keys() - self._scheduled):
                self._scheduled.add(name)
                heapq.heappush(self._due, (0.0, name))

    def wake_if_due(self) -> float:
        """Returns the seconds until the next is due."""
        with self._lock:
            seconds = self._due[0][0] - time.time() if self._due else REFUSED_SECONDS
        if seconds <= 0:
            self._source.wake()
        return seconds

    def _claim(self) -> Job | None:
        with self._lock:
            while self._due and self._due[0][0] <= time.time():
                name = heapq.heappop(self._due)[1]
                if name in self._lifetimes:
                    return partial(self._renew, name, self._lifetimes[name])
                self._scheduled.remove(name)
        return None

    def _renew(self, name: str, lifetime: float) -> None:
        key, until = key_of(name), 0.0
        try:
            if (until := self._server.fresh_until(key, lifetime)) > time.time():
                self._pace.refund_fetch()
            else:
                self._filler.renew(name)
                until = self._server.fresh_until(key, lifetime)
        except ObjectError:
            until = time.time() + REFUSED_SECONDS
        finally:
            due = until + MARGIN_SECONDS if until > time.time() else time.time() + retry_seconds(lifetime)
            with self._lock:
                heapq.heappush(self._due, (due, name))
