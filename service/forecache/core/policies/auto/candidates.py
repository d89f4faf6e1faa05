"""Which cells compete for a place, and what each is worth.

Valuing all that is held before every slot would make short slots slow on a large cache. So it is done in a *review*,
once there has been a request for every few cells held, and that order is kept for choosing what to drop. In between,
only the cells that were just requested or predicted are ranked. So a slot's cost follows its requests.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, footprint_of, is_barred
from forecache.core.model.expiry import fresh_share, is_unstorable
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.ranking import add_entry, entry_at, sort
from forecache.core.planning.shadows import PUBLISHED, SHADOWS, is_queued
from forecache.core.policies.auto.fleet import chance_of, fitting_in_fleet, is_rising, worth_of
from forecache.core.policies.auto.origin_budget import origin_premium
from forecache.core.policies.auto.probabilities import assigned, unassigned
from forecache.core.policies.auto.up_next import awaited
from forecache.core.warming import is_worth_warming, warm_residents

if TYPE_CHECKING:
    from forecache.core.state import State

# A review values this many cells for each request since the last. In larger caches each costs more and matters less,
# so the number falls, to 1 at this size.
CELLS_PER_REQUEST = 4.0
LARGE_CACHE = 16_000
# What has entered a plan cannot leave it before the next review, so ever better objects go in its place. A review comes
# early once a plan has dropped this share of its cache. A fleet hurries, since its shield is busier than its edges.
MOST_DROPPED = 0.2
FLEET_HASTE = 2.0
# So many of the latest cells are ranked again in later slots.
STILL_FRESH = 8
# What is merely worthless ranks above what may not be stored, which a plan drops even if it has room.
LEAST_DENSITY = 1e-30
# An object is sampled by the bits of its salt from this one up.
SAMPLING_BIT = 20


@kernel
def value_of(state: State, cell: int) -> float:
    """The utility that holding a cell is expected to earn, for each request that reaches its cache."""
    return value_at(state, cell, chance_of(state, cell, False))


@kernel
def value_at(state: State, cell: int, chance: float) -> float:
    auto, cache = state.auto, state.catalogue.cells[cell].cache
    known = auto.counts.cells[cell]
    value = unassigned(auto.probabilities, cache) * chance * worth_of(state, cell)
    if value > 0 and known.home < 1 and not state.catalogue.is_fleet and _is_held_elsewhere(state, cell):
        value *= known.home
    _, foretold_value = assigned(auto.probabilities, cell)
    if auto.up_next.on:
        foretold_value = max(foretold_value, awaited(state, cell)[1])
    if state.expiry.on:
        value *= fresh_share(state.expiry, state.catalogue, cell, chance)
        foretold_value *= not state.expiry.objects[state.catalogue.cells[cell].object].unstorable
    return (value + foretold_value) * origin_premium(state, cell)


@kernel
def density_of(state: State, cell: int, value: float) -> float:
    """Value for footprint, in units that do not depend on those of sizes or utilities."""
    usual = state.auto.counts.caches[state.catalogue.cells[cell].cache].worth
    return value / (usual if usual > 0 else 1.0) * typical_footprint(state.sizes) / footprint_of(state.catalogue, cell)


@kernel
def note_fresh(state: State, cell: int) -> None:
    auto = state.auto
    if not auto.cells[cell].fresh:
        auto.cells[cell].fresh, auto.fresh[auto.fresh_count] = True, cell
        auto.fresh_count += 1
    auto.cells[cell].outdated = True


@kernel
def offer_rising(state: State) -> None:
    """Call this as a slot closes. What the fleet has just asked for much competes at the edges that lack it."""
    catalogue, slot_gradient = state.catalogue, state.slot_gradient
    state.auto.fleet.stamp += 1
    turnover = fitting_in_fleet(state) / len(catalogue.locations)
    for asked in slot_gradient.demands[: slot_gradient.demand_count]:
        item = catalogue.pairs[asked.pair].object
        is_first = state.auto.fleet.known[item].stamp != state.auto.fleet.stamp
        cell = catalogue.objects[item].first_cell if is_first and is_rising(state, item, turnover) else NONE
        while cell != NONE:
            if catalogue.cells[cell].first_path != NONE and state.plan.cells[cell].share == 0:
                note_fresh(state, cell)
            cell = catalogue.cells[cell].next


@kernel
def is_sampled(state: State, cell: int) -> bool:
    """Whether the shadows that try reactive shares see it."""
    known = state.catalogue.cells[cell]
    bits = np.int64(state.catalogue.objects[known.object].salt >> np.uint64(SAMPLING_BIT))
    return bits & (1 << state.auto.caches[known.cache].halvings) - 1 == 0


@kernel
def is_ranked(state: State, cell: int) -> bool:
    at, ranking = state.auto.cells[cell].ranked_at, state.auto.ranking
    return at < ranking.count and ranking.cells[at] == cell


@kernel
def rank(state: State) -> None:
    auto = state.auto
    auto.ranking.count = 0
    auto.fleet.stamp += 1
    auto.reviewing = auto.review_due or auto.unreviewed >= _review_interval(state)
    if auto.reviewing:
        _rank_residents(state)
    for cell in auto.fresh[: auto.fresh_count]:
        _rank_cell(state, cell)
    for probability in auto.probabilities.rows[: auto.probabilities.row_count]:
        _rank_cell(state, probability.cell)
    sort(auto.ranking)


@kernel
def _review_interval(state: State) -> float:
    """In requests."""
    cells, haste = state.shadows.resident_count, FLEET_HASTE if state.catalogue.is_fleet else 1.0
    for j, own in enumerate(state.auto.caches):
        if own.dropped * haste > MOST_DROPPED * state.catalogue.caches[j].capacity:
            return cells / CELLS_PER_REQUEST / haste
    return cells * min(max(cells / LARGE_CACHE, 1 / CELLS_PER_REQUEST), 1.0)


@kernel
def _rank_residents(state: State) -> None:
    """The shadows' loads are summed afresh on the way, which keeps rounding errors from building up."""
    for cache in state.shadows.caches:
        cache.planned[:] = 0.0
    warms = is_worth_warming(state)
    for at in range(1, state.shadows.last_row + 1):
        row = state.shadows.rows[at]
        if warms:
            warm_residents(state, at)
        if row.planned or row.queued:
            _rank_cell(state, row.cell)
            loads = state.shadows.caches[state.catalogue.cells[row.cell].cache].planned
            for shadow in range(SHADOWS):
                loads[shadow] += row.footprint * (row.planned >> shadow & 1)


@kernel
def keep_ranking(state: State) -> None:
    """The slot has begun with the current ranking."""
    auto = state.auto
    if auto.reviewing:
        _keep_review(state)
    else:
        _note_dropped(state)
        if auto.fresh_count > 2 * STILL_FRESH:
            _thin_fresh(state)
    for probability in auto.probabilities.rows[: auto.probabilities.row_count]:
        note_fresh(state, probability.cell)
        auto.cells[probability.cell].predicted = True


@kernel
def _keep_review(state: State) -> None:
    auto = state.auto
    for place in range(auto.ranking.count):
        entry = auto.ranking.entries[entry_at(auto.ranking, place)]
        auto.reviewed[place], auto.reviewed_chances[place] = entry.cell, entry.chance
        auto.cells[entry.cell].outdated = False
    for j, own in enumerate(auto.caches):
        own.cursor[:], own.reviewed_end = auto.ranking.segments[j].start, auto.ranking.segments[j].end
        own.dropped = 0.0
    for cell in auto.fresh[: auto.fresh_count]:
        auto.cells[cell].fresh = auto.cells[cell].predicted = False
    auto.reviewed_count, auto.fresh_count, auto.unreviewed, auto.review_due = auto.ranking.count, 0, 0.0, False


@kernel
def _note_dropped(state: State) -> None:
    plan, catalogue = state.plan, state.catalogue
    for row in plan.draft[: plan.draft_count if state.auto.plans and plan.whole else 0]:
        if row.share == 0:
            state.auto.caches[catalogue.cells[row.cell].cache].dropped += footprint_of(catalogue, row.cell)


@kernel
def _thin_fresh(state: State) -> None:
    """What a plan took on a prediction stays too, so that it can go as soon as that prediction has ended."""
    auto, kept = state.auto, 0
    for at in range(auto.fresh_count):
        cell = auto.fresh[at]
        known = auto.cells[cell]
        known.predicted = known.predicted and state.shadows.rows[state.shadows.row_of[cell]].planned > 0
        known.fresh = known.predicted or at >= auto.fresh_count - STILL_FRESH
        auto.fresh[kept] = cell
        kept += known.fresh
    auto.fresh_count = kept


@kernel
def _rank_cell(state: State, cell: int) -> None:
    auto, known = state.auto, state.catalogue.cells[cell]
    item = state.catalogue.objects[known.object]
    if is_barred(state.catalogue, cell) or is_ranked(state, cell):
        return
    chance = chance_of(state, cell, True)
    value = value_at(state, cell, chance)
    least = LEAST_DENSITY if state.expiry.on and not is_unstorable(state.expiry, known.object) else 0.0
    auto.cells[cell].ranked_at = add_entry(auto.ranking, cell, known.cache, max(density_of(state, cell, value), least))
    entry = auto.ranking.entries[auto.cells[cell].ranked_at]
    entry.cell, entry.row, entry.footprint, entry.value = cell, state.shadows.row_of[cell], item.footprint, value
    entry.sampled, entry.chance = is_sampled(state, cell), chance


@kernel
def _is_held_elsewhere(state: State, cell: int) -> bool:
    caches, known = state.catalogue.caches, state.catalogue.cells[cell]
    other, withheld = state.catalogue.objects[known.object].first_cell, caches[known.cache].withheld
    while other != NONE:
        if other != cell and (state.plan.cells[other].share > 0.5 or is_queued(state.shadows, other, PUBLISHED)):
            if withheld or not caches[state.catalogue.cells[other].cache].withheld:
                return True
        other = state.catalogue.cells[other].next
    return False
