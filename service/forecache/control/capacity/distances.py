"""Mattson's stack distances, weighted by size: an LRU hits if a request's distance is within its capacity."""

import numpy as np


def previous_uses(cache: np.ndarray, salt: np.ndarray) -> np.ndarray:
    """For each request, the last one before it for the same object at the same cache, or -1."""
    order = np.argsort(salt + cache.astype(np.uint64), kind="stable")
    repeats = (np.diff(salt[order]) == 0) & (np.diff(cache[order]) == 0)
    previous = np.full(len(salt), -1)
    previous[order[1:][repeats]] = order[:-1][repeats]
    return previous


def last_uses(previous: np.ndarray) -> np.ndarray:
    """Whether each request is its object's last."""
    last = np.ones(len(previous), bool)
    last[previous[previous >= 0]] = False
    return last


def stack_distances(previous: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    """What the other objects take up that were requested since each request's previous use, or infinity."""
    reuse = np.flatnonzero(previous >= 0)
    before, so_far = previous[reuse], np.cumsum(footprint)
    # All that lies between the two uses, less each request there whose object is requested again in time.
    distances = np.full(len(previous), np.inf)
    distances[reuse] = so_far[reuse - 1] - so_far[before] - _earlier_and_greater(before, footprint[before])
    return distances


def _earlier_and_greater(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each value, the weight of the greater ones before it.

    As in a wavelet matrix, stable partitions from the highest bit down keep values with equal higher bits together.
    """
    place, sums = np.arange(len(values)), np.zeros(len(values))
    for bit in reversed(range(int(values.max(initial=0)).bit_length())):
        is_set = (values >> bit & 1).astype(bool)
        own = weights * is_set
        ahead = np.cumsum(own) - own
        starts_run = np.diff(values >> (bit + 1), prepend=-1) != 0
        sums += (ahead - np.maximum.accumulate(ahead * starts_run)) * ~is_set
        order = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        values, weights, sums, place = values[order], weights[order], sums[order], place[order]
    found = np.empty(len(values))
    found[place] = sums
    return found
