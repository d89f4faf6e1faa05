"""Decides one shadow's changes: each candidate, best first, displaces the worst that are held if it is worth more."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, footprint_of
from forecache.core.planning.plan import NOISE, Plan, is_at_hand, is_drafted, set_share
from forecache.core.planning.ranking import entry_at
from forecache.core.planning.shadows import SHADOWS, is_planned
from forecache.core.policies.auto.candidates import is_ranked, value_at
from forecache.core.policies.auto.fills import fill_terms
from forecache.core.policies.auto.probabilities import first_probability

if TYPE_CHECKING:
    from forecache.core.state import State

# Less free room than this share of a cache is only the gap that a large victim left, and will soon be wanted.
LEAST_VACANCY = 0.05


@kernel
def place(state: State, moves: Plan, cache: int, shadow: int, room: float, published: bool) -> tuple[float, int]:
    """Draft the changes into `moves`. Returns the load that they leave, and the shadow's new place in the review.

    Pins and the limit on fills bind only a `published` shadow.
    """
    auto, shadows, catalogue = state.auto, state.shadows, state.catalogue
    ranking, own = auto.ranking, auto.caches[cache]
    low, cursor = ranking.segments[cache].start, own.reviewed_end if auto.reviewing else own.cursor[shadow]
    load, fills = shadows.caches[cache].planned[shadow], state.controls.fill_allowance if published else math.inf
    if published:
        for pin in state.controls.pins[: state.controls.pin_count]:
            if (
                catalogue.cells[pin].pinned
                and catalogue.cells[pin].cache == cache
                and not is_planned(shadows, pin, shadow)
            ):
                set_share(moves, pin, 1.0)
                load += footprint_of(catalogue, pin)
    while load > room:
        victim, _, low, cursor = _worst(state, cache, shadow, low, cursor, published)
        if victim == NONE:
            load = _drop_unranked(state, moves, cache, shadow, load, room, published)
            break
        low, cursor = _past(state, victim, low, cursor)
        set_share(moves, victim, 0.0)
        load -= footprint_of(catalogue, victim)

    worst, worst_value, low, cursor = _worst(state, cache, shadow, low, cursor, published)
    # On its way to a plain LRU the plan takes only what is predicted, or it would keep that LRU empty.
    yielding = published and own.followed == SHADOWS - 1 and state.plan.caches[cache].reactive_share < 0
    # A miniature stands for a cache this many times its size.
    scale = 1 if published else 1 << own.halvings
    vacant_below = (1.0 - LEAST_VACANCY) * own.room / scale - shadows.caches[cache].queued[shadow]
    drawn = wasted = vacant_fills = 0.0
    for at in range(ranking.segments[cache].end - 1, ranking.segments[cache].start - 1, -1):
        entry = ranking.entries[entry_at(ranking, at)]
        if not (published or entry.sampled) or shadows.rows[entry.row].planned >> shadow & 1 or entry.footprint > room:
            continue
        if yielding and first_probability(auto.probabilities, entry.cell) == NONE:
            continue
        outranked = worst == NONE or entry.value * footprint_of(catalogue, worst) <= worst_value * entry.footprint
        if outranked and load + entry.footprint > room:
            if load + state.sizes.least_footprint > room:
                break
            continue
        gain, filled, draws, wastes, vacant = entry.value, 0.0, 0.0, 0.0, False
        if not is_at_hand(state.plan, shadows, catalogue, entry.cell, shadow):
            vacant = load + entry.footprint <= min(room, vacant_below)
            charge, draws, wastes = fill_terms(state, entry.cell, entry.value, vacant, drawn, wasted)
            gain, filled = gain - charge, catalogue.objects[catalogue.cells[entry.cell].object].size
        if gain <= 0 or filled > fills or (published and catalogue.cells[entry.cell].pinned):
            continue
        victim, value, next_low, next_cursor = worst, worst_value, low, cursor
        drafted, next_load = moves.draft_count, load + entry.footprint
        while next_load > room and victim != NONE:
            # What a large victim frees beyond the need is of use to others.
            value *= min((next_load - room) / footprint_of(catalogue, victim), 1.0)
            if value >= gain:
                break
            gain, next_load = gain - value, next_load - footprint_of(catalogue, victim)
            set_share(moves, victim, 0.0)
            next_low, next_cursor = _past(state, victim, next_low, next_cursor)
            victim, value, next_low, next_cursor = _worst(state, cache, shadow, next_low, next_cursor, published)
        if next_load > room:
            moves.draft_count = drafted
        else:
            set_share(moves, entry.cell, 1.0)
            worst, worst_value, low, cursor, load = victim, value, next_low, next_cursor, next_load
            fills -= filled
            drawn, wasted, vacant_fills = drawn + draws * scale, wasted + wastes * scale, vacant_fills + vacant
    if published:
        own.vacant_fills = vacant_fills
        full = worst != NONE and load + state.sizes.least_footprint > room
        own.bar = worst_value / footprint_of(catalogue, worst) if full else 0.0
    return max(load, 0.0), cursor


@kernel
def _drop_unranked(
    state: State, moves: Plan, cache: int, shadow: int, load: float, room: float, published: bool
) -> float:
    """When the room shrinks so far that all else has gone: what was requested since the review goes in any order."""
    if load <= NOISE * state.catalogue.caches[cache].capacity:
        return load
    for row in state.shadows.rows[1 : state.shadows.last_row + 1]:
        if load <= room:
            break
        if row.planned >> shadow & 1 and not is_drafted(moves, row.cell):
            known = state.catalogue.cells[row.cell]
            if known.cache == cache and not (published and known.pinned):
                set_share(moves, row.cell, 0.0)
                load -= row.footprint
    return load


@kernel
def _past(state: State, victim: int, low: int, cursor: int) -> tuple[int, int]:
    """Step over a victim, in whichever list `_worst` found it."""
    return (low + 1, cursor) if is_ranked(state, victim) else (low, cursor + 1)


@kernel
def _worst(
    state: State, cache: int, shadow: int, low: int, cursor: int, published: bool
) -> tuple[int, float, int, int]:
    """The worse of the shadow's next cell in the ranking, from `low`, and its next in the review, from `cursor`."""
    auto, ranking, catalogue = state.auto, state.auto.ranking, state.catalogue
    worst, worst_value = NONE, 0.0
    while low < ranking.segments[cache].end:
        entry = ranking.entries[entry_at(ranking, low)]
        if state.shadows.rows[entry.row].planned >> shadow & 1 and not (
            published and catalogue.cells[entry.cell].pinned
        ):
            worst, worst_value = entry.cell, entry.value
            break
        low += 1
    while cursor < auto.caches[cache].reviewed_end:
        cell = auto.reviewed[cursor]
        movable = is_planned(state.shadows, cell, shadow) and not (published and catalogue.cells[cell].pinned)
        if movable and not (auto.cells[cell].outdated or is_ranked(state, cell)):
            value = value_at(state, cell, auto.reviewed_chances[cursor])
            if worst == NONE or value * footprint_of(catalogue, worst) < worst_value * footprint_of(catalogue, cell):
                worst, worst_value = cell, value
            break
        cursor += 1
    return worst, worst_value, low, cursor
