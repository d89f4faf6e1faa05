"""Fetches a request's followers into the reactive share, and scores the requests that come for them.

A fetch never displaces what the plan holds. Its bytes are counted once: at a guess, which its first use corrects.
"""

import math
from typing import Any

from forecache.core.baselines import queues
from forecache.core.baselines.interface import count_hits
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import find_cell, footprint_of, is_barred
from forecache.core.model.expiry import is_unstorable
from forecache.core.model.sizes import GUESSED, mention, typical_footprint
from forecache.core.planning import shadows
from forecache.core.planning.timeline import INSTANT
from forecache.core.read_ahead.interface import MOST_FOLLOWERS, OPENING
from forecache.core.read_ahead.judging import judge_rules
from forecache.core.read_ahead.trials import PATIENCE_SECONDS, begin_trial, end_trial, enrol
from forecache.core.scoring.tiers import prefetch_above
from forecache.core.state import State

# Holding an object that would be read ahead anyway wins no hit, but saves its bytes. For one of typical size, that is
# worth this share of a hit.
BYTES_WORTH = 0.5
# A cache's activity follows about so many requests. Below the least it stays, clear of denormal numbers.
RECENT_REQUESTS = 200.0
LEAST_ACTIVITY = 1e-9


@entry
def serve(state: State, cell: int, held: bool, time: float, count: float, size: float, first: int, end: int) -> bool:
    ahead, known = state.read_ahead, state.catalogue.cells[cell]
    early = _use_copy(state, cell, held, time, count, size)
    now = time if time < math.inf else max(state.timeline.now, state.clock)
    if len(ahead.rules):
        _learn_from_request(state, cell, now, time < math.inf, size)
    in_force = _fetch_followers(state, cell, ahead.followers[first:end], time, now, size)
    cache = ahead.caches[known.cache]
    if in_force or cache.activity > LEAST_ACTIVITY:
        cache.activity += (min(in_force, 1) - cache.activity) / RECENT_REQUESTS
    return early


@kernel
def _fetch_followers(state: State, cell: int, followers: Any, time: float, now: float, size: float) -> int:
    """Returns how many are those of rules in force. A follower's size is guessed from the run that led to it."""
    ahead, known = state.read_ahead, state.catalogue.cells[cell]
    run, in_force = ahead.objects[known.object], 0
    length = run.run_length + 1.0
    mean = run.run_size + (size - run.run_size) / length
    for follower in followers:
        next_cell = find_cell(state.catalogue, follower.object, known.cache)
        if follower.kind != OPENING:
            ahead.objects[follower.object].run_size, ahead.objects[follower.object].run_length = mean, length
        if not ahead.learns:
            _fetch(state, next_cell, time, mean)
        elif _try_rule(state, follower, next_cell, now) and in_force < MOST_FOLLOWERS:
            in_force += 1
            if _can_act(state, known.cache):
                _fetch(state, next_cell, time, ahead.rules[follower.rule].size if follower.kind == OPENING else mean)
                _note_due(state, next_cell, now, state.timeline.fill_seconds if time < math.inf else 0.0)
    return in_force


@kernel
def _learn_from_request(state: State, cell: int, now: float, timed: bool, size: float) -> None:
    ahead, known, footprint = state.read_ahead, state.catalogue.cells[cell], footprint_of(state.catalogue, cell)
    end_trial(state, ahead.sequence_trials[cell], cell, now, timed, size)
    end_trial(state, ahead.other_trials[cell], cell, now, timed, size)
    if state.plan.cells[cell].share == 0:
        ahead.caches[known.cache].passed += footprint
    copy = ahead.cells[cell]
    if ahead.objects[known.object].absent:
        ahead.objects[known.object].absent = False
    if copy.due:
        copy.covered = -INSTANT <= now - copy.due <= PATIENCE_SECONDS
        if copy.covered and not state.catalogue.counts_bytes:
            ahead.holding_worth = BYTES_WORTH * footprint / typical_footprint(state.sizes)


@kernel
def _try_rule(state: State, follower: Any, cell: int, now: float) -> bool:
    """Returns whether the follower is one of the published rules'."""
    ahead = state.read_ahead
    enrol(ahead, follower)
    lacks = state.plan.cells[cell].share == 0 and (ahead.cells[cell].unused or not _is_queued(state, cell))
    if follower.distance == 1 and lacks and _can_fetch(state, cell):
        begin_trial(state, follower, cell, now)
    return follower.distance <= ahead.rules[follower.rule].ahead[follower.position]


@kernel
def _note_due(state: State, cell: int, now: float, fill_seconds: float) -> None:
    """The earliest of a viewer's requests counts."""
    copy = state.read_ahead.cells[cell]
    if now - copy.due > PATIENCE_SECONDS / 2 or not copy.due:
        copy.due = now + fill_seconds


@kernel
def _can_act(state: State, cache: int) -> bool:
    has_room = state.plan.caches[cache].reactive > 0
    return has_room and state.controls.fill_allowance > 0


@kernel
def _can_fetch(state: State, cell: int) -> bool:
    item = state.catalogue.cells[cell].object
    return not (
        is_barred(state.catalogue, cell) or state.read_ahead.objects[item].absent or is_unstorable(state.expiry, item)
    )


@kernel
def _use_copy(state: State, cell: int, held: bool, time: float, count: float, size: float) -> bool:
    """Returns whether the request came before its object's fetch was complete."""
    copy, tally = state.read_ahead.cells[cell], state.read_ahead.open_totals[0]
    if not held:
        # Whatever was fetched has been evicted since.
        if copy.unused or copy.arrives:
            copy.unused, copy.arrives = False, 0.0
        return False
    early = time + INSTANT < copy.arrives
    if copy.unused:
        copy.unused = False
        # The fetch may have been counted at a guess, and this request tells its true size.
        _count_bytes(state, cell, size - copy.counted)
        tally.used += 1
        tally.used_bytes += size
        tally.hits += not early
    if early:
        tally.joined += count
        tally.joined_bytes += count * size
    return early


@kernel
def _fetch(state: State, cell: int, time: float, guess: float) -> None:
    known = state.catalogue.cells[cell]
    if state.plan.cells[cell].share > 0 or not _can_fetch(state, cell):
        return
    if _is_queued(state, cell):
        _queue(state, cell)
        return
    size = _size_to_fetch(state, known.object, guess)
    fills = state.ledger.open_caches[known.cache]
    allowance = math.inf if state.baseline.plays else state.controls.fill_allowance
    if fills.prefetch_bytes + size > allowance:
        return
    _queue(state, cell)
    if _is_queued(state, cell):
        copy = state.read_ahead.cells[cell]
        copy.unused, copy.counted, state.expiry.cells[cell].fetched = True, size, state.expiry.now
        copy.arrives = time + state.timeline.fill_seconds if time < math.inf else 0.0
        fills.prefetches += 1
        state.read_ahead.caches[known.cache].fetches += 1
        state.read_ahead.open_totals[0].fetches += 1
        _count_bytes(state, cell, size)
        prefetch_above(state, cell, size)


@kernel
def _size_to_fetch(state: State, item: int, guess: float) -> float:
    """An object that nobody has asked for takes up room, but is not `wanted`: its first request sets its size."""
    known, told = state.catalogue.objects[item], state.sizes.objects[item]
    if known.size == 0:
        known.size = guess if told.origin == GUESSED else told.latest
        known.footprint = 1.0 if state.sizes.uniform else known.size
    mention(state.sizes, item, state.slot)
    return known.size


@kernel
def _count_bytes(state: State, cell: int, size: float) -> None:
    state.ledger.open_caches[state.catalogue.cells[cell].cache].prefetch_bytes += size
    state.read_ahead.open_totals[0].fetch_bytes += size


@kernel
def _is_queued(state: State, cell: int) -> bool:
    if state.baseline.plays:
        return state.baseline.queues.cells[cell].queue != queues.OUTSIDE
    return shadows.is_queued(state.shadows, cell, shadows.PUBLISHED)


@kernel
def _queue(state: State, cell: int) -> None:
    if state.baseline.plays:
        count_hits(state.baseline, state.catalogue, cell, 1.0, 0.0)
    else:
        shadows.request(state.shadows, state.catalogue, cell, shadows.PUBLISHED, 1.0)


@entry
def close(state: State) -> None:
    if not state.controls.frozen:
        judge_rules(state)
    for cache in state.read_ahead.caches:
        cache.fetches = 0.0
    fresh, total = state.read_ahead.open_totals[0], state.read_ahead.totals[0]
    total.fetches += fresh.fetches
    total.fetch_bytes += max(fresh.fetch_bytes, 0.0)
    total.used += fresh.used
    total.used_bytes += fresh.used_bytes
    total.hits += fresh.hits
    total.joined += fresh.joined
    total.joined_bytes += fresh.joined_bytes
    fresh.fetches = fresh.used = fresh.used_bytes = fresh.hits = fresh.joined = fresh.joined_bytes = 0.0
    fresh.fetch_bytes = min(fresh.fetch_bytes, 0.0)
