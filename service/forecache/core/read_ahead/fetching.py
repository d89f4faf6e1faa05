"""Fetches a request's followers into the reactive share, and scores the requests that come for them."""

import math

from forecache.core.baselines import queues
from forecache.core.baselines.interface import count_hits
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import find_cell, is_barred
from forecache.core.model.sizes import GUESSED, mention
from forecache.core.planning import shadows
from forecache.core.planning.timeline import INSTANT
from forecache.core.state import State


@entry
def serve(state: State, cell: int, held: bool, time: float, count: float, size: float, first: int, end: int) -> bool:
    early = _use_copy(state, cell, held, time, count, size)
    known = state.catalogue.cells[cell]
    run = state.read_ahead.objects[known.object]
    length = run.run_length + 1.0
    mean = run.run_size + (size - run.run_size) / length
    for follower in state.read_ahead.followers[first:end]:
        next_run = state.read_ahead.objects[follower.object]
        next_run.run_size, next_run.run_length = mean, length
        _fetch(state, find_cell(state.catalogue, follower.object, known.cache), time, mean)
    return early


@kernel
def _use_copy(state: State, cell: int, held: bool, time: float, count: float, size: float) -> bool:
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
    if state.plan.cells[cell].share > 0 or is_barred(state.catalogue, cell):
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
        copy.unused, copy.counted = True, size
        copy.arrives = time + state.timeline.fill_seconds if time < math.inf else 0.0
        fills.prefetches += 1
        state.read_ahead.open_totals[0].fetches += 1
        _count_bytes(state, cell, size)


@kernel
def _size_to_fetch(state: State, item: int, guess: float) -> float:
    """An object that nobody has asked for takes up room, but is not `wanted`: its first request sets its size."""
    in_force, told = state.catalogue.objects[item], state.sizes.objects[item]
    if in_force.size == 0:
        in_force.size = guess if told.origin == GUESSED else told.latest
        in_force.footprint = 1.0 if state.sizes.uniform else in_force.size
    mention(state.sizes, item, state.slot)
    return in_force.size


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
