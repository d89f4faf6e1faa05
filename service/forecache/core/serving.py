"""Scores one request against the open slot's plan, and writes it on the sheet."""

import math
from typing import Any

import numpy as np

from forecache.core.budgets.meter import Meter
from forecache.core.catalogue import worth
from forecache.core.jit import kernel
from forecache.core.policies import dispatch
from forecache.core.routing import Route, best_option, choose, list_options, utility_taken
from forecache.core.sheet import ask, line
from forecache.core.state import State
from forecache.core.utilities import gradient


@kernel
def serve(state: State, event: Any, size: float) -> None:
    catalogue, route, count = state.catalogue, state.route, event.amount
    pair = catalogue.pairs[event.index]
    value = count * event.value * worth(catalogue, pair.object, size)
    list_options(route, catalogue, event.index)
    for option in route.options[: route.count]:
        if event.key:
            given = state.utilities.with_requests[np.int64(event.key) - 1 + option.cache]
            option.utility = option.utility if math.isnan(given) else given
        option.held = state.plan.cells[option.cell].share if state.publishes else dispatch.share(state, option.cell)
    missing = share_out(state, event.index)

    tally = state.ledger.open_locations[pair.location]
    tally.requests += count
    tally.hits += count * (1.0 - missing)
    tally.bytes += count * size
    tally.hit_bytes += count * size * (1.0 - missing)
    earned = value * utility_taken(route)
    tally.utility += earned
    state.ledger.open_utility += earned
    tally.observed += count * (event.observed != 0)
    tally.observed_hits += count * (event.observed > 0)
    first_link = catalogue.locations[pair.location].first_link
    for meter in (state.utilities.routing, state.utilities.delay):
        if meter.on:
            meter.open_cost += count * _cost(meter, route, first_link, missing)
    _note_passage(state, pair.object, missing)
    _write_demand(state, event.index, count, value)
    dispatch.observe(state, value)


@kernel
def share_out(state: State, pair: int) -> float:
    """By the best routing; or, under a budget on routing, by the learner's z. Returns the origin's part."""
    route = state.route
    if not state.follows_learner:
        return choose(route, state.catalogue)
    missing = 1.0
    for k in range(route.count):
        option = route.options[k]
        option.taken = min(dispatch.carried(state, state.catalogue.pairs[pair].first_path + k, option.held), missing)
        missing -= option.taken
    return missing


@kernel
def _cost(meter: Meter, route: Route, first_link: int, missing: float) -> float:
    cost = missing * meter.origin
    for k in range(route.count):
        cost += route.options[k].taken * meter.costs[first_link + k]
    return cost


@kernel
def _note_passage(state: State, item: int, missing: float) -> None:
    """A request passes through the caches that serve it; and what they miss, through its best cache."""
    route = state.route
    for option in route.options[: route.count]:
        if option.taken > 0:
            state.plan.caches[option.cache].last_object = item + 1
    if missing > 0 and route.count:
        state.plan.caches[route.options[best_option(route, state.catalogue)].cache].last_object = item + 1


@kernel
def _write_demand(state: State, index: int, count: float, value: float) -> None:
    pair, most = state.catalogue.pairs[index], 0.0
    first_link = state.catalogue.locations[pair.location].first_link
    for k in range(state.route.count):
        gain, written = value * state.route.options[k].utility, line(state.sheet, pair.first_path + k)
        written.gain += gain
        written.requests += count
        written.gradient += gradient(state.utilities, pair.location, first_link + k, count, gain)
        most = max(most, gain)
    state.ledger.open_locations[pair.location].potential += most
    state.ledger.open_potential += most
    asked = ask(state.sheet, index)
    asked.requests += count
    asked.worth += value
    state.slot_requests += count
