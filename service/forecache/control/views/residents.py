"""What each cache holds in the model: the open slot's plan, and what its reactive share has kept."""

from typing import NamedTuple

import numpy as np

from forecache.control.controller import Controller
from forecache.core.planning.shadows import PUBLISHED


class Held(NamedTuple):
    """A row for each object. The first `planned` are the plan's."""

    item: np.ndarray
    share: np.ndarray
    size: np.ndarray
    planned: int


class Residents:
    """Any thread may read it while the controller goes on.

    Only the LRUs are copied. The catalogue is only ever appended to, and its sizes and demand are read as they are
    by then, which spares a write the wait for a copy of every object's.
    """

    def __init__(self, controller: Controller):
        state, catalogue = controller.state, controller.state.catalogue
        self.network, self.ids, self._plan = controller.network, controller.names.ids, controller.plan().holdings
        self._lru_caches, rows = state.shadows.caches.copy(), state.shadows.rows[: state.shadows.last_row + 1]
        self._queued, self._cell = rows["queued"].copy(), rows["cell"].copy()
        self._newer = rows["newer"][:, PUBLISHED].copy()
        self._cells, self._objects, self._premiums = catalogue.cells, catalogue.objects, catalogue.premiums
        self._pairs, self._demand = catalogue.pairs[: catalogue.pair_count], state.ledger.demand[: catalogue.pair_count]
        self.sizes, self.object_count = state.sizes.objects["latest"], catalogue.object_count

    def at(self, cache: str) -> Held:
        planned, share = self._plan.rows(cache)
        item = np.concatenate([planned, self._reactive(cache, planned)])
        return Held(item, np.append(share, np.ones(len(item) - len(share))), self.sizes[item], len(planned))

    def requests(self, cache: str, item: np.ndarray) -> np.ndarray:
        """In closed slots, at the locations that reach a cache or one below it. A request counts at its `value`."""
        network = self.network
        served = {location for location, edge in network.links if cache in (edge, *network.config.above(edge))}
        reaches = np.array([location in served for location in network.locations])
        demand = np.bincount(self._pairs["object"], self._demand * reaches[self._pairs["location"]], self.object_count)
        worth = (1 + self._premiums[item]) * (self._objects["size"][item] if network.config.objective == "bytes" else 1)
        return np.divide(demand[item], worth, out=np.zeros(len(item)), where=worth > 0).round(3)

    def _reactive(self, cache: str, planned: np.ndarray) -> np.ndarray:
        """Until the slot's first request, the LRU still has what the plan takes over, and its former size."""
        index, reactive = self.network.caches[cache], self._plan.reactive[cache]
        rows = np.flatnonzero(self._queued >> PUBLISHED & 1)
        rows = rows[self._cells["cache"][self._cell[rows]] == index]
        item = self._cells["object"][self._cell[rows]]
        stays, footprint = np.zeros(len(self._cell), bool), np.zeros(len(self._cell))
        stays[rows], footprint[rows] = ~np.isin(item, planned, kind="table"), self._objects["footprint"][item]
        footprint *= stays
        lru = self._lru_caches[index]
        excess, oldest = footprint.sum() - (reactive + lru["surplus"] if reactive else 0), lru["oldest"][PUBLISHED]
        while excess > 0 and oldest:
            excess, stays[oldest], oldest = excess - footprint[oldest], False, self._newer[oldest]
        return item[stays[rows]]
