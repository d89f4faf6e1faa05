"""What a fill must earn, in the units of a cell's value: utility for each request that reaches its cache.

A fill is charged by the reason for it: a source predicts it, it is *early* because the LRU would bring it in anyway, or
it is *lasting* and pays back over many slots. One that may go unused also pays the origin budget's price.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.forecasters.counts import has_returned
from forecache.core.model.catalogue import footprint_of
from forecache.core.model.sizes import typical_footprint
from forecache.core.policies.auto.fleet import worth_of
from forecache.core.policies.auto.origin_budget import (
    is_at_parent,
    origin_premium,
    price_at,
    relative_size,
    share_of_bucket,
)
from forecache.core.policies.auto.probabilities import assigned, is_for_window
from forecache.core.policies.auto.up_next import awaited

if TYPE_CHECKING:
    from forecache.core.state import State

# A predicted fill must be expected to earn this share of the fill cost within its slot.
PREDICTED_DISCOUNT = 0.2
# Any other must earn all of it. If no LRU would bring the object in, it may take longer than its slot: this many
# requests for each object that the cache holds. That patience shrinks as prefetches near this share of the last few
# thousand requests.
PAYBACK_TURNOVERS = 2.0
SPECULATIVE_SHARE = 0.02
SPECULATIVE_TICKS = 4000.0
LEAST_SPECULATIVE_SLOTS = 4
# An object is expected to stay for this many requests for each object that the cache holds.
STAY_TURNOVERS = 8.0
# Empty room has no other use, so it is denied only to what will hardly ever be asked for again.
VACANT_TURNOVERS = 100.0
# A predicted fill is taken to save origin bytes if it is expected to spare this many misses within its slot.
SAVING_REQUESTS = 2.0
MOSTLY = 0.5


@kernel
def fill_terms(
    state: State, cell: int, value: float, vacant: bool, drawn: float, wasted: float
) -> tuple[float, float, float]:
    """What fetching a cell takes off its `value`; the share of the origin budget that it draws; and that it may waste.

    `drawn` and `wasted` are the sums of those over the draft so far. The room that it would take may be `vacant`.
    """
    premium = origin_premium(state, cell)
    charge, draws, wastes = _plain_terms(state, cell, value / premium, vacant, drawn, wasted)
    return charge * premium, draws, wastes


@kernel
def _plain_terms(
    state: State, cell: int, value: float, vacant: bool, drawn: float, wasted: float
) -> tuple[float, float, float]:
    auto, known = state.auto, state.catalogue.cells[cell]
    pace, worth = max(auto.counts.caches[known.cache].pace, 1.0), float(worth_of(state, cell))
    foretold, foretold_value = assigned(auto.probabilities, cell)
    draws = share_of_bucket(state, known.cache, state.catalogue.objects[known.object].size)
    # What a parent holds costs the origin nothing.
    draws *= not is_at_parent(state, cell)
    affordable = not draws or auto.origin.used + drawn + draws <= 1.0
    chance = awaited(state, cell)[0]
    if chance and affordable:
        # Its chance has paid for it already.
        return 0.0, draws, draws * (1.0 - chance)
    if foretold_value > MOSTLY * value:
        worth = foretold_value / foretold
        charge = auto.fill_cost * PREDICTED_DISCOUNT * worth / pace
    elif foretold_value > 0:
        charge = _lasting_charge(state, cell, False, False)
    elif _comes_by_itself(state, cell):
        charge = _early_charge(state, cell) / pace
    else:
        # Stopping even the fills that save origin bytes would keep such a cache over its budget for good.
        return _lasting_charge(state, cell, vacant and not _is_flushed(state, cell), not affordable), draws, 0.0
    if not draws or (foretold_value > 0 and is_for_window(auto.probabilities, cell)):
        return charge, 0.0, 0.0
    if worth <= 0:
        return math.inf, 0.0, 0.0
    expected = value / worth * pace
    # Where no LRU would bring it in, every request for it misses, so the fill is the cheaper way.
    if not affordable and (expected < SAVING_REQUESTS or _fits_lru(state, cell)):
        return math.inf, 0.0, 0.0
    # A fill that is used takes the place of a miss, and so costs the origin nothing.
    unused = max(1.0 - expected, 0.0)
    waste = price_at(auto.origin.used + wasted) * unused * worth * relative_size(state, cell)
    return charge + waste / pace, draws, draws * unused


@kernel
def pace_fills(state: State, cache: int) -> None:
    own, learned = state.auto.caches[cache], state.auto.counts.caches[cache]
    fills = state.ledger.open_caches[cache].prefetches - state.read_ahead.caches[cache].fetches
    fills -= state.expiry.caches[cache].renewed
    spare = SPECULATIVE_SHARE * learned.slot_requests - max(fills - own.vacant_fills, 0.0)
    depth = SPECULATIVE_SHARE * max(SPECULATIVE_TICKS / learned.tick, LEAST_SPECULATIVE_SLOTS * learned.pace)
    own.eagerness = min(max(own.eagerness + spare / depth, 0.0), 1.0)


@kernel
def _early_charge(state: State, cell: int) -> float:
    """Fetching what the LRU would bring in can win one hit, unless read-ahead wins that anyway, and saves no byte."""
    auto = state.auto
    if state.catalogue.counts_bytes or (state.read_ahead.on and state.read_ahead.cells[cell].covered):
        return math.inf
    # While fills are few, a small one costs as much less as it takes from the origin.
    weight = footprint_of(state.catalogue, cell) / typical_footprint(state.sizes)
    eagerness = auto.caches[state.catalogue.cells[cell].cache].eagerness
    return auto.fill_cost * worth_of(state, cell) * weight**eagerness


@kernel
def _lasting_charge(state: State, cell: int, vacant: bool, must_save: bool) -> float:
    """For a fill that pays back over many slots. One that `must_save` origin bytes costs at least a whole hit."""
    auto, cache = state.auto, state.catalogue.cells[cell].cache
    learned, cost = auto.counts.caches[cache], auto.fill_cost
    turnover = state.catalogue.caches[cache].capacity / typical_footprint(state.sizes)
    patience = (VACANT_TURNOVERS if vacant else PAYBACK_TURNOVERS) * turnover
    # In empty room an object can wait indefinitely, so one that has come back before is expected to pay, however late.
    if (must_save or state.catalogue.counts_bytes) and not (vacant and has_returned(auto.counts, cell)):
        # Demand is not trusted to last for longer than it has been watched.
        cost, patience = max(cost, 1.0), min(STAY_TURNOVERS * turnover, learned.evidence)
    patience *= 1.0 if vacant else auto.caches[cache].eagerness
    return cost * worth_of(state, cell) / max(patience, learned.pace, 1.0)


@kernel
def _comes_by_itself(state: State, cell: int) -> bool:
    """Whether its next request will leave it in the cache's LRU, where the plan can take it with no fetch."""
    return _fits_lru(state, cell) and state.auto.counts.cells[cell].home > MOSTLY and not _is_flushed(state, cell)


@kernel
def _is_flushed(state: State, cell: int) -> bool:
    """Under `bytes`, whether a slot's requests flush the cache. The plan may then never find it in the LRU."""
    cache = state.catalogue.cells[cell].cache
    requested = state.auto.counts.caches[cache].pace * typical_footprint(state.sizes)
    is_small = requested > state.catalogue.caches[cache].capacity
    return state.catalogue.counts_bytes and is_small and _fits_lru(state, cell)


@kernel
def _fits_lru(state: State, cell: int) -> bool:
    cache = state.catalogue.cells[cell].cache
    share = state.plan.caches[cache].reactive_share
    return share < 0 or footprint_of(state.catalogue, cell) <= share * state.catalogue.caches[cache].capacity
