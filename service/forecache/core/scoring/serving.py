"""Scores one request, and adds it to the slot's gradient.

Its utility is against the open slot's plan. If it has a time, whether it was a hit is against the plans of then.
"""

import math
from typing import Any

import numpy as np

from forecache.core.budgets.meter import Meter
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, is_cut, worth
from forecache.core.model.expiry import FIRST_MOMENT, is_unstorable
from forecache.core.model.routing import Route, best_option, choose, is_better, list_options, utility_taken
from forecache.core.model.slot_gradient import demand_at, term
from forecache.core.model.utilities import gradient
from forecache.core.planning import shadows
from forecache.core.planning.timeline import is_late, share_ready
from forecache.core.scoring.copies import expire, learn_lifetime, reactive_hits, shadow_lru_hits
from forecache.core.scoring.tiers import serve_above
from forecache.core.state import State


@kernel
def serve(state: State, event: Any, size: float) -> None:
    catalogue, route, count = state.catalogue, state.route, event.amount
    pair = catalogue.pairs[event.index]
    each = event.value * worth(catalogue, pair.object, size)
    value = count * each
    _open_route(state, event)
    _note_time_and_lifetime(state, pair.object, event)
    storable = not is_unstorable(state.expiry, pair.object)
    timed = route.time < math.inf and not route.late
    ready = _ready_at_its_time(state, event.index) if timed else 0.0
    for option in route.options[: route.count]:
        option.held = state.plan.cells[option.cell].share if state.publishes else state.policy.share(option.cell)
    missing = _share_out(state, event.index)
    planned, via = missing < 1, reactive_option(state, pair.object) if missing == 1 else NONE
    if via != NONE and storable:
        hits = reactive_hits(state, route.options[via].cell, count)
        route.options[via].taken, missing = hits / count, 1.0 - hits / count
    served, scored = 1.0 - missing, 0.0 if route.late else count
    if not storable:
        served = 0.0
    elif ready > 0:
        served = ready
    elif planned and timed:
        served = _hits_before_fill(state, pair.object, count) / count
    passed, expired = _passed_option(state, via), 0.0
    if passed != NONE and storable:
        expired = expire(state, route.options[passed].cell, served)
    revalidates = state.expiry.on and state.expiry.objects[pair.object].revalidates
    state.read_ahead.holding_worth, joined = 1.0, False
    if state.read_ahead.on and passed != NONE and not (route.late or catalogue.objects[pair.object].banned):
        time, end = event.time if event.timed else math.inf, event.source + event.slots
        if state.read_ahead.serve(route.options[passed].cell, served == 1, time, count, size, event.source, end):
            served, joined = 0.0, True
    served = max(served - expired / count, 0.0)

    tally, first = state.ledger.open_locations[pair.location], best_option(route, catalogue)
    route.lru_hits, lru_expired, revalidated = 0.0, 0.0, expired * revalidates
    if state.publishes and not state.baseline.plays and first != NONE and not catalogue.objects[pair.object].banned:
        hits, lru_expired = shadow_lru_hits(state, route.options[first].cell, count) if storable else (0.0, 0.0)
        route.lru_hits = hits
        if not route.late:
            tally.lru_hits += hits
            tally.lru_hit_bytes += (hits + lru_expired * revalidates) * size
        tally.lru_utility += hits * each * route.options[first].utility
    route.is_fresh = storable and not (lru_expired and not state.expiry.renewals[route.options[first].cell].renews)
    tally.requests += scored
    tally.late_requests += count - scored
    tally.hits += scored * served
    tally.bytes += scored * size
    tally.hit_bytes += scored * size * served
    if expired and not route.late:
        tally.expired += expired
        tally.revalidated += revalidated
        tally.hit_bytes += revalidated * size
    earned = value * utility_taken(route)
    # A fractional plan's utility stays the paper's, whose bound knows no lifetimes.
    if state.plan.whole and (expired or not storable):
        earned *= storable * (1.0 - expired / count)
    tally.utility += earned
    state.ledger.open_utility += earned
    tally.observed += count * (event.observed != 0)
    tally.observed_hits += count * (event.observed > 0)
    tally.comparable_bytes += scored * size
    if event.observed != 0 and not route.late:
        # An edge counts a revalidation as a hit.
        lru_hits = route.lru_hits + lru_expired * revalidates
        _compare(tally, count, size, count * (event.observed > 0), lru_hits, count * served + revalidated)
    for meter in (state.utilities.routing, state.utilities.delay):
        if meter.on:
            meter.open_cost += count * _cost(meter, route, missing)
    missed_at = first if via == NONE else via
    _note_passage(state, pair.object, NONE if missing == 0 else missed_at)
    _write_demand(state, event.index, count, value)
    if not catalogue.objects[pair.object].banned:
        boosted = each * (1.0 + state.utilities.boosts[pair.location])
        state.forecasting.observe(count, boosted * state.read_ahead.holding_worth, planned)
        state.policy.observe(count * boosted)
    if catalogue.has_tiers:
        # A revalidation has no body, and a request that joins a fetch makes none.
        missed, lru_missed = count * (1.0 - served) - revalidated, count - route.lru_hits - lru_expired * revalidates
        passed = _uncut_option(state) if passed == NONE else passed
        if passed != NONE:
            cell = route.options[passed].cell
            serve_above(state, pair.location, cell, missed * (not joined), lru_missed, size, each)


@kernel
def _note_time_and_lifetime(state: State, item: int, event: Any) -> None:
    expiry = state.expiry
    arrival = max(state.timeline.now, state.clock, FIRST_MOMENT) if state.slot_seconds else 0.0
    expiry.now = max(event.time, FIRST_MOMENT) if event.timed else arrival
    if event.has_ttl:
        learn_lifetime(state, item, event.ttl)
    if event.revalidated:
        expiry.objects[item].revalidates = event.revalidated > 0


@kernel
def _passed_option(state: State, via: int) -> int:
    """The cache that a request passes through."""
    route = state.route
    passed = best_option(route, state.catalogue) if via == NONE else via
    for k in range(route.count):
        passed = k if route.options[k].taken > 0 else passed
    return passed


@kernel
def _uncut_option(state: State) -> int:
    """A cache with no room still passes its requests to its parent."""
    for k in range(state.route.count):
        if not is_cut(state.catalogue, state.route.first_link + k):
            return k
    return NONE


@kernel
def _compare(tally: Any, count: float, size: float, edge_hits: float, lru_hits: float, model_hits: float) -> None:
    tally.compared += count
    tally.compared_bytes += count * size
    tally.compared_hits += edge_hits
    tally.compared_hit_bytes += edge_hits * size
    tally.compared_lru_hits += lru_hits
    tally.compared_lru_hit_bytes += lru_hits * size
    tally.compared_model_hits += model_hits
    tally.compared_model_hit_bytes += model_hits * size


@kernel
def _open_route(state: State, event: Any) -> None:
    """List a request's options, at its own utilities if it brings any, and note its time."""
    route = state.route
    list_options(route, state.catalogue, event.index)
    for option in route.options[: route.count]:
        if event.key and option.open:
            given = state.utilities.with_requests[np.int64(event.key) - 1 + option.cache]
            option.utility = option.utility if math.isnan(given) else given
    route.time = event.time if event.timed and state.timeline.started else math.inf
    route.late = route.time < math.inf and is_late(state.timeline, route.time)


@kernel
def _share_out(state: State, pair: int) -> float:
    """Serve a request from what its options hold. Returns the origin's part."""
    return follow_learner(state, pair) if state.follows_learner else choose(state.route, state.catalogue)


@kernel
def _ready_at_its_time(state: State, pair: int) -> float:
    """The part of a timed request that plans had held for long enough to be filled."""
    for option in state.route.options[: state.route.count]:
        option.held = share_ready(state.timeline, option.cell, state.route.time)
    return 1.0 - _share_out(state, pair)


@kernel
def _hits_before_fill(state: State, item: int, count: float) -> float:
    """Until a planned object is filled, an edge passes its requests through the reactive share."""
    via = reactive_option(state, item)
    if via == NONE:
        return 0.0
    option = state.route.options[via]
    known = state.timeline.cells[option.cell]
    if shadows.is_queued(state.shadows, option.cell, shadows.PUBLISHED) or (option.held > 0 and known.warm):
        return count
    too_large = state.catalogue.objects[item].footprint > state.plan.caches[option.cache].reactive
    if too_large or state.catalogue.cells[option.cell].uncacheable:
        return 0.0
    known.warm = True
    return count - 1.0


@kernel
def reactive_option(state: State, item: int) -> int:
    """The best of the request's caches that has a reactive share."""
    route, best = state.route, NONE
    if item != NONE and state.catalogue.objects[item].banned:
        return NONE
    for k in range(route.count):
        reacts = route.options[k].open and state.plan.caches[route.options[k].cache].reactive > 0
        if reacts and (best == NONE or is_better(route, state.catalogue, k, best)):
            best = k
    return best


@kernel
def follow_learner(state: State, pair: int) -> float:
    """Share a request out by the learner's z. Returns the origin's part."""
    route, missing = state.route, 1.0
    for k in range(route.count):
        option = route.options[k]
        option.taken = min(
            state.projection.carried(state.catalogue.pairs[pair].first_path + k, option.held * option.open), missing
        )
        missing -= option.taken
    return missing


@kernel
def _cost(meter: Meter, route: Route, missing: float) -> float:
    cost = missing * meter.origin
    for k in range(route.count):
        cost += route.options[k].taken * meter.costs[route.first_link + k]
    return cost


@kernel
def _note_passage(state: State, item: int, missed_at: int) -> None:
    """A request passes through the caches that serve it; and what they miss, through `via`, or else its best cache."""
    route = state.route
    for option in route.options[: route.count]:
        if option.taken > 0:
            state.plan.caches[option.cache].last_object = item + 1
    if missed_at != NONE:
        state.plan.caches[route.options[missed_at].cache].last_object = item + 1


@kernel
def _write_demand(state: State, index: int, count: float, value: float) -> None:
    pair, most = state.catalogue.pairs[index], 0.0
    for k in range(state.route.count):
        gain, written = value * state.route.options[k].utility, term(state.slot_gradient, pair.first_path + k)
        written.gain += gain
        written.requests += count
        written.gradient += gradient(state.utilities, pair.location, state.route.first_link + k, count, gain)
        most = max(most, gain)
    state.ledger.open_locations[pair.location].potential += most
    state.ledger.open_potential += most
    asked = demand_at(state.slot_gradient, index)
    asked.requests += count
    asked.worth += value
    asked.time = max(asked.time, state.route.time)
    state.slot_requests += count
