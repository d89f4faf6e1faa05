"""The forecast's part in each stage of a slot: under `auto`, and for a reactive share of "auto" under any policy."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import entry, kernel
from forecache.core.forecasters.counts import count_request, end_slot, is_first_in_slot, set_tick
from forecache.core.model.catalogue import NONE
from forecache.core.model.expiry import is_unstorable
from forecache.core.model.routing import best_option
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.plan import begin_draft
from forecache.core.planning.shadows import PUBLISHED, set_planned
from forecache.core.policies.auto import probabilities
from forecache.core.policies.auto.allotment import allot, remember_prices
from forecache.core.policies.auto.candidates import keep_ranking, note_fresh, offer_rising, rank
from forecache.core.policies.auto.falling_back import compare_with_lru
from forecache.core.policies.auto.fills import pace_fills
from forecache.core.policies.auto.fleet import fitting_in_fleet, measure_inflows, teach_fleet
from forecache.core.policies.auto.history import foretold_in_time, record_history
from forecache.core.policies.auto.origin_budget import exempt_fills, measure_bucket, settle
from forecache.core.policies.auto.reactive_share import (
    charge_diversion,
    follow_best,
    followed_size,
    note_miss,
    plan_shadows,
    serve_shadows,
)
from forecache.core.policies.auto.renewals import choose_renewals, count_renewals, follow_rate
from forecache.core.policies.auto.staying import end_stays, note_predicted_fills, note_request
from forecache.core.policies.auto.tastes import update_tastes
from forecache.core.policies.auto.up_next import begin_trials, end_trial, estimate_chances, set_room_aside

if TYPE_CHECKING:
    from forecache.core.state import State

# Under fractional placement the plan is a mixture, and `auto`'s own proposal lives in this shadow.
EXPERT_SHADOW = 1
# A request teaches at most this many of its caches.
DEPTH = 4


@entry
def prepare(state: State) -> None:
    _start_forecasts(state)
    probabilities.assign(state.auto.probabilities, state.predictions, state.catalogue, state.route)
    set_room_aside(state)
    compare_with_lru(state)
    rank(state)
    measure_bucket(state)
    allot(state)


@kernel
def _start_forecasts(state: State) -> None:
    """A forecast that has seen no request needs its priors before it can take one."""
    if state.catalogue.is_fleet:
        measure_inflows(state)
    for j in range(len(state.auto.caches) + state.catalogue.is_fleet):
        if state.auto.counts.caches[j].clock == 0:
            _close_forecast(state, j)


@entry
def reactive_size(state: State, cache: int, room: float) -> float:
    return followed_size(state, cache, room)


@entry
def begin_slot(state: State) -> None:
    """Call this before the plan is adopted: the ranking knows the shadows' rows as they were."""
    auto, plan = state.auto, state.plan
    mixed = auto.plans and not plan.whole
    for j in range(len(auto.caches)):
        if auto.plans and not auto.reviewing and not state.controls.frozen:
            auto.caches[j].cursor[EXPERT_SHADOW if mixed else PUBLISHED] = auto.caches[j].next_cursor
        if plan.caches[j].reactive_share < 0:
            plan_shadows(state, j)
    if mixed:
        for move in auto.moves.draft[: auto.moves.draft_count]:
            set_planned(state.shadows, state.catalogue, move.cell, EXPERT_SHADOW, move.share > 0)
    begin_draft(auto.moves, False)
    if state.timeline.started:
        record_history(auto.history, auto.probabilities, state.slot, state.clock, state.clock + state.slot_seconds)
    if auto.plans and plan.whole:
        begin_trials(state)
        note_predicted_fills(state)
    exempt_fills(state)
    remember_prices(state)
    keep_ranking(state)


@entry
def observe(state: State, count: float, worth: float, planned: bool) -> None:
    """Teach each cache that the request reached, best first. `planned` is whether some plan served it."""
    auto, route = state.auto, state.route
    auto.unreviewed += count
    if state.catalogue.is_fleet and not auto.counts.caches[len(auto.caches)].tick:
        # Up to format 3 a fleet had no forecast of its own, and a snapshot's open slot is not prepared again.
        _start_forecasts(state)
    for depth in range(DEPTH):
        best = best_option(route, state.catalogue)
        if best == NONE:
            break
        option, home = route.options[best], depth == 0
        option.open = False
        # A request that another cache's plan serves never reaches this one's LRU.
        reaches_lru = home and (option.held > 0 or not planned)
        _teach(state, option.cell, count, worth * option.utility, option.held, home, reaches_lru)
        if home and state.catalogue.is_fleet:
            teach_fleet(state, option.cell, count, worth * option.utility)
        cache = option.cache
        if home and option.held == 0 and state.plan.caches[cache].reactive > 0:
            charge_diversion(state, option.utility, route.lru_hits * worth)
        if option.taken > 0.5:
            break


@entry
def observe_parent(state: State, cell: int, count: float, worth: float) -> None:
    state.auto.unreviewed += count
    _teach(state, cell, count, worth, state.plan.cells[cell].share, True, True)


@kernel
def _teach(state: State, cell: int, count: float, worth: float, held: float, home: bool, reaches_lru: bool) -> None:
    auto, known = state.auto, state.catalogue.cells[cell]
    if auto.up_next.on:
        end_trial(state, cell, held)
    if is_first_in_slot(auto.counts, cell, known.cache):
        _explain(state, cell, known.cache, home and not state.route.late and known.first_path != NONE)
    count_request(auto.counts, cell, known.cache, count, worth, home)
    auto.forecaster.record(auto.counts, state.catalogue, cell, known.cache)
    note_fresh(state, cell)
    if state.plan.caches[known.cache].reactive_share < 0 and not is_unstorable(state.expiry, known.object):
        serve_shadows(state, cell, known.cache, count, worth * state.route.is_fresh, reaches_lru)
        if len(auto.probabilities.sources):
            note_request(state, cell, held)
        if held == 0:
            note_miss(state, cell, known.cache)


@kernel
def _explain(state: State, cell: int, cache: int, judges: bool) -> None:
    """Share out the credit for a request: among the forecaster's parts, and the sources too if it `judges` them."""
    auto = state.auto
    foretold = _foretold(state, cell, cache, 0.0) if judges else 0.0
    unassigned = probabilities.unassigned(auto.probabilities, cache) if judges else 1.0
    likelihood = auto.forecaster.explain(auto.counts, cell, cache, unassigned, foretold)
    auto.probabilities.caches[cache].chances += judges
    if foretold > 0:
        _foretold(state, cell, cache, likelihood)


@kernel
def _foretold(state: State, cell: int, cache: int, likelihood: float) -> float:
    auto, time = state.auto, state.route.time
    if time == math.inf:
        return probabilities.foretold(auto.probabilities, cell, cache, likelihood)
    lead = state.timeline.fill_seconds
    return foretold_in_time(auto.history, auto.probabilities, cell, cache, state.slot, time, lead, likelihood)


@entry
def learn(state: State) -> None:
    probabilities.update_trust(state.auto.probabilities)
    expiry = state.expiry
    if state.auto.up_next.on:
        estimate_chances(state)
    end_stays(state)
    count_renewals(state)
    settle(state)
    seconds = state.slot_seconds or (max(expiry.now - expiry.closed_at, 0.0) if expiry.closed_at else 0.0)
    expiry.closed_at = max(expiry.closed_at, expiry.now)
    for j in range(len(state.auto.caches)):
        if expiry.on:
            follow_rate(state, j, seconds)
        if state.auto.counts.caches[j].slot_requests:
            follow_best(state, j)
            pace_fills(state, j)
            _close_forecast(state, j)
        expiry.caches[j].renewed = 0.0
    if state.catalogue.is_fleet and state.auto.counts.caches[len(state.auto.caches)].slot_requests:
        update_tastes(state)
        _close_forecast(state, len(state.auto.caches))
        if not state.catalogue.counts_bytes:
            offer_rising(state)
    if not state.controls.frozen:
        choose_renewals(state)


@kernel
def _close_forecast(state: State, cache: int) -> None:
    auto, is_cache = state.auto, cache < len(state.auto.caches)
    fitting = (
        state.catalogue.caches[cache].capacity / typical_footprint(state.sizes) if is_cache else fitting_in_fleet(state)
    )
    set_tick(auto.counts, cache, fitting)
    end_slot(auto.counts, cache, auto.forecaster.close_slot(auto.counts, state.catalogue, cache, fitting))
