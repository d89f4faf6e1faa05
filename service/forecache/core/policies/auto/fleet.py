"""Learning together. An edge sees a small part of the evidence, so its forecast adds the whole fleet's to its own.

The two weights are learned for each cache by online EM, so an edge with a taste of its own goes by that. A parent's
part of the fleet's demand is what its children do not hold.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forecache.core.engine.jit import entry, kernel
from forecache.core.forecasters.counts import ALL, count_request, is_first_in_slot, slowest_decay
from forecache.core.model.catalogue import NONE, parent_of
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.shadows import PUBLISHED, is_queued

if TYPE_CHECKING:
    from forecache.core.state import State

# The weights follow about so many of a cache's requests, on top of a few imagined ones that favour the fleet.
RECENT_REQUESTS = 3000.0
PRIOR_REQUESTS, PRIOR_OWN_WEIGHT = 20.0, 0.2
# With less weight than this, a cache's own forecast is left to the mixture.
MINOR_WEIGHT = 0.35
# An object in a child's LRU will soon be gone from there.
HELD_IN_LRU = 0.5
# An object is offered to edges that have not seen it once it has had this many requests, and is expected to have this
# many at an edge while that turns over once.
LEAST_TO_SPREAD = 4
LEAST_IN_A_TURNOVER = 0.5
# The count with the second longest half-life, which is about four turnovers of the edges.
RECENT = 4 + ALL


@kernel
def chance_of(state: State, cell: int, is_ranking: bool) -> float:
    """That one of its cache's coming requests is for the cell. Within one ranking, the fleet's part is kept."""
    auto, known = state.auto, state.catalogue.cells[cell]
    own = auto.forecaster.chance(auto.counts, state.catalogue, cell, known.cache)
    if not state.catalogue.is_fleet:
        return own
    weights = auto.fleet.caches[known.cache]
    return min(weights.own_weight * own + weights.fleet_weight * _fleets_part(state, cell, is_ranking), 1.0)


@kernel
def worth_of(state: State, cell: int) -> float:
    """Of a hit. Where nobody has asked yet, it is as at the other edges."""
    known = state.auto.counts.cells[cell]
    if known.time or not state.catalogue.is_fleet:
        return known.worth
    pooled = state.catalogue.pooled[state.catalogue.cells[cell].object].cell
    return state.auto.counts.cells[pooled - 1].worth if pooled else known.worth


@kernel
def weigh_request(state: State, cell: int) -> None:
    """The E step, for a cell's first request in a slot, before that is counted."""
    auto, cache = state.auto, state.catalogue.cells[cell].cache
    own, pooled = auto.forecaster.chance(auto.counts, state.catalogue, cell, cache), _fleets_part(state, cell, False)
    weights, kept = auto.fleet.caches[cache], 1.0 - 1.0 / RECENT_REQUESTS
    total = weights.own_weight * own + weights.fleet_weight * pooled
    if total > 0:
        weights.own_explained = kept * weights.own_explained + weights.own_weight * own / total
        weights.fleet_explained = kept * weights.fleet_explained + weights.fleet_weight * pooled / total
        weights.own_had, weights.fleet_had = kept * weights.own_had + (own > 0), kept * weights.fleet_had + (pooled > 0)


@kernel
def teach_fleet(state: State, item: int, count: float, worth: float) -> None:
    auto, cell, stream = state.auto, state.catalogue.pooled[item].cell - 1, len(state.catalogue.caches)
    if is_first_in_slot(auto.counts, cell, stream):
        auto.forecaster.explain(auto.counts, cell, stream, 1.0, 0.0)
    count_request(auto.counts, cell, stream, count, worth, True)
    auto.forecaster.record(auto.counts, state.catalogue, cell, stream)


@kernel
def update_weights(state: State) -> None:
    """The M step."""
    auto = state.auto
    for weights in auto.fleet.caches:
        weights.inflow, weights.children = 0.0, 0
    for j, weights in enumerate(auto.fleet.caches):
        prior = PRIOR_REQUESTS * PRIOR_OWN_WEIGHT
        weights.own_weight = (weights.own_explained + prior) / (weights.own_had + PRIOR_REQUESTS)
        weights.fleet_weight = (weights.fleet_explained + PRIOR_REQUESTS - prior) / (weights.fleet_had + PRIOR_REQUESTS)
        auto.counts.caches[j].is_minor = weights.own_weight < MINOR_WEIGHT
        parent = state.catalogue.caches[j].parent
        if parent:
            auto.fleet.caches[parent - 1].children += 1
            auto.fleet.caches[parent - 1].inflow += auto.counts.caches[j].clock / max(auto.counts.caches[j].tick, 1e-30)
    for j, weights in enumerate(auto.fleet.caches):
        requests = auto.counts.caches[j].clock / max(auto.counts.caches[j].tick, 1e-30)
        weights.inflow = max(weights.inflow / requests, 1.0) if requests else 1.0


@kernel
def fitting_in_fleet(state: State) -> float:
    """The objects that fit in all edges together."""
    room = 0.0
    for j, cache in enumerate(state.catalogue.caches):
        room += cache.capacity * (state.auto.fleet.caches[j].children == 0)
    return room / typical_footprint(state.sizes)


@kernel
def _least_to_spread(state: State) -> float:
    """It grows with the fleet, so that the cells that this makes stay in proportion to what the edges hold."""
    return max(LEAST_TO_SPREAD, len(state.catalogue.locations) / 2)


@entry
def list_popular(state: State, pairs: np.ndarray, items: np.ndarray) -> int:
    """Write out the objects that these requests make popular enough for every edge, and return how many they are."""
    catalogue, counts, known, found = state.catalogue, state.auto.counts, state.auto.fleet.known, 0
    for pair in pairs:
        item = catalogue.pairs[pair].object
        pooled = catalogue.pooled[item]
        if not pooled.is_everywhere:
            known[item].arriving += 1
            past = counts.cells[pooled.cell - 1]
            decay = slowest_decay(counts.caches[len(catalogue.caches)].clock - past.time) ** 4
            if past.counts[RECENT] * decay + known[item].arriving >= _least_to_spread(state):
                pooled.is_everywhere, items[found] = True, item
                found += 1
    for pair in pairs:
        known[catalogue.pairs[pair].object].arriving = 0
    return found


@kernel
def is_rising(state: State, item: int, turnover: float) -> bool:
    """Whether an edge that has not seen it may gain by fetching it. About `turnover` objects fit in an edge."""
    pooled = state.catalogue.pooled[item]
    if not pooled.is_everywhere or state.auto.counts.cells[pooled.cell - 1].counts[ALL] < _least_to_spread(state):
        return False
    return _fleet_chance(state, item, True) * turnover >= LEAST_IN_A_TURNOVER


@kernel
def _fleets_part(state: State, cell: int, is_ranking: bool) -> float:
    catalogue, known = state.catalogue, state.catalogue.cells[cell]
    chance, weights = _fleet_chance(state, known.object, is_ranking), state.auto.fleet.caches[known.cache]
    if not (weights.children and chance):
        return chance
    other, held = catalogue.objects[known.object].first_cell, 0.0
    while other != NONE:
        if parent_of(catalogue, other) == cell and state.shadows.row_of[other]:
            held += state.plan.cells[other].share + HELD_IN_LRU * is_queued(state.shadows, other, PUBLISHED)
        other = catalogue.cells[other].next
    return chance * max(1.0 - held / weights.children, 0.0) * weights.inflow


@kernel
def _fleet_chance(state: State, item: int, is_ranking: bool) -> float:
    auto, cell = state.auto, state.catalogue.pooled[item].cell - 1
    known = auto.fleet.known[item]
    if is_ranking and known.stamp == auto.fleet.stamp:
        return known.chance
    chance = 0.0 if cell == NONE else auto.forecaster.chance(auto.counts, state.catalogue, cell, len(auto.caches))
    if is_ranking:
        known.chance, known.stamp = chance, auto.fleet.stamp
    return chance
