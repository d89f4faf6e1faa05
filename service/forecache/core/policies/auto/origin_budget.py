"""Keeps origin bytes within a multiple of the shadow LRU's.

The account is a token bucket that holds one cache-full, so the limit binds over every stretch of time, however quiet
the past was. As the bucket empties, a byte that a fill may waste gets a price, and the fills that pay least stop first.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.planning.plan import is_at_hand
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.policies.auto.probabilities import is_for_window

if TYPE_CHECKING:
    from forecache.core.state import State

# Waste is free until this share of the bucket is used. From there its price, in hits for an object of typical size,
# grows exponentially, to about 3 when the bucket is empty.
FREE_SHARE = 0.25
PRICE_SCALE = 0.02
PRICE_GROWTH = 5.0


@kernel
def price_at(used: float) -> float:
    if used <= FREE_SHARE:
        return 0.0
    return PRICE_SCALE * math.expm1(PRICE_GROWTH * (min(used, 1.0) - FREE_SHARE) / (1.0 - FREE_SHARE))


@kernel
def share_of_bucket(state: State, cache: int, size: float) -> float:
    """Each cache drafts its fills against its own part of the bucket, so that together they cannot overdraw it."""
    budget = state.auto.origin
    cacheful = state.catalogue.caches[cache].capacity * budget.bytes_per_footprint
    return size / cacheful if budget.multiple and cacheful else 0.0


@kernel
def measure_bucket(state: State) -> None:
    """Call this after ranking. Where capacity counts objects, those of the last review say what a cache-full weighs."""
    auto, catalogue, budget = state.auto, state.catalogue, state.auto.origin
    if not state.sizes.uniform:
        budget.bytes_per_footprint = 1.0
    elif auto.ranking.count and (auto.reviewing or not budget.bytes_per_footprint):
        total = 0.0
        for cell in auto.ranking.cells[: auto.ranking.count]:
            total += catalogue.objects[catalogue.cells[cell].object].size
        budget.bytes_per_footprint = total / auto.ranking.count
    _update_use(state)


@kernel
def exempt_fills(state: State) -> None:
    """Call this before the draft is adopted. What it fetches for pins and for windows is not charged."""
    plan, catalogue = state.plan, state.catalogue
    for row in plan.draft[: plan.draft_count if state.auto.origin.multiple else 0]:
        known, added = catalogue.cells[row.cell], row.share - plan.cells[row.cell].share
        if added > 0 and (known.pinned or is_for_window(state.auto.probabilities, row.cell)):
            if not is_at_hand(plan, state.shadows, catalogue, row.cell, PUBLISHED):
                state.auto.origin.exempt += added * catalogue.objects[known.object].size


@kernel
def settle(state: State) -> None:
    """Call this as a slot closes, while its books are still open."""
    budget, ledger = state.auto.origin, state.ledger
    if budget.multiple:
        fetched, lru_fetched = -budget.exempt - state.read_ahead.open_totals[0].joined_bytes, 0.0
        for location in ledger.open_locations:
            fetched += location.bytes - location.hit_bytes
            lru_fetched += location.bytes - location.lru_hit_bytes
        for cache in ledger.open_caches:
            fetched += max(cache.prefetch_bytes, 0.0)
        budget.debt = max(budget.debt + fetched - budget.multiple * lru_fetched, 0.0)
    budget.exempt = 0.0
    _update_use(state)


@kernel
def _update_use(state: State) -> None:
    budget, cacheful = state.auto.origin, 0.0
    for cache in state.catalogue.caches:
        cacheful += cache.capacity * budget.bytes_per_footprint
    budget.used = budget.debt / cacheful if cacheful else 0.0
    budget.price = price_at(budget.used)
