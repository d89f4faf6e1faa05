"""Keeps origin bytes within a multiple of the shadow LRU's.

The account is a token bucket that holds one cache-full, so the limit binds over every stretch of time, however quiet
the past was. As the bucket empties, a byte that a fill may waste gets a price, and the fills that pay least stop first.

Misses alone can pass the limit too, if a plan for the most hits leaves out large objects that the LRU serves. So they
have a bucket of their own. As that one empties, a hit is valued more and more by the bytes that it saves.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, parent_of
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.plan import is_at_hand, is_held
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.policies.auto.probabilities import is_for_window

if TYPE_CHECKING:
    from forecache.core.state import State

# Waste is free until this share of the bucket is used. From there its price, in hits for an object of typical size,
# grows exponentially, to about 3 when the bucket is empty.
FREE_SHARE = 0.25
PRICE_SCALE = 0.02
PRICE_GROWTH = 5.0
# Misses come in lumps, so they are free until their bucket is nearly empty. Then their price soon reaches a height at
# which little but bytes counts. If it fell as soon as it had worked, large objects would come and go, so it halves
# while the LRU fetches this many cache-fulls.
FREE_MISSES, MOST_MISSES = 0.75, 1.25
MISS_PRICE_GROWTH = 8.0
HALF_LIFE_CACHEFULS = 2.0
LEAST_PRICE = 0.001
# Under `bytes`, a byte from the parent costs this much of one from the origin. So the children keep what their parent
# has left to them, and it can hold something else.
MIDGRESS_WORTH = 0.25


@kernel
def price_at(used: float) -> float:
    if used <= FREE_SHARE:
        return 0.0
    return PRICE_SCALE * math.expm1(PRICE_GROWTH * (min(used, 1.0) - FREE_SHARE) / (1.0 - FREE_SHARE))


@kernel
def is_overdrawn(state: State) -> bool:
    """Whether misses have emptied their bucket even at its highest price. Only being the LRU is then sure to help."""
    return state.auto.origin.miss_debt > 0 and state.auto.origin.miss_debt > MOST_MISSES * _cacheful(state)


@kernel
def weight_of_bytes(state: State) -> float:
    """From 0, where a hit is a hit, to 1, where it is worth its size."""
    price = state.auto.origin.miss_price
    return 1.0 if state.catalogue.counts_bytes else price / (1.0 + price)


@kernel
def relative_size(state: State, cell: int) -> float:
    """The object's size over the typical one, or 1 where its worth follows its size already."""
    size = state.catalogue.objects[state.catalogue.cells[cell].object].size
    typical_size = typical_footprint(state.sizes) * state.auto.origin.bytes_per_footprint
    return 1.0 if state.catalogue.counts_bytes or not typical_size else size / typical_size


@kernel
def is_at_parent(state: State, cell: int) -> bool:
    parent = parent_of(state.catalogue, cell)
    return parent != NONE and is_held(state.plan, state.shadows, parent)


@kernel
def origin_premium(state: State, cell: int) -> float:
    """The factor on what a hit on the cell is worth, for the origin bytes that it saves."""
    if state.catalogue.counts_bytes:
        return MIDGRESS_WORTH if is_at_parent(state, cell) else 1.0
    if not state.auto.origin.miss_price:
        return 1.0
    return 1.0 + weight_of_bytes(state) * (relative_size(state, cell) - 1.0)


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
    missed, lru_fetched = -state.read_ahead.open_totals[0].joined_bytes, 0.0
    if budget.multiple:
        for location in ledger.open_locations:
            missed += location.bytes - location.hit_bytes
            lru_fetched += location.bytes - location.lru_hit_bytes
        fetched = missed - budget.exempt
        for cache in ledger.open_caches:
            fetched += max(cache.prefetch_bytes - cache.parent_prefetch_bytes, 0.0)
        budget.debt = max(budget.debt + fetched - budget.multiple * lru_fetched, 0.0)
    budget.exempt = 0.0
    _update_use(state)
    _price_misses(state, missed, lru_fetched)


@kernel
def _price_misses(state: State, missed: float, lru_fetched: float) -> None:
    budget, cacheful = state.auto.origin, _cacheful(state)
    applies = budget.multiple > 0 and cacheful > 0 and not state.catalogue.counts_bytes
    for j, cache in enumerate(state.catalogue.caches):
        # Where money leases less than the LRU has, that is why it misses more, and no choice of objects would help.
        applies = applies and state.auto.caches[j].room >= cache.capacity
    if not applies:
        budget.miss_debt = budget.miss_price = 0.0
        return
    budget.miss_debt = max(budget.miss_debt + missed - budget.multiple * lru_fetched, 0.0)
    kept = budget.miss_price * 0.5 ** (lru_fetched / cacheful / HALF_LIFE_CACHEFULS)
    overrun = min((budget.miss_debt / cacheful - FREE_MISSES) / (MOST_MISSES - FREE_MISSES), 1.0)
    price = max(PRICE_SCALE * math.expm1(MISS_PRICE_GROWTH * overrun), kept)
    budget.miss_price = price if price > LEAST_PRICE else 0.0


@kernel
def _cacheful(state: State) -> float:
    cacheful = 0.0
    for cache in state.catalogue.caches:
        cacheful += cache.capacity * state.auto.origin.bytes_per_footprint
    return cacheful


@kernel
def _update_use(state: State) -> None:
    budget, cacheful = state.auto.origin, _cacheful(state)
    budget.used = budget.debt / cacheful if cacheful else 0.0
    budget.price = price_at(budget.used)
