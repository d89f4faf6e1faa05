"""Picks the requests of the sample from which other capacities are judged."""

import numpy as np

from forecache.core.engine.jit import entry
from forecache.core.model.routing import mix
from forecache.core.state import State


@entry
def take_sample(state: State, requests: np.ndarray, highest_hash: int, rows: np.ndarray, totals: np.ndarray) -> int:
    """Add all the requests to the `totals`, write out those that are sampled, and return how many they are."""
    taken = 0
    for request in requests:
        pair = state.catalogue.pairs[request.index]
        salt, size = state.catalogue.objects[pair.object].salt, state.sizes.objects[pair.object].latest
        totals[0, pair.location] += request.amount
        totals[1, pair.location] += request.amount * size
        # Mixed again, since the salt's own bits break the policies' ties.
        if mix(salt) <= highest_hash and request.amount > 0:
            row, taken = rows[taken], taken + 1
            row.salt, row.size, row.count, row.location = salt, size, request.amount, pair.location
    return taken
