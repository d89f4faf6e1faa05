"""How a cache becomes a plain LRU at no cost.

What a plan drops is gone, and it holds the most popular objects, so emptying it would cost a miss for each. Instead it
keeps those that the shadow LRU holds too, and gives up the others as the reactive share needs their room.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from forecache.core.baselines.queues import HELD
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import footprint_of
from forecache.core.planning.plan import Plan, set_share
from forecache.core.planning.shadows import PLAIN_LRU
from forecache.core.policies.auto.probabilities import first_probability

if TYPE_CHECKING:
    from forecache.core.state import State


@kernel
def is_falling_back(state: State, cache: int) -> bool:
    return state.auto.caches[cache].followed == PLAIN_LRU and state.plan.caches[cache].reactive_share < 0


@kernel
def compare_with_lru(state: State) -> None:
    auto, plan, is_needed = state.auto, state.plan, False
    for j, own in enumerate(auto.caches):
        own.in_lru, own.first_spare = 0.0, 0
        is_needed = is_needed or is_falling_back(state, j)
    for cell in plan.held[: plan.held_count if is_needed and auto.plans and plan.whole else 0]:
        known = state.catalogue.cells[cell]
        own = auto.caches[known.cache]
        if plan.cells[cell].share == 0 or known.pinned or not is_falling_back(state, known.cache):
            continue
        if state.baseline.queues.cells[cell].queue == HELD:
            own.in_lru += footprint_of(state.catalogue, cell)
        elif first_probability(auto.probabilities, cell) < 0:
            auto.cells[cell].next_spare, own.first_spare = own.first_spare, cell + 1


@kernel
def drop_spare(state: State, moves: Plan, cache: int, load: float, room: float) -> float:
    """Returns the load that is left."""
    cell = state.auto.caches[cache].first_spare - 1
    while cell >= 0 and load > room:
        if not state.catalogue.cells[cell].pinned:
            set_share(moves, cell, 0.0)
            load -= footprint_of(state.catalogue, cell)
        cell = state.auto.cells[cell].next_spare - 1
    return load
