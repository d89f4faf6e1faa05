"""How much of each cache `auto` leases under a budget.

At each review the money goes down the ranking, to the best value for its price in any cache. The amount follows
the allowance, less a part of what is owed, so the budget is kept without a multiplier that has to settle.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.budgets.storage import funds
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE
from forecache.core.planning.ranking import entry_at

if TYPE_CHECKING:
    from forecache.core.state import State

# Prices and the allowance are averaged over about this many slots, and a debt is paid off over as many.
SLOTS = 20.0
# What earlier slots saved lets one spend up to this many times the mean allowance.
MOST_ALLOWANCES = 1.25
# Every cache's portion has this share of its capacity added, so that one with nothing ranked can take spare money.
LEAST_PORTION = 1e-6


@kernel
def allot(state: State) -> None:
    auto, storage = state.auto, state.storage
    for j in range(len(auto.caches)):
        auto.caches[j].room = state.catalogue.caches[j].capacity
    if not auto.plans or storage.allowance == math.inf:
        return
    money = _smoothed(auto.allowance, storage.allowance)
    money = min(max(money - storage.account.pressure / SLOTS, 0.0), MOST_ALLOWANCES * money)
    if auto.reviewing:
        _share_out(state, money)
    _spend(state, money)
    if storage.hard:
        _keep_within_funds(state)


@kernel
def _keep_within_funds(state: State) -> None:
    auto, storage, cost = state.auto, state.storage, 0.0
    for j in range(len(auto.caches)):
        cost += storage.caches[j].price * auto.caches[j].room
    if cost > max(funds(storage), storage.allowance):
        for j in range(len(auto.caches)):
            auto.caches[j].room *= funds(storage) / cost if storage.caches[j].price > 0 else 1.0


@kernel
def remember_prices(state: State) -> None:
    auto, storage = state.auto, state.storage
    for j in range(len(auto.caches)):
        auto.caches[j].price = _price(state, j)
        if auto.reviewing:
            auto.caches[j].portion = auto.caches[j].next_portion
    if storage.allowance < math.inf:
        auto.allowance = _smoothed(auto.allowance, storage.allowance)


@kernel
def _smoothed(before: float, now: float) -> float:
    return before + (now - before) / SLOTS if before else now


@kernel
def _price(state: State, cache: int) -> float:
    return _smoothed(state.auto.caches[cache].price, state.storage.caches[cache].price)


@kernel
def _share_out(state: State, money: float) -> None:
    auto, ranking = state.auto, state.auto.ranking
    for j in range(len(auto.caches)):
        auto.caches[j].next_portion, auto.caches[j].place = 0.0, ranking.segments[j].end - 1
    auto.shadow_price = 0.0
    while money > 0:
        best, auto.shadow_price = _best_buy(state)
        if best == NONE:
            break
        footprint = ranking.entries[entry_at(ranking, auto.caches[best].place)].footprint
        auto.caches[best].place -= 1
        auto.caches[best].next_portion += footprint
        money -= footprint * _price(state, best)


@kernel
def _best_buy(state: State) -> tuple[int, float]:
    """The cache whose next cell earns the most for its price, and how much."""
    ranking, best, best_earning = state.auto.ranking, NONE, 0.0
    for j, own in enumerate(state.auto.caches):
        if own.place >= ranking.segments[j].start and own.next_portion < own.room and _price(state, j) > 0:
            entry = ranking.entries[entry_at(ranking, own.place)]
            earning = entry.value * state.auto.counts.caches[j].pace / entry.footprint / _price(state, j)
            if earning > best_earning:
                best, best_earning = j, earning
    return best, best_earning


@kernel
def _spend(state: State, money: float) -> None:
    """Scale the portions until they cost the money. What a full cache cannot take goes to the others."""
    auto = state.auto
    # Here `place` only marks the caches that are full.
    for own in auto.caches:
        own.place = 0
    for _ in range(len(auto.caches)):
        left, cost, filled = money, 0.0, False
        for j in range(len(auto.caches)):
            if auto.caches[j].place:
                left -= auto.caches[j].room * _price(state, j)
            else:
                cost += _portion(state, j) * _price(state, j)
        for j in range(len(auto.caches)):
            own, capacity = auto.caches[j], state.catalogue.caches[j].capacity
            if not own.place and _price(state, j) > 0 and cost > 0:
                own.room = min(_portion(state, j) * max(left, 0.0) / cost, capacity)
                own.place = own.room == capacity
                filled |= own.room == capacity
        if not filled:
            break


@kernel
def _portion(state: State, cache: int) -> float:
    own = state.auto.caches[cache]
    portion = own.next_portion if state.auto.reviewing else own.portion
    return portion + LEAST_PORTION * state.catalogue.caches[cache].capacity
