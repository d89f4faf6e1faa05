"""An LRU's hit ratios at several capacities, from a window of the sample."""

from typing import Any

import numpy as np

from forecache.control.capacity.distances import last_uses, previous_uses, stack_distances
from forecache.control.capacity.sample import FACTORS, Window

# With fewer sampled objects in a cache than this, chance decides much of the estimate.
ENOUGH_OBJECTS = 100


def capacity_curve(window: Window) -> dict[str, Any]:
    capacity = window.routing.caches["capacity"]
    asked, missed, held, filled = _simulate(window)
    rough = filled & (held < ENOUGH_OBJECTS) & (window.rate < 1)
    # Requests that reach no cache are misses.
    overall = window.totals.sum(1)
    all_missed = missed.sum(2) + (overall - asked.sum(1))
    return {
        "requests": float(overall[0]),
        "sample_rate": window.rate,
        "unit": window.network.config.unit,
        "curve": _points(capacity.sum(), overall, all_missed, filled.max(1), rough.max(1)),
        "caches": {
            name: {
                "requests": float(asked[0, j]),
                "curve": _points(capacity[j], asked[:, j], missed[:, :, j], filled[:, j], rough[:, j]),
            }
            for name, j in window.network.caches.items()
        },
    }


def _simulate(window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each cache's requests and bytes; and by factor, those that it misses, its sampled objects and if it is full."""
    routing, capacity = window.routing, window.routing.caches["capacity"]
    cache = routing.route(window.rows["salt"], window.rows["location"])
    order = np.argsort(cache, kind="stable")[np.count_nonzero(cache < 0) :]
    rows, cache = window.rows[order], cache[order]
    previous, footprint = previous_uses(cache, rows["salt"]), routing.footprints(rows["size"])
    last, count = last_uses(previous), rows["count"].astype(float)

    def by_cache(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(cache, amounts, len(capacity))

    missed, held, filled, fitting = [], [], [], -1
    for factor in FACTORS:
        room = capacity[cache] * factor
        # An object that is larger than the cache passes it by, and pushes nothing out.
        fits = footprint <= room
        if np.count_nonzero(fits) != fitting:
            fitting = int(np.count_nonzero(fits))
            distances = stack_distances(previous, footprint * fits) / window.rate + footprint
        misses = np.where(fits, (distances > room) & (count > 0), count) / window.rate
        missed.append([by_cache(misses), by_cache(misses * rows["size"])])
        load, sampled_room = by_cache(footprint * fits * last), capacity * factor * window.rate
        filled.append(load > sampled_room)
        held.append(by_cache(fits & last) * sampled_room / np.maximum(load, np.finfo(float).eps))
    # Whether the hottest objects are in the sample swings its hits, but hardly its misses. So those are set against
    # the true totals, which is the adjustment that SHARDS makes.
    asked = _totals_by_cache(window) if window.rate < 1 else np.array([by_cache(count), by_cache(count * rows["size"])])
    return asked, np.array(missed), np.array(held), np.array(filled)


def _totals_by_cache(window: Window) -> np.ndarray:
    """Equally good caches are taken to share a location's requests evenly."""
    totals = np.zeros((2, len(window.routing.caches)))
    for location in np.flatnonzero(window.totals[0]).tolist():
        if len(best := window.routing.best_at(location)):
            totals[:, best] += window.totals[:, [location]] / len(best)
    return totals


def _points(
    capacity: float, asked: np.ndarray, missed: np.ndarray, filled: np.ndarray, rough: np.ndarray
) -> list[dict[str, Any]]:
    return [
        {
            "factor": factor,
            "capacity": float(capacity * factor),
            "hit_ratio": _hit_ratio(missed[k, 0], asked[0]),
            "byte_hit_ratio": _hit_ratio(missed[k, 1], asked[1]),
            "filled": bool(filled[k]),
            "rough": bool(rough[k]),
        }
        for k, factor in enumerate(FACTORS)
    ]


def _hit_ratio(missed: float, asked: float) -> float | None:
    return float(np.clip(1 - missed / asked, 0, 1)) if asked else None
