"""The rates and the concurrency that an attached agent keeps to. Only its line says whether a request was a fetch."""

import threading
import time

from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.filling.concurrency import ConcurrencyLimit
from forecache_client.edge.filling.rate_limit import RateLimit
from forecache_client.edge.settings import Settings

RECHECK_SECONDS = 0.05


class Pace:
    """Each wait returns False if the agent is stopping."""

    def __init__(self, settings: Settings, stopping: threading.Event):
        self.stopping, self.concurrency = stopping, ConcurrencyLimit(settings.fill_workers)
        # A fill that turns out to be a hit is given back. The burst lets a new agent take over a warm cache quickly.
        self._fills, self._bandwidth = RateLimit(settings.fills_per_second, 0.25), RateLimit(settings.fill_rate, 0.25)
        # Late touches count toward the rate of fills, but a large fill must not hold up the touches.
        self._touches, self._late_bandwidth = RateLimit(settings.touches_per_second), RateLimit(settings.fill_rate, 1.0)

    def wait_for_fill(self) -> bool:
        return not self.stopping.wait(self._fills.reserve(1, time.monotonic())) and self._wait_out(self._bandwidth)

    def wait_for_touches(self) -> bool:
        return self._wait_out(self._touches) and self._wait_out(self._late_bandwidth)

    def note_touches(self, count: int) -> None:
        self._touches.reserve(count, time.monotonic())

    def note_bytes(self, fill: SentRequest, size: int) -> None:
        """A fill's reply has at least that many."""
        if size > fill.size:
            if not fill.entry:
                self._bandwidth.reserve(size - fill.size, time.monotonic())
            fill.size = size

    def settle(self, asked: SentRequest, is_fetch: bool) -> None:
        if asked.wants_body:
            self._fills.settle(0 if is_fetch else -1)
            self._bandwidth.settle(-asked.size)
        elif asked.origin_bytes:
            self._late_bandwidth.reserve(asked.origin_bytes, time.monotonic())
        self._bandwidth.reserve(asked.origin_bytes, time.monotonic())

    def _wait_out(self, limit: RateLimit) -> bool:
        """A debt is looked at again and again, since the log may cancel it."""
        while (debt := limit.reserve(0, time.monotonic())) > 0:
            if self.stopping.wait(min(debt, RECHECK_SECONDS)):
                return False
        return True
