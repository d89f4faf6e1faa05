"""Which cache a request passes through if every cache is an LRU: `core/model/routing.py`'s best option, on arrays."""

import numpy as np

from forecache.core.model.routing import mix
from forecache.core.state import State


class Routing:
    """A copy of the network as it stands. Any thread may read it."""

    def __init__(self, state: State):
        catalogue = state.catalogue
        self.caches, self._links = catalogue.caches.copy(), catalogue.links.copy()
        self._locations = catalogue.locations.copy()
        self.counts_objects = state.sizes.uniform

    def best_at(self, location: int) -> np.ndarray:
        """A location's best caches, if several are equally good. It has none while all are drained."""
        first, count = self._locations[location].item()
        links = self._links[first : first + count]
        caches = self.caches[links["cache"]]
        links = links[(caches["capacity"] > 0) & ~caches["drained"] & ~links["bypassed"]]
        return links["cache"][links["utility"] == links["utility"].max(initial=0)]

    def route(self, salt: np.ndarray, location: np.ndarray) -> np.ndarray:
        """Each request's cache, or -1."""
        chosen, order = np.full(len(salt), -1, np.int16), np.argsort(location, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(location[order])) + 1) if len(order) else ():
            salts, highest = salt[rows], np.zeros(len(rows), np.uint64)
            for cache in self.best_at(location[rows[0]]):
                rank = mix(salts ^ self.caches["salt"][cache])
                chosen[rows[rank >= highest]] = cache
                highest = np.maximum(highest, rank)
        return chosen

    def footprints(self, size: np.ndarray) -> np.ndarray:
        return np.ones(len(size)) if self.counts_objects else size.astype(float)
