"""Decides one shadow's changes: each candidate, best first, displaces the worst that are held if it is worth more.

A candidate enters with all the evictions that it needs, or nothing changes. Only pins take a shadow beyond its room.
Victims come worst first from two sorted lists, this slot's ranking and the last review, and neither is walked twice.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, footprint_of
from forecache.core.model.expiry import is_unstorable
from forecache.core.planning.plan import NOISE, Plan, is_at_hand, is_drafted, set_share
from forecache.core.planning.ranking import entry_at
from forecache.core.planning.shadows import is_planned
from forecache.core.policies.auto.candidates import is_ranked, value_at
from forecache.core.policies.auto.falling_back import drop_spare, is_falling_back
from forecache.core.policies.auto.fills import fill_terms
from forecache.core.policies.auto.probabilities import first_probability

if TYPE_CHECKING:
    from forecache.core.state import State

# Less free room than this share of a cache is only the gap that a large victim left, and will soon be wanted.
LEAST_VACANCY = 0.05


class Shadow(NamedTuple):
    cache: int
    number: int
    # Pins and the limit on fills bind only a shadow that is published. The others see a sample of the objects.
    published: bool


class Victim(NamedTuple):
    """The worst cell that may go, or NONE; and how far the search has got in each list."""

    cell: int
    value: float
    in_ranking: int
    in_review: int


@kernel
def place(state: State, moves: Plan, cache: int, number: int, room: float, published: bool) -> tuple[float, int]:
    """Draft the changes into `moves`. Returns the load that they leave, and the shadow's new place in the review."""
    auto, shadow = state.auto, Shadow(cache, number, published)
    own, load = auto.caches[cache], _load_with_pins(state, moves, shadow)
    if published:
        load = drop_spare(state, moves, cache, load, room)
    in_review = own.reviewed_end if auto.reviewing else own.cursor[number]
    worst = _worst(state, shadow, auto.ranking.segments[cache].start, in_review)
    while worst.cell != NONE and (load > room or is_unstorable(state.expiry, state.catalogue.cells[worst.cell].object)):
        load -= footprint_of(state.catalogue, worst.cell)
        worst = _evict(state, moves, shadow, worst)
    load = _drop_unranked(state, moves, shadow, load, room)
    load, worst = _admit(state, moves, shadow, worst, load, room)
    if published:
        full = worst.cell != NONE and load + state.sizes.least_footprint > room
        own.bar = worst.value / footprint_of(state.catalogue, worst.cell) if full else 0.0
    return max(load, 0.0), worst.in_review


@kernel
def _load_with_pins(state: State, moves: Plan, shadow: Shadow) -> float:
    load = state.shadows.caches[shadow.cache].planned[shadow.number]
    for pin in state.controls.pins[: state.controls.pin_count]:
        if _is_pinned(state, shadow, pin) and state.catalogue.cells[pin].cache == shadow.cache:
            if not is_planned(state.shadows, pin, shadow.number):
                set_share(moves, pin, 1.0)
                load += footprint_of(state.catalogue, pin)
    return load


@kernel
def _admit(state: State, moves: Plan, shadow: Shadow, worst: Victim, load: float, room: float) -> tuple[float, Victim]:
    catalogue, ranking, own = state.catalogue, state.auto.ranking, state.auto.caches[shadow.cache]
    # A miniature stands for a cache this many times its size.
    scale, allowance = (1, state.controls.fill_allowance) if shadow.published else (1 << own.halvings, math.inf)
    vacant_below = (1.0 - LEAST_VACANCY) * own.room / scale - state.shadows.caches[shadow.cache].queued[shadow.number]
    drawn = wasted = vacant_fills = 0.0
    for at in range(ranking.segments[shadow.cache].end - 1, ranking.segments[shadow.cache].start - 1, -1):
        entry = ranking.entries[entry_at(ranking, at)]
        if entry.footprint > room or not _may_enter(state, shadow, entry):
            continue
        if load + entry.footprint > room and not _outranks(state, entry, worst):
            if load + state.sizes.least_footprint > room:
                break
            continue
        charge, filled, draws, wastes, vacant = 0.0, 0.0, 0.0, 0.0, False
        if not is_at_hand(state.plan, state.shadows, catalogue, entry.cell, shadow.number):
            vacant = load + entry.footprint <= min(room, vacant_below)
            charge, draws, wastes = fill_terms(state, entry.cell, entry.value, vacant, drawn, wasted)
            filled = catalogue.objects[catalogue.cells[entry.cell].object].size
        gain, drafted = entry.value - charge, moves.draft_count
        if gain <= 0 or filled > allowance or _is_pinned(state, shadow, entry.cell):
            continue
        next_load, next_worst = _make_room(state, moves, shadow, worst, load + entry.footprint, room, gain)
        if next_load > room:
            moves.draft_count = drafted
            continue
        set_share(moves, entry.cell, 1.0)
        load, worst, allowance = next_load, next_worst, allowance - filled
        drawn, wasted, vacant_fills = drawn + draws * scale, wasted + wastes * scale, vacant_fills + vacant
    if shadow.published:
        own.vacant_fills = vacant_fills
    return load, worst


@kernel
def _may_enter(state: State, shadow: Shadow, entry: Any) -> bool:
    if not (shadow.published or entry.sampled) or state.shadows.rows[entry.row].planned >> shadow.number & 1:
        return False
    # On its way to a plain LRU the plan takes only what is predicted, or it would keep that LRU empty.
    if shadow.published and is_falling_back(state, shadow.cache):
        return first_probability(state.auto.probabilities, entry.cell) != NONE
    return True


@kernel
def _outranks(state: State, entry: Any, worst: Victim) -> bool:
    return (
        worst.cell != NONE and entry.value * footprint_of(state.catalogue, worst.cell) > worst.value * entry.footprint
    )


@kernel
def _make_room(
    state: State, moves: Plan, shadow: Shadow, worst: Victim, load: float, room: float, gain: float
) -> tuple[float, Victim]:
    """Evict until the load fits, or until the victims would be worth all of the `gain`."""
    while load > room and worst.cell != NONE:
        footprint = footprint_of(state.catalogue, worst.cell)
        # What a large victim frees beyond the need is of use to others.
        loss = worst.value * min((load - room) / footprint, 1.0)
        if loss >= gain:
            break
        gain, load, worst = gain - loss, load - footprint, _evict(state, moves, shadow, worst)
    return load, worst


@kernel
def _drop_unranked(state: State, moves: Plan, shadow: Shadow, load: float, room: float) -> float:
    """When the room shrinks so far that all else has gone: what was requested since the review goes in any order."""
    if load <= NOISE * state.catalogue.caches[shadow.cache].capacity:
        return load
    for row in state.shadows.rows[1 : state.shadows.last_row + 1]:
        if load <= room:
            break
        if row.planned >> shadow.number & 1 and not is_drafted(moves, row.cell):
            if state.catalogue.cells[row.cell].cache == shadow.cache and not _is_pinned(state, shadow, row.cell):
                set_share(moves, row.cell, 0.0)
                load -= row.footprint
    return load


@kernel
def _evict(state: State, moves: Plan, shadow: Shadow, victim: Victim) -> Victim:
    """Returns the next worst."""
    set_share(moves, victim.cell, 0.0)
    ranked = int(is_ranked(state, victim.cell))
    return _worst(state, shadow, victim.in_ranking + ranked, victim.in_review + 1 - ranked)


@kernel
def _worst(state: State, shadow: Shadow, in_ranking: int, in_review: int) -> Victim:
    """The worse of the next cells that may go in the two lists."""
    auto, ranking, catalogue = state.auto, state.auto.ranking, state.catalogue
    worst, worst_value = NONE, 0.0
    while in_ranking < ranking.segments[shadow.cache].end:
        entry = ranking.entries[entry_at(ranking, in_ranking)]
        if state.shadows.rows[entry.row].planned >> shadow.number & 1 and _may_go(state, shadow, entry.cell):
            worst, worst_value = entry.cell, entry.value
            break
        in_ranking += 1
    while in_review < auto.caches[shadow.cache].reviewed_end:
        cell = auto.reviewed[in_review]
        movable = is_planned(state.shadows, cell, shadow.number) and _may_go(state, shadow, cell)
        if movable and not (auto.cells[cell].outdated or is_ranked(state, cell)):
            value = value_at(state, cell, auto.reviewed_chances[in_review])
            if worst == NONE or value * footprint_of(catalogue, worst) < worst_value * footprint_of(catalogue, cell):
                worst, worst_value = cell, value
            break
        in_review += 1
    return Victim(worst, worst_value, in_ranking, in_review)


@kernel
def _may_go(state: State, shadow: Shadow, cell: int) -> bool:
    has_gone = shadow.published and state.auto.caches[shadow.cache].first_spare > 0 and is_drafted(state.plan, cell)
    stays = shadow.published and state.auto.stays.count > 0 and state.auto.stays.cells[cell].until > 0
    return not (has_gone or stays or _is_pinned(state, shadow, cell))


@kernel
def _is_pinned(state: State, shadow: Shadow, cell: int) -> bool:
    return shadow.published and state.catalogue.cells[cell].pinned
