"""Chooses a reactive share, by running a shadow of the cache at each of several and following the best.

Of a large cache the shadows are miniatures (Waldspurger et al., 2017): they see a sample of the objects, chosen by
hash, and have as small a part of the room.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import footprint_of
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.plan import begin_draft, is_at_hand
from forecache.core.planning.shadows import (
    PLAIN_LRU,
    PUBLISHED,
    SHADOW_SHARES,
    SHADOWS,
    is_planned,
    request,
    set_planned,
    set_room,
)
from forecache.core.policies.auto.candidates import is_sampled
from forecache.core.policies.auto.fleet import worth_of
from forecache.core.policies.auto.origin_budget import is_overdrawn, origin_premium, weight_of_bytes
from forecache.core.policies.auto.placement import place
from forecache.core.policies.auto.staying import less_stays

if TYPE_CHECKING:
    from forecache.core.state import State

# The shadow that a cache follows until it has evidence.
FIRST_SHADOW = 4
# A shadow's score is its recent hits, less a part of the fill cost for each prefetch, or under `bytes` all its bytes.
# It must lead to be followed.
HALF_LIFE_TICKS = 2000.0
LEAD_IN_HITS = 1.0
# Only misses tell the shadows apart. So below this miss ratio a score lasts longer, up to so many times as long.
TELLING_MISS_RATIO, LONGEST_MEMORY = 0.25, 8.0
PREFETCH_SHARE_OF_COST = 0.1
# However short the slots, an LRU that is below its share has room for this many more objects.
LEAST_GROWTH = 3.0
# A miniature has room for between one and four times this many objects.
MINIATURE_OBJECTS = 1500.0
# An object enters the plan by way of the LRU. Large ones are too rare for the shadows to learn that from, yet they are
# much of the bytes. So where bytes count, the LRU has room for this many of the object that a missed byte typically
# belongs to, as of the last few thousand ticks, up to a share of the cache. A fleet's edge does better without that,
# since a large object seldom comes back to the same one.
LARGE_OBJECTS = 2.0
LARGE_TICKS = 5000.0
MOST_FOR_LARGE = 0.5
# Under read-ahead the LRU holds this many times what passes through it while a follower waits, and some objects more,
# for with few viewers that varies a lot. It has at least this share of the cache.
AWAITED_MARGIN = 3.0
SPARE_OBJECTS = 20.0
LEAST_FOR_FOLLOWERS = 0.02
# Where fewer requests than this have a follower, the plan gives up only a part of that room.
FULL_ACTIVITY = 0.1
# A count of objects may fall short of a whole number by rounding, and a float cannot tell whole numbers beyond this.
ROUNDING, MOST_COUNTED = 1e-9, 1e15


@kernel
def followed_size(state: State, cache: int, room: float) -> float:
    size = less_stays(state, cache, _size(state, state.auto.caches[cache].followed or FIRST_SHADOW, room))
    size = min(size, max(room - state.auto.caches[cache].in_lru * (1 + ROUNDING), 0.0))
    return _attainable(state, cache, _needed(state, cache, PUBLISHED, size), room)


@kernel
def _attainable(state: State, cache: int, size: float, room: float) -> float:
    """An attached agent cannot hold a plan beside less than a certain share, and followers need room to wait in."""
    if is_overdrawn(state):
        return room
    ahead = state.read_ahead
    if ahead.on and ahead.rules_in_force:
        awaited = AWAITED_MARGIN * ahead.caches[cache].awaited + SPARE_OBJECTS * typical_footprint(state.sizes)
        needed = min(max(awaited, LEAST_FOR_FOLLOWERS * room), room)
        size = max(size, needed * min(ahead.caches[cache].activity / FULL_ACTIVITY, 1.0))
    is_edge_of_fleet = state.catalogue.is_fleet and not state.auto.fleet.caches[cache].children
    for_large = 0.0 if is_edge_of_fleet else min(LARGE_OBJECTS * state.auto.caches[cache].large, MOST_FOR_LARGE * room)
    return max(size, state.controls.caches[cache].least_reactive * room, for_large * weight_of_bytes(state))


@kernel
def note_miss(state: State, cell: int, cache: int) -> None:
    own, footprint = state.auto.caches[cache], footprint_of(state.catalogue, cell)
    own.open_missed += footprint
    if footprint < MOST_FOR_LARGE * state.catalogue.caches[cache].capacity:
        own.large_weight = own.large_weight * (1 - state.auto.counts.caches[cache].tick / LARGE_TICKS) + footprint
        own.large += footprint / own.large_weight * (footprint - own.large)


@kernel
def _needed(state: State, cache: int, shadow: int, size: float) -> float:
    """No room is taken from the plan that the LRU could not fill with a slot's misses."""
    own = state.auto.caches[cache]
    queued = state.shadows.caches[cache].queued[shadow] * (1 if shadow == PUBLISHED else 1 << own.halvings)
    return min(size, queued + max(own.missed, LEAST_GROWTH * typical_footprint(state.sizes))) if own.followed else size


@kernel
def plan_shadows(state: State, cache: int) -> None:
    auto, shadows, own = state.auto, state.shadows, state.auto.caches[cache]
    scale = 1 / (1 << own.halvings)
    for shadow in range(1, SHADOWS):
        reactive = _size(state, shadow, own.room)
        # The plain LRU keeps all of its room, so that `auto` can always fall back on it.
        reactive = _needed(state, cache, shadow, reactive) if shadow != PLAIN_LRU else reactive
        reactive = _attainable(state, cache, reactive, own.room)
        begin_draft(auto.moves, False)
        load, cursor = place(state, auto.moves, cache, shadow, (own.room - reactive) * scale, False)
        if not auto.reviewing:
            own.cursor[shadow] = cursor
        for move in auto.moves.draft[: auto.moves.draft_count]:
            if move.share and not is_at_hand(state.plan, shadows, state.catalogue, move.cell, shadow):
                own.scores[shadow] -= _prefetch_cost(state, move.cell, cache)
            set_planned(shadows, state.catalogue, move.cell, shadow, move.share > 0)
        set_room(shadows, cache, shadow, max(reactive * scale, own.room * scale - load))


@kernel
def _prefetch_cost(state: State, cell: int, cache: int) -> float:
    if state.catalogue.counts_bytes:
        return worth_of(state, cell)
    return PREFETCH_SHARE_OF_COST * state.auto.fill_cost * state.auto.counts.caches[cache].worth


@kernel
def serve_shadows(state: State, cell: int, cache: int, count: float, worth: float, reaches_lru: bool) -> None:
    scores, worth = state.auto.caches[cache].scores, worth * origin_premium(state, cell)
    if not is_sampled(state, cell):
        return
    state.auto.caches[cache].full_score += count * worth
    for shadow in range(1, SHADOWS):
        if is_planned(state.shadows, cell, shadow):
            scores[shadow] += count * worth
        elif reaches_lru:
            scores[shadow] += request(state.shadows, state.catalogue, cell, shadow, count) * worth


@kernel
def charge_diversion(state: State, best_utility: float, value: float) -> None:
    """A plan in a worse cache takes a request from the best one's LRU, which would have earned more for it."""
    for option in state.route.options[: state.route.count]:
        for shadow in range(1, SHADOWS if option.open and value else 0):
            if is_planned(state.shadows, option.cell, shadow):
                state.auto.caches[option.cache].scores[shadow] -= value * (best_utility - option.utility)


@kernel
def follow_best(state: State, cache: int) -> None:
    own, learned = state.auto.caches[cache], state.auto.counts.caches[cache]
    best = followed = own.followed or FIRST_SHADOW
    for shadow in range(1, SHADOWS):
        if own.scores[shadow] > own.scores[best]:
            best = shadow
    own.followed = best if own.scores[best] > own.scores[followed] + LEAD_IN_HITS * learned.worth else followed
    own.missed, own.open_missed = own.open_missed, 0.0
    # A snapshot may have scores but no `full_score`.
    own.full_score = max(own.full_score, own.scores[best])
    miss_ratio = 1.0 - own.scores[best] / own.full_score if own.full_score > 0 else 1.0
    haste = min(max(miss_ratio / TELLING_MISS_RATIO, 1 / LONGEST_MEMORY), 1.0)
    kept = math.exp(-math.log(2.0) * haste * (learned.clock - learned.slot_clock) / HALF_LIFE_TICKS)
    own.full_score *= kept
    for shadow in range(1, SHADOWS):
        own.scores[shadow] *= kept
    _scale_miniatures(state, cache)


@kernel
def _scale_miniatures(state: State, cache: int) -> None:
    own, learned = state.auto.caches[cache], state.auto.counts.caches[cache]
    objects = min(state.catalogue.caches[cache].capacity / typical_footprint(state.sizes), learned.seen)
    objects *= (state.plan.caches[cache].reactive_share < 0) / (1 << own.halvings)
    own.halvings += int(objects > 4 * MINIATURE_OBJECTS) - int(own.halvings > 0 and objects < MINIATURE_OBJECTS)


@kernel
def _size(state: State, shadow: int, room: float) -> float:
    """Where all objects are alike, a whole number of them."""
    size, footprint = SHADOW_SHARES[shadow - 1] * room, typical_footprint(state.sizes)
    alike = state.sizes.least_footprint == footprint or not state.sizes.wanted_count
    return math.floor(size / footprint + ROUNDING) * footprint if alike and size / footprint < MOST_COUNTED else size
