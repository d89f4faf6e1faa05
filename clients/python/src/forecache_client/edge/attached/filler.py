"""Fills each planned object that the cache lacks, within the room, and backs off from what fails."""

import time
from functools import partial
from itertools import islice

from forecache_client.edge.attached.fetcher import Fetcher
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.errors import ObjectError, TooLargeError
from forecache_client.edge.filling.queue import Job

RETRIES_AT_A_TIME = 5000


class Filler:
    def __init__(self, requester: Requester, fetcher: Fetcher):
        self._requester, self._fetcher, self._scheduler = requester, fetcher, requester.scheduler
        self._under_way: set[str] = set()

    def claim(self) -> Job | None:
        with self._requester.lock:
            return None if (name := self._claim()) is None else partial(self._fill, name)

    def _fill(self, name: str) -> None:
        requester, scheduler = self._requester, self._scheduler
        try:
            self._fetcher.fetch_planned(name)
            with requester.lock:
                copy = scheduler.recency.copies.get(name)
                if copy and name in scheduler.missing and requester.backoff.allows(name, time.monotonic()):
                    if not scheduler.has_room(copy.disk):
                        requester.backoff.note(name, TooLargeError(copy.size))
                    scheduler.adopt(name)
        except ObjectError as error:
            requester.fail(name, error)
        finally:
            with requester.lock:
                self._under_way.discard(name)

    def retry(self) -> None:
        """Queues again what had to wait: for its backoff, for room, or for the server. Hold the lock."""
        if not self._scheduler.to_fill and self._scheduler.has_room(0):
            self._scheduler.to_fill.extend(islice(self._scheduler.missing, RETRIES_AT_A_TIME))

    def _claim(self) -> str | None:
        scheduler, now = self._scheduler, time.monotonic()
        while scheduler.to_fill:
            name = scheduler.to_fill.popleft()
            if name in scheduler.missing and name not in self._under_way and self._requester.backoff.allows(name, now):
                copy = scheduler.recency.copies.get(name)
                if not scheduler.adopt(name) and scheduler.has_room(copy.disk if copy else scheduler.disk_of(0)):
                    self._under_way.add(name)
                    return name
        return None
