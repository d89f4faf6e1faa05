"""Learning together. An edge sees a small part of the evidence, so its forecast is the whole fleet's, times its taste.

A parent's part of the fleet's demand is what its children do not hold.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forecache.core.engine.jit import entry, kernel
from forecache.core.forecasters.counts import ALL, count_request, is_first_in_slot, slowest_decay
from forecache.core.model.catalogue import NONE, parent_of, pooled_cell
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.shadows import PUBLISHED, is_queued
from forecache.core.policies.auto.tastes import count_taste, taste_of

if TYPE_CHECKING:
    from forecache.core.state import State

# Of an object that a cache knew before it was in a fleet, it goes by its own forecast until the fleet has seen as many
# requests, or this many.
ENOUGH_REQUESTS = 8.0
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
    pooled = pooled_cell(state.catalogue, known.object) if state.catalogue.is_fleet else NONE
    if pooled == NONE or not _is_known_to_fleet(state, cell, pooled):
        return auto.forecaster.chance(auto.counts, state.catalogue, cell, known.cache)
    own = auto.fleet.caches[known.cache]
    chance = _fleet_chance(state, known.object, is_ranking) * taste_of(state, cell, pooled)
    return min(chance * own.inflow * _share_missed(state, cell, pooled) if own.children and chance else chance, 1.0)


@kernel
def _is_known_to_fleet(state: State, cell: int, pooled: int) -> bool:
    counts = state.auto.counts.cells
    return counts[pooled].counts[ALL] >= ENOUGH_REQUESTS or counts[pooled].counts[ALL] >= counts[cell].counts[ALL]


@kernel
def worth_of(state: State, cell: int) -> float:
    """Of a hit. Where nobody has asked yet, it is as at the other edges."""
    known = state.auto.counts.cells[cell]
    if known.time or not state.catalogue.is_fleet:
        return known.worth
    pooled = pooled_cell(state.catalogue, state.catalogue.cells[cell].object)
    return known.worth if pooled == NONE else state.auto.counts.cells[pooled].worth


@kernel
def teach_fleet(state: State, cell: int, count: float, worth: float) -> None:
    """`cell` is the edge's."""
    auto, stream = state.auto, len(state.catalogue.caches)
    pooled = pooled_cell(state.catalogue, state.catalogue.cells[cell].object)
    if is_first_in_slot(auto.counts, pooled, stream):
        auto.forecaster.explain(auto.counts, pooled, stream, 1.0, 0.0)
    count_request(auto.counts, pooled, stream, count, worth, True)
    auto.forecaster.record(auto.counts, state.catalogue, pooled, stream)
    count_taste(state, cell, pooled, count)


@kernel
def measure_inflows(state: State) -> None:
    auto = state.auto
    for own in auto.fleet.caches:
        own.inflow, own.children = 0.0, 0
    for j, cache in enumerate(state.catalogue.caches):
        if cache.parent:
            auto.fleet.caches[cache.parent - 1].children += 1
            auto.fleet.caches[cache.parent - 1].inflow += _requests_at(state, j)
    for j, own in enumerate(auto.fleet.caches):
        requests = _requests_at(state, j)
        own.inflow = max(own.inflow / requests, 1.0) if requests else 1.0


@kernel
def _requests_at(state: State, cache: int) -> float:
    return state.auto.counts.caches[cache].clock / max(state.auto.counts.caches[cache].tick, 1e-30)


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
def _share_missed(state: State, cell: int, pooled: int) -> float:
    """Of the requests for an object below a parent, those that will come to a child that does not hold it."""
    catalogue, caches, known = state.catalogue, state.auto.tastes.caches, state.catalogue.cells[cell]
    other, children, asked, held = catalogue.objects[known.object].first_cell, 0, 0.0, 0.0
    while other != NONE:
        if parent_of(catalogue, other) == cell:
            part = caches[catalogue.cells[other].cache].share * taste_of(state, other, pooled)
            children, asked = children + 1, asked + part
            if state.shadows.row_of[other]:
                held += part * (
                    state.plan.cells[other].share + HELD_IN_LRU * is_queued(state.shadows, other, PUBLISHED)
                )
        other = catalogue.cells[other].next
    # The children that have no cell for it have the rest.
    if children < state.auto.fleet.caches[known.cache].children:
        asked = max(asked, caches[known.cache].share * taste_of(state, cell, pooled))
    return max(1.0 - held / asked, 0.0) if asked else 1.0


@kernel
def _fleet_chance(state: State, item: int, is_ranking: bool) -> float:
    auto, cell = state.auto, pooled_cell(state.catalogue, item)
    known = auto.fleet.known[item]
    if is_ranking and known.stamp == auto.fleet.stamp:
        return known.chance
    chance = 0.0 if cell == NONE else auto.forecaster.chance(auto.counts, state.catalogue, cell, len(auto.caches))
    if is_ranking:
        known.chance, known.stamp = chance, auto.fleet.stamp
    return chance
