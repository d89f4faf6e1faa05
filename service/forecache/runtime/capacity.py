"""Keeps a deployment's estimate for other capacities, so that those who poll it do not have it worked out each time."""

import time
from typing import Any

from forecache.control.capacity.curve import capacity_curve
from forecache.control.network import Network
from forecache.runtime.storage.journal import Journal

# Once an estimate takes this long, it serves for so many times as long as it took.
SLOW_SECONDS = 0.05
REST = 20


class CapacityEstimate:
    def __init__(self, journal: Journal):
        self._journal = journal
        self._latest: tuple[Network, dict[str, Any]] | None = None
        self._good_until = 0.0

    def current(self) -> dict[str, Any]:
        """One thread at a time may ask."""
        journal = self._journal
        if self._latest and self._latest[0] is journal.controller.network and time.monotonic() < self._good_until:
            return self._latest[1]
        with journal.lock:
            window = journal.sample.window(journal.controller.state, journal.controller.network)
        started = time.thread_time()
        self._latest = window.network, capacity_curve(window)
        took = time.thread_time() - started
        self._good_until = time.monotonic() + REST * took if took > SLOW_SECONDS else 0.0
        return self._latest[1]
