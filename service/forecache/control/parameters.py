"""Writes a configuration's settings into the core's state."""

import math

import numpy as np

from forecache import limits
from forecache.control.agents import set_reliance
from forecache.control.config import Budget, DelayBudget, Deployment
from forecache.control.intake.columns import flush
from forecache.control.network import Network
from forecache.core.baselines import interface as baselines
from forecache.core.baselines.registry import BASELINES
from forecache.core.budgets import storage
from forecache.core.budgets.account import Account
from forecache.core.forecasters import interface as forecasters
from forecache.core.model.controls import MINUTES_IN_A_DAY
from forecache.core.planning.timeline import CHANGES_KEPT
from forecache.core.policies import interface as policies
from forecache.core.policies.auto import forecasting
from forecache.core.policies.auto.history import HISTORY_KEPT
from forecache.core.policies.paper import projecting
from forecache.core.read_ahead import fetching
from forecache.core.state import State


def set_parameters(state: State, network: Network, baseline: str | None = None) -> None:
    """With a `baseline`, every cache runs that on all of its capacity, with no plan."""
    config, catalogue = network.config, state.catalogue
    catalogue.caches["capacity"] = network.capacities
    catalogue.counts_bytes = config.objective == "bytes"
    state.sizes.uniform, state.sizes.default = config.unit == "objects", config.default_footprint
    state.requests_per_slot, state.slot_seconds = config.slot.requests or 0, config.slot.seconds or 0
    state.utilities.fairness = config.fairness
    if not config.fairness:
        state.utilities.boosts[:] = 0

    _set_storage_budget(state, config)
    _set_meters(state, network)
    _set_placement(state, network)
    _set_timing(state, config)
    set_reliance(state, network)
    state.publishes |= state.storage.hard or config.is_whole or "fills" in config.model_fields_set
    state.baseline.use(baselines.MODULES[baseline or "lru"])
    _set_read_ahead(state, config, baseline)
    if baseline:
        _play_baseline(state)
    else:
        _set_policy(state, config)


def _set_read_ahead(state: State, config: Deployment, baseline: str | None) -> None:
    ahead = state.read_ahead
    ahead.on, ahead.learns = BASELINES[baseline].fetches_next if baseline else config.reads_ahead, not baseline
    # Enough for requests that come a second apart, and one more for a player that starts in a hurry.
    ahead.depth = min(2 + math.ceil(config.fill_seconds), limits.READ_AHEAD_DEPTH) if config.fill_seconds else 1
    ahead.use(fetching if ahead.on else None)


def _set_policy(state: State, config: Deployment) -> None:
    kind, auto, learner = config.policy.kind, state.auto, state.learner
    state.projects = not (kind.forecasts and config.is_whole)
    auto.plans, auto.on = kind.forecasts, kind.forecasts or (state.plan.caches["reactive_share"] < 0).any()
    auto.origin.multiple = (config.fills.max_origin or 0) if config.limits_origin else 0
    if not auto.origin.multiple:
        auto.origin.debt = auto.origin.used = auto.origin.price = 0.0
    state.projection.use(projecting if state.projects else None)
    state.forecasting.use(forecasting if auto.on else None)
    learner.fixed_sigma, learner.batch = config.policy.sigma or 0, config.slot.requests or 1
    learner.tracker.sleeps, learner.tracker.optimistic, state.weights.by_source = True, False, False
    state.policy.use(policies.MODULES[kind.whole if config.is_whole else kind.fractional])
    auto.forecaster.use(forecasters.MODULES[config.policy.forecaster] if auto.on else None)
    state.policy.bounded_under_budget = kind.bounded_under_budget
    state.policy.configure()


def _play_baseline(state: State) -> None:
    state.plan.caches["reactive_share"] = 1
    state.baseline.plays = state.plan.whole = state.publishes = True
    state.follows_learner = state.storage.obeyed = state.catalogue.is_fleet = False
    for meter in state.utilities.meters.values():
        meter.obeyed = False


def _set_placement(state: State, network: Network) -> None:
    config, controls = network.config, state.controls
    shares = [config.reactive_share(name) for name in network.caches]
    state.plan.whole = config.is_whole
    state.plan.caches["reactive_share"] = [-1 if share == "auto" else share for share in shares]
    state.auto.fill_cost = config.fills.cost
    controls.fill_cap = config.fills.cap
    controls.closed_minutes[:] = config.fills.windows is not None
    for window in config.fills.windows or ():
        start, end = (int(time[:2]) * 60 + int(time[3:]) for time in window.split("-"))
        if end <= start:
            end += MINUTES_IN_A_DAY
        controls.closed_minutes[np.arange(start, end) % MINUTES_IN_A_DAY] = False


def _set_timing(state: State, config: Deployment) -> None:
    state.timeline.fill_seconds = config.fill_seconds
    state.predictions.leads[:] = _leads(state.controls.closed_minutes, config.fill_seconds, state.slot_seconds)
    if config.slot.seconds:
        state.reserve(change=CHANGES_KEPT, history=HISTORY_KEPT)
        state.publishes |= config.fill_seconds > 0


def _leads(closed: np.ndarray, fill_seconds: float, slot_seconds: float) -> np.ndarray:
    """For each minute of the day, how long before it a plan must add an object to have it by then.

    That is the time that a fill takes; or, if no fill may start then, the time since the last fill window opened.
    """
    day = len(closed)
    opens = np.flatnonzero(~closed & np.roll(closed, 1))
    if not len(opens):
        return np.full(day, fill_seconds)
    minute = np.arange(day)
    earliest = minute - math.ceil((fill_seconds + slot_seconds) / 60)
    latest = minute - math.floor(fill_seconds / 60)
    since_opening = ((earliest[:, None] - opens) % day).min(axis=1)
    allowed = ~closed[earliest % day] & ~closed[latest % day]
    return np.where(allowed, fill_seconds, 60.0 * (minute + 1 - earliest + since_opening))


def _set_storage_budget(state: State, config: Deployment) -> None:
    budget, books = config.budget, state.storage
    kind, amount = _allowance(budget)
    if kind != books.kind:
        books.period_end = 0.0
    books.kind, books.amount = kind, float(flush(amount))
    books.hard, books.obeyed = bool(budget and budget.hard), config.obeys_budgets
    # Prices by the GB-hour keep their last meaning if slots cease to be in seconds.
    books.slot_seconds = config.slot.seconds or books.slot_seconds
    _set_rates(books.account, config)


def _allowance(budget: Budget | None) -> tuple[int, float]:
    """What the allowance for storage is for, and how much it is."""
    if budget:
        kinds = {
            storage.PER_SLOT: budget.per_slot,
            storage.PER_DAY: budget.per_day,
            storage.PER_MONTH: budget.per_month,
        }
        for kind, amount in kinds.items():
            if amount is not None:
                return kind, amount
    return storage.UNLIMITED, 0.0


def _set_meters(state: State, network: Network) -> None:
    config = network.config
    for name, meter in state.utilities.meters.items():
        budget = config.meters.get(name)
        meter.on, meter.obeyed = budget is not None, budget is not None and config.obeys_budgets
        if budget:
            meter.costs[:] = flush([budget.links.get(place, {}).get(cache, 0) for place, cache in network.links])
            allowances = (0, budget.mean) if isinstance(budget, DelayBudget) else (budget.per_slot, 0)
            meter.origin, meter.per_slot, meter.per_request = flush([budget.origin, *allowances])
            _set_rates(meter.account, config)
    state.follows_learner = bool(config.meters) and config.obeys_budgets


def _set_rates(account: Account, config: Deployment) -> None:
    account.fixed_rate, account.beta = config.policy.a or 0, config.policy.beta
