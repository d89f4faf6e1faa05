"""A bounded sample of the requests: all those for the objects whose hash is under a threshold, as in SHARDS.

When it is full, it halves its rate if it has objects to spare. If not, the older half of its requests stop counting,
and only the order in which they would have left an LRU is kept.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecache.control.capacity.distances import last_uses, previous_uses
from forecache.control.capacity.routing import Routing
from forecache.control.network import Network
from forecache.core.model.routing import mix
from forecache.core.scoring.sampling import take_sample
from forecache.core.state import State

FACTORS = (0.25, 0.5, 1, 1.5, 2, 4, 8, 16)
# The rows that count, and the objects that are remembered beside them.
ROWS = 1 << 17
OBJECTS = 1 << 15
# A batch is taken in pieces, so that the sample is never much over its size.
PIECE = ROWS // 8
# A row whose `count` is 0 only warms the caches up.
ROW = np.dtype([("salt", "u8"), ("size", "f8"), ("count", "f4"), ("location", "i2")], align=True)


@dataclass(frozen=True)
class Window:
    """A copy of the sample. `totals` has the requests and the bytes of each location, sampled or not."""

    rows: np.ndarray
    rate: float
    totals: np.ndarray
    routing: Routing
    network: Network


class TrafficSample:
    def __init__(self) -> None:
        self._start({})

    def _start(self, locations: dict[str, int]) -> None:
        self._locations, self._halvings = locations, 0
        # Rows are only ever appended to an array, so a window can share it.
        self._rows, self._count = np.zeros(0, ROW), 0
        # Where the newer half of the rows that count begins, and the totals of each half.
        self._newer = 0
        self._totals = np.zeros((2, 2, len(locations)))

    def note(self, state: State, network: Network, requests: np.ndarray) -> None:
        """Take in encoded requests that have just been run."""
        self._follow(network)
        for start in range(0, len(requests), PIECE):
            self._add(state, requests[start : start + PIECE])
            if self._count - self._newer >= ROWS // 2:
                self._make_room(Routing(state))

    def window(self, state: State, network: Network) -> Window:
        self._follow(network)
        return Window(self._rows[: self._count], 0.5**self._halvings, self._totals.sum(0), Routing(state), network)

    def _follow(self, network: Network) -> None:
        if network.locations is not self._locations and network.locations != self._locations:
            self._start(network.locations)
        self._locations = network.locations

    def _add(self, state: State, requests: np.ndarray) -> None:
        if self._count + len(requests) > len(self._rows):
            grown = np.zeros(min(2 * (self._count + len(requests)), OBJECTS + ROWS + 2 * PIECE), ROW)
            grown[: self._count], self._rows = self._rows[: self._count], grown
        self._count += take_sample(state, requests, self._highest_hash, self._rows[self._count :], self._totals[1])

    @property
    def _highest_hash(self) -> Any:
        return np.uint64((2**64 - 1) >> self._halvings)

    def _make_room(self, routing: Routing) -> None:
        while self._count - self._newer >= ROWS // 2:
            older = self._rows[: self._newer]
            stack = self._stack(older, routing)
            if len(stack) > OBJECTS:
                self._halve_rate()
                continue
            stack["count"] = 0
            self._rows = np.concatenate([stack, self._rows[self._newer : self._count]], dtype=ROW)
            self._newer = self._count = len(self._rows)
            self._totals = np.stack([self._totals[1], np.zeros_like(self._totals[1])])

    def _halve_rate(self) -> None:
        self._halvings += 1
        rows = self._rows[: self._count]
        kept = mix(rows["salt"]) <= self._highest_hash
        self._rows, self._newer, self._count = rows[kept], int(kept[: self._newer].sum()), int(kept.sum())

    def _stack(self, rows: np.ndarray, routing: Routing) -> np.ndarray:
        """The last request for each object that the largest LRUs would hold after these rows, oldest first."""
        cache = routing.route(rows["salt"], rows["location"])
        last = np.flatnonzero(last_uses(previous_uses(cache, rows["salt"])) & (cache >= 0))
        newest_first = last[np.argsort(cache[last], kind="stable")][::-1]
        cache, footprint = cache[newest_first], routing.footprints(rows["size"][newest_first])
        largest = routing.caches["capacity"][cache] * FACTORS[-1]
        footprint *= footprint <= largest
        above = np.cumsum(footprint) - footprint
        above -= np.maximum.accumulate(above * (np.diff(cache, prepend=-1) != 0))
        return rows[np.sort(newest_first[above <= largest * 0.5**self._halvings])]
