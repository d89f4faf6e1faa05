"""The compiled event loop. It takes a batch of events, and runs all the slots in it."""

from typing import Any

import numpy as np

from forecache.core.catalogue import worth
from forecache.core.jit import entry, kernel
from forecache.core.ledger import close_books, restart_regret
from forecache.core.plan import add_to_draft, adopt, trim_draft
from forecache.core.policies import dispatch
from forecache.core.predictions import add_prediction, withdraw, write_hints
from forecache.core.routing import best_option, choose, list_options
from forecache.core.sheet import ask, line
from forecache.core.sizes import apply_size, tell_size, want
from forecache.core.state import DRAFTED, FIXED, STALE, State

# `index` is a pair for REQUEST and PREDICT, and an object for SIZE. `amount` is a count or a weight.
# `slots` is how many a prediction lasts for, or how many a CLOSE has yet to close.
# `observed` is 1 for a hit that the edge saw, −1 for a miss and 0 if it did not say.
EVENT = np.dtype(
    [
        ("amount", "f8"), ("value", "f8"), ("size", "f8"), ("key", "u8"), ("index", "i4"), ("source", "i4"),
        ("slots", "i4"), ("kind", "u1"), ("size_origin", "u1"), ("observed", "i1"),
    ],
    align=True,
)  # fmt: skip
REQUEST, PREDICT, WITHDRAW, SIZE, CLOSE, DRAFT, RECONFIGURE, SYNC = range(8)


@entry
def run(state: State, events: np.ndarray, pause: bool) -> int:
    """Apply events, and return how many. With `pause` it stops after the first slot that closes."""
    done = 0
    while done < len(events):
        event = events[done]
        kind = event.kind
        if kind == CLOSE and event.slots > 1:
            event.slots -= 1
        else:
            done += 1
        if kind == RECONFIGURE:
            _reconfigure(state)
        elif kind == SYNC:
            dispatch.sync(state)
        elif kind not in (REQUEST, CLOSE, DRAFT):
            _note(state, event)
        if state.stage == STALE and kind in (REQUEST, CLOSE, DRAFT):
            _draft(state)
        if state.stage == DRAFTED and kind in (REQUEST, CLOSE):
            _fix(state)
        if kind == REQUEST:
            _serve(state, event)
        if kind == CLOSE or (kind == REQUEST and 0 < state.requests_per_slot <= state.slot_requests):
            _close(state)
            if pause:
                break
    return done


@kernel
def _note(state: State, event: Any) -> None:
    """Take in something that applies to the earliest slot with no request."""
    first = state.slot + (state.stage == FIXED)
    if state.stage == DRAFTED:
        state.stage = STALE
    if event.kind == PREDICT:
        _meet(state, state.catalogue.pairs[event.index].object, event)
        add_prediction(state.predictions, event, first)
    elif event.kind == WITHDRAW:
        withdraw(state.predictions, event.source, event.key, first)
    elif event.kind == SIZE:
        tell_size(state.sizes, state.catalogue, event.index, event.size, event.size_origin)


@kernel
def _meet(state: State, item: int, event: Any) -> float:
    """Returns the size that the event's bytes count at."""
    told = event.size > 0 and tell_size(state.sizes, state.catalogue, item, event.size, event.size_origin)
    want(state.sizes, state.catalogue, item)
    return event.size if told else state.catalogue.objects[item].size


@kernel
def _draft(state: State) -> None:
    sizes = state.sizes
    for item in sizes.waiting[: sizes.waiting_count]:
        if apply_size(sizes, state.catalogue, item):
            dispatch.resize(state, item)
            restart_regret(state.ledger, state.slot)
    sizes.waiting_count = 0
    dispatch.retract(state)
    write_hints(state.predictions, state.catalogue, state.sheet, state.slot)
    dispatch.propose(state)
    if state.publishes:
        state.plan.draft_count = 0
        dispatch.write_draft(state)
        _finish_draft(state)
    state.stage = DRAFTED


@kernel
def _finish_draft(state: State) -> None:
    for j in range(len(state.plan.caches)):
        state.plan.caches[j].room = state.catalogue.caches[j].capacity
    trim_draft(state.plan, state.catalogue)
    state.revision += 1


@kernel
def _fix(state: State) -> None:
    if state.publishes:
        adopt(state.plan, state.catalogue, state.ledger)
    state.stage = FIXED


@kernel
def _reconfigure(state: State) -> None:
    """A fixed plan stays as it is, as far as it still fits."""
    if state.stage != FIXED:
        state.stage = STALE
        return
    dispatch.propose(state)
    plan = state.plan
    plan.draft_count = 0
    for cell in plan.held[: plan.held_count]:
        add_to_draft(plan, cell, plan.cells[cell].share)
    _finish_draft(state)
    adopt(plan, state.catalogue, state.ledger)


@kernel
def _serve(state: State, event: Any) -> None:
    catalogue, route, count = state.catalogue, state.route, event.amount
    pair = catalogue.pairs[event.index]
    size = _meet(state, pair.object, event)
    value = count * worth(catalogue, event.value, size)
    list_options(route, catalogue, event.index)
    options = route.options[: route.count]
    for option in options:
        option.held = state.plan.cells[option.cell].share if state.publishes else dispatch.share(state, option.cell)
    missing = choose(route, catalogue)

    tally, most = state.ledger.open_locations[pair.location], 0.0
    for k in range(len(options)):
        option = options[k]
        tally.utility += value * option.utility * option.taken
        most = max(most, option.utility)
        line(state.sheet, pair.first_path + k).gradient += value * option.utility
        if option.taken > 0:
            state.plan.caches[option.cache].last_object = pair.object + 1
    if missing > 0 and route.count:
        state.plan.caches[options[best_option(route, catalogue)].cache].last_object = pair.object + 1
    tally.requests += count
    tally.hits += count * (1.0 - missing)
    tally.bytes += count * size
    tally.hit_bytes += count * size * (1.0 - missing)
    tally.observed += count * (event.observed != 0)
    tally.observed_hits += count * (event.observed > 0)
    state.ledger.open_potential += value * most
    asked = ask(state.sheet, event.index)
    asked.requests += count
    asked.worth += value
    state.slot_requests += count


@kernel
def _close(state: State) -> None:
    close_books(state.ledger, state.catalogue, state.sheet, state.slot)
    dispatch.learn(state)
    state.sheet.line_count = state.sheet.ask_count = 0
    state.slot += 1
    state.slot_requests = 0.0
    state.stage = STALE
