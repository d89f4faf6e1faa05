"""Finds each cache's price of space: the dual of Σₙ vₙ y[n,j] ≤ Cⱼ.

The caller owns the loop. It measures each cache's load and its derivatives at the current prices, and calls
`ascend`, until that returns False. Prices are in the numerator's units, θⱼ = μⱼ·S, in which they hardly move
from one slot to the next.
"""

import math
from typing import Any

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.policies.paper.projection.newton import LineSearch, begin_search, factor, search_on, solve

# No share is further than about this from the exact projection.
TOLERANCE = 1e-9
MAX_MEASUREMENTS = 3000
QUICK_DIRECTIONS = 8


class Ascent(Block):
    # `stiffness` is how fast the load would fall with the price if no object were coupled across caches.
    caches = Table(
        "cache", price="f8", floor="f8", capacity="f8", load="f8", stiffness="f8", origin="f8", direction="f8"
    )
    # −∂loadⱼ/∂μₖ, flat.
    hessian = Table("cache²", "f8", scratch=True)
    step = Table("cache", "f8", scratch=True)
    search: LineSearch
    scale: float
    typical_footprint: float
    directions: int
    measurements: int


@kernel
def begin_ascent(ascent: Ascent, scale: float, typical_footprint: float) -> None:
    ascent.scale, ascent.typical_footprint = scale, typical_footprint
    ascent.directions = ascent.measurements = 0


@kernel
def clear_measurements(ascent: Ascent) -> None:
    for cache in ascent.caches:
        cache.load = cache.stiffness = 0.0
    for k in range(len(ascent.caches) ** 2):
        ascent.hessian[k] = 0.0


@kernel
def add_measurement(ascent: Ascent, cache: int, load: float, stiffness: float) -> None:
    ascent.caches[cache].load += load
    ascent.caches[cache].stiffness += stiffness
    ascent.hessian[cache * len(ascent.caches) + cache] += stiffness


@kernel
def ascend(ascent: Ascent) -> bool:
    """Move the prices, given the measurements. False once they are right, or can get no better."""
    ascent.measurements += 1
    settled, slope = True, 0.0
    for cache in ascent.caches:
        settled &= _excess(cache) == 0 or not _may_move(cache)
        slope += _excess(cache) * cache.direction
    if settled or ascent.measurements >= MAX_MEASUREMENTS:
        return False
    if ascent.directions == 0 or not search_on(ascent.search, slope):
        if ascent.directions and not _has_moved(ascent):
            return False
        _choose_direction(ascent)
    for cache in ascent.caches:
        price = cache.origin + ascent.search.step * cache.direction
        on_floor = cache.direction < 0 and ascent.search.step >= _room(cache)
        cache.price = cache.floor if on_floor else max(price, cache.floor)
    return True


@kernel
def _excess(cache: Any) -> float:
    excess = cache.load - cache.capacity
    return excess if abs(excess) > TOLERANCE * math.sqrt(cache.stiffness) + 1e-15 * cache.capacity else 0.0


@kernel
def _may_move(cache: Any) -> bool:
    return cache.price > cache.floor or _excess(cache) > 0


@kernel
def _room(cache: Any) -> float:
    return (cache.floor - cache.origin) / cache.direction


@kernel
def _has_moved(ascent: Ascent) -> bool:
    moved = False
    for cache in ascent.caches:
        moved |= abs(cache.price - cache.origin) > 1e-15 * cache.origin
    return moved


@kernel
def _choose_direction(ascent: Ascent) -> None:
    caches, hessian, step = ascent.caches, ascent.hessian, ascent.step
    order = len(caches)
    for j in range(order):
        cache = caches[j]
        step[j] = _excess(cache) if _may_move(cache) else 0.0
        if not _may_move(cache):
            for k in range(order):
                hessian[j * order + k] = hessian[k * order + j] = 0.0
        if hessian[j * order + j] > 0:
            hessian[j * order + j] += 1e-10 * cache.stiffness
        elif step[j]:
            # The load is flat here. A very long step lets the line search find where that ends, while the
            # other prices stay put; a modest one would zigzag there.
            hessian[j * order + j] = 1e-8 * abs(step[j]) / (1.0 / ascent.typical_footprint + cache.price / ascent.scale)
        else:
            hessian[j * order + j] = 1.0
    factor(hessian, order)
    solve(hessian, order, step)

    slope, first_step, limit = 0.0, 1.0, math.inf
    for j in range(order):
        cache = caches[j]
        blocked = step[j] < 0 and cache.price <= cache.floor
        cache.origin, cache.direction = cache.price, 0.0 if blocked else step[j] * ascent.scale
        slope += _excess(cache) * cache.direction
        if cache.direction < 0:
            limit = min(limit, _room(cache))
        # Where the Hessian is nearly singular, Newton's step is far too long to be worth a try.
        reach = 2.0 / min(ascent.typical_footprint, math.sqrt(cache.stiffness) if cache.stiffness else math.inf)
        if abs(step[j]) * first_step > reach:
            first_step = reach / abs(step[j])
    begin_search(ascent.search, slope, first_step, limit, ascent.directions >= QUICK_DIRECTIONS)
    ascent.directions += 1
