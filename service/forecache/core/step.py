"""The compiled event loop. It takes a batch of events, and runs all the slots in it."""

from typing import Any

import numpy as np

from forecache.core.budgets.meter import close_meter
from forecache.core.budgets.storage import close_slot
from forecache.core.engine.jit import entry, kernel
from forecache.core.engine.records import row_dtype
from forecache.core.model.predictions import add_prediction, grade, withdraw
from forecache.core.model.sizes import mention, tell_size, tell_utility, want
from forecache.core.model.utilities import reweigh
from forecache.core.planning.drafting import amend, announce, begin_slot, draft, purge, resize_copies
from forecache.core.planning.shadows import unplan
from forecache.core.planning.stages import DRAFTED, FIXED, STALE
from forecache.core.scoring.copies import learn_lifetime
from forecache.core.scoring.ledger import close_books
from forecache.core.scoring.serving import serve
from forecache.core.state import State
from forecache.core.warming import is_worth_warming, warm_requests

EVENT = row_dtype(
    [
        ("amount", "f8"), ("value", "f8"), ("size", "f8"), ("time", "f8"), ("ttl", "f8"), ("key", "u8"),
        ("index", "i4"), ("source", "i4"), ("slots", "i4"), ("per_start", "f4"), ("kind", "u1"), ("size_origin", "u1"),
        ("observed", "i1"), ("revalidated", "i1"), ("rank", "u1"), ("part", "u1"),
        ("hourly", "?"), ("timed", "?"), ("has_ttl", "?"),
    ],
    align=True,
)  # fmt: skip

# A `time` counts only in an event that is `timed`. A REQUEST or an OBJECT that `has_ttl` gives its object's.
# Kind        `index`   `amount`    Others
REQUEST = 0  # pair     count       value, size, time; observed: 1 a hit, −1 a miss; key: 1 + where its utilities are;
#                                   source and slots: where its followers begin, and how many they are
CLOSE = 1  #                        slots: how many are yet to close
DRAFT = 2
PREDICT = 3  # pair     weight      source, key, size; slots: how many it lasts for; or a window, `time` to `value`
WITHDRAW = 4  #                     source, key
OBJECT = 5  # object    utility     size. A negative utility and a size of 0 are not given.
PRICE = 6  # cache      price       hourly
ALLOWANCE = 7  #        allowance
LINK = 8  # link        utility
RECONFIGURE = 9  #                  Amend the plan after a change made from Python.
SYNC = 10  #                        Bring lazily kept numbers up to date.
PURGE = 11  # cell                  Take it out of every LRU. If it is planned, it is fetched again.
MEET = 12  # object                 Give it a size, as its first request would.
TOUCH = 13  # object                Have the policy solve it again.
UNPLAN = 14  # cell                 Take it out of every shadow's plan. RECONFIGURE takes it out of the published one.

# The stage to which each kind of event takes the open slot's plan. A slot that closes leaves the next one STALE.
_TRANSITIONS = {
    # from STALE, DRAFTED, FIXED
    (FIXED, FIXED, FIXED): (REQUEST, CLOSE),
    (DRAFTED, DRAFTED, FIXED): (DRAFT,),
    (STALE, STALE, FIXED): (PREDICT, WITHDRAW, OBJECT, PRICE, ALLOWANCE, LINK, MEET, RECONFIGURE),
    (STALE, DRAFTED, FIXED): (SYNC, PURGE, TOUCH, UNPLAN),
}
_BY_KIND = {kind: stages for stages, kinds in _TRANSITIONS.items() for kind in kinds}
NEXT_STAGE = np.array([_BY_KIND[kind] for kind in range(len(_BY_KIND))])


@entry
def run(state: State, events: np.ndarray, pause: bool) -> int:
    """Apply events, and return how many. With `pause` it stops after the first slot that closes."""
    done, warms = 0, is_worth_warming(state)
    if state.slot_seconds and state.publishes and not state.timeline.started and state.stage != STALE:
        announce(state)
    while done < len(events):
        event = events[done]
        kind = event.kind
        if kind == CLOSE and event.slots > 1:
            event.slots -= 1
        else:
            done += 1
        stage = NEXT_STAGE[kind, state.stage]
        if state.stage == STALE and stage != STALE:
            draft(state)
            state.stage = DRAFTED
        if state.stage == DRAFTED and stage == FIXED:
            begin_slot(state)
        state.stage = stage
        if kind == REQUEST:
            if warms:
                warm_requests(state, events, done, REQUEST)
            serve(state, event, _meet(state, state.catalogue.pairs[event.index].object, event))
        elif kind == SYNC:
            state.projection.sync()
        elif kind == TOUCH:
            state.projection.touch(event.index)
        elif kind == PURGE:
            purge(state, event.index)
        elif kind == UNPLAN:
            unplan(state.shadows, state.catalogue, event.index)
        elif kind == RECONFIGURE:
            amend(state)
        else:
            _note(state, event)
        if kind == CLOSE or (kind == REQUEST and 0 < state.requests_per_slot <= state.slot_requests):
            _close(state)
            if pause:
                break
    return done


@kernel
def _note(state: State, event: Any) -> None:
    """Take in something that applies to the earliest slot with no request."""
    first = state.slot + (state.stage == FIXED)
    if event.kind == PREDICT:
        _meet(state, state.catalogue.pairs[event.index].object, event)
        add_prediction(state.predictions, event, first, state.timeline.now)
    elif event.kind == WITHDRAW:
        withdraw(state.predictions, event.source, event.key, first)
    elif event.kind == OBJECT:
        mention(state.sizes, event.index, state.slot)
        if event.size > 0:
            tell_size(state.sizes, state.catalogue, event.index, event.size, event.size_origin)
        if event.has_ttl:
            learn_lifetime(state, event.index, event.ttl)
        if event.amount >= 0:
            tell_utility(state.sizes, event.index, event.amount)
    elif event.kind == MEET:
        _meet(state, event.index, event)
    elif event.kind == PRICE:
        state.storage.caches[event.index].quote, state.storage.caches[event.index].hourly = event.amount, event.hourly
    elif event.kind == ALLOWANCE:
        state.storage.special_slot, state.storage.special = first, event.amount
    elif event.kind == LINK:
        state.utilities.upcoming[event.index], state.utilities.changed = event.amount, True


@kernel
def _meet(state: State, item: int, event: Any) -> float:
    """Returns the size that the event's bytes count at."""
    told = event.size > 0 and tell_size(state.sizes, state.catalogue, item, event.size, event.size_origin)
    guessed = want(state.sizes, state.catalogue, item)
    if guessed > 0:
        resize_copies(state, item, guessed)
    mention(state.sizes, item, state.slot)
    return event.size if told else state.catalogue.objects[item].size


@kernel
def _close(state: State) -> None:
    utilities = state.utilities
    state.forecasting.learn()
    state.policy.learn()
    grade(state.predictions, state.slot_gradient)
    close_slot(state.storage, state.ledger, state.slot)
    for meter in (utilities.routing, utilities.delay):
        if meter.on:
            close_meter(meter, state.ledger, state.slot_requests, state.slot)
    close_books(state.ledger, state.slot_gradient, state.slot)
    state.read_ahead.close()
    if utilities.fairness > 0:
        reweigh(utilities, state.ledger)
    state.slot_gradient.term_count = state.slot_gradient.demand_count = 0
    state.slot += 1
    state.slot_requests = 0.0
    advance = state.slot_seconds - state.clock_error
    state.clock_error = (state.clock + advance - state.clock) - advance
    state.clock += advance
    state.stage = STALE
