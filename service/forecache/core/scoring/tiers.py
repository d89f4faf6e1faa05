"""A cache's misses and prefetches are requests at its parent, and each tier stores what passes through it."""

import math

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, is_barred, parent_of
from forecache.core.model.expiry import is_unstorable
from forecache.core.planning import shadows
from forecache.core.planning.plan import is_at_hand
from forecache.core.planning.timeline import share_ready
from forecache.core.scoring.copies import expire, reactive_hits, shadow_lru_hits
from forecache.core.state import State


@kernel
def serve_above(
    state: State, location: int, cell: int, missed: float, lru_missed: float, size: float, worth: float
) -> None:
    """An edge has `missed` so many requests for a cell, and its shadow LRU so many."""
    catalogue, tally, is_scored = state.catalogue, state.ledger.open_locations[location], not state.route.late
    item = catalogue.cells[cell].object
    is_cached = not (catalogue.objects[item].banned or is_unstorable(state.expiry, item))
    parent = parent_of(catalogue, cell)
    while parent != NONE and (missed > 0 or lru_missed > 0):
        hits = _hits(state, parent, missed, state.route.time) if missed > 0 and is_cached else 0.0
        if missed > 0 and is_cached:
            state.forecasting.observe_parent(parent, missed, worth)
        plays_lru = lru_missed > 0 and is_cached and not state.baseline.plays
        lru_hits = shadow_lru_hits(state, parent, lru_missed)[0] if plays_lru else 0.0
        if is_scored:
            state.ledger.open_caches[catalogue.cells[cell].cache].midgress_bytes += missed * size
            tally.hits += hits
            tally.parent_hits += hits
            tally.hit_bytes += hits * size
            tally.lru_hits += lru_hits
            tally.lru_hit_bytes += lru_hits * size
        missed, lru_missed = missed - hits, lru_missed - lru_hits
        cell, parent = parent, parent_of(catalogue, parent)


@kernel
def prefetch_above(state: State, cell: int, size: float) -> None:
    own = state.ledger.open_caches[state.catalogue.cells[cell].cache]
    parent = parent_of(state.catalogue, cell)
    while parent != NONE:
        state.ledger.open_caches[state.catalogue.cells[cell].cache].midgress_bytes += size
        if not is_barred(state.catalogue, parent) and _hits(state, parent, 1.0, math.inf):
            own.parent_prefetches += 1
            own.parent_prefetch_bytes += size
            return
        cell, parent = parent, parent_of(state.catalogue, parent)


@kernel
def fill_from_parents(state: State) -> None:
    """Call this just before the draft is adopted."""
    plan, catalogue = state.plan, state.catalogue
    for row in plan.draft[: plan.draft_count if catalogue.has_tiers else 0]:
        is_added = row.share > plan.cells[row.cell].share
        if is_added and not is_at_hand(plan, state.shadows, catalogue, row.cell, shadows.PUBLISHED):
            prefetch_above(state, row.cell, catalogue.objects[catalogue.cells[row.cell].object].size)


@kernel
def _hits(state: State, cell: int, count: float, time: float) -> float:
    known, timeline = state.catalogue.cells[cell], state.timeline
    if state.catalogue.caches[known.cache].drained:
        return 0.0
    if state.plan.cells[cell].share > 0:
        is_filled = time == math.inf or timeline.cells[cell].warm or share_ready(timeline, cell, time) > 0
        hits, timeline.cells[cell].warm = count - (not is_filled), True
    else:
        hits = reactive_hits(state, cell, count) if state.plan.caches[known.cache].reactive > 0 else 0.0
    state.plan.caches[known.cache].last_object = known.object + 1
    return max(hits - expire(state, cell, hits / count), 0.0)
