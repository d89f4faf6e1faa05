"""Storage prices, and the budget that they are paid from."""

import math

import numpy as np

from forecache.core.budgets.account import Account, charge
from forecache.core.budgets.frontier import Frontier, add_slot
from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.scoring.ledger import Ledger

# What a configured `amount` is for.
UNLIMITED, PER_SLOT, PER_DAY, PER_MONTH = range(4)
DAY = 86_400.0
MONTH_STARTS = np.arange("1970-01", "2200-01", dtype="M8[M]").astype("M8[s]").astype(float)
BYTE_SECONDS_IN_A_GB_HOUR = 3.6e12


class Storage(Block):
    # `quote` is the latest price given, which may be `hourly`; `price` is the open slot's, sⱼᵗ. `dual_sum` is
    # Σ λ_τ sⱼ^τ over closed slots. `intended` is the policy's load, and `leased` that of the published plan.
    caches = Table("cache", quote="f8", hourly="?", price="f8", dual_sum="f8", intended="f8", leased="f8", spend="f8")
    account: Account
    frontier: Frontier
    kind: int
    amount: float
    hard: bool
    # Whether the policy steers by the multiplier, or only reports.
    obeyed: bool
    slot_seconds: float
    # An allowance given for one slot; and the open slot's, which is infinite if it has none.
    special_slot: int
    special: float
    allowance: float
    # The calendar day or month under way; and the allowance accrued less the spend, since it began.
    period_start: float
    period_end: float
    credit: float


@kernel
def open_slot(storage: Storage, slot: int, clock: float) -> None:
    for cache in storage.caches:
        cache.price = cache.quote * (storage.slot_seconds / BYTE_SECONDS_IN_A_GB_HOUR if cache.hourly else 1.0)
    storage.allowance = storage.amount if storage.kind == PER_SLOT else math.inf
    if storage.kind >= PER_DAY:
        if not storage.period_start <= clock < storage.period_end:
            _begin_period(storage, clock)
        storage.allowance = storage.amount * storage.slot_seconds / (storage.period_end - storage.period_start)
    if storage.special_slot == slot:
        storage.allowance = storage.special


@kernel
def _begin_period(storage: Storage, clock: float) -> None:
    """What was left unspent is gone. What was overspent still has to be made up."""
    storage.credit, storage.account.pressure = min(storage.credit, 0.0), max(storage.account.pressure, 0.0)
    storage.period_start = clock // DAY * DAY
    storage.period_end = storage.period_start + DAY
    if storage.kind == PER_MONTH:
        month = 1
        while month < len(MONTH_STARTS) - 1 and MONTH_STARTS[month] <= clock:
            month += 1
        storage.period_start, storage.period_end = MONTH_STARTS[month - 1], MONTH_STARTS[month]


@kernel
def shadow_price(storage: Storage, cache: int) -> float:
    """λₜ·sⱼᵗ: the utility that a unit of space must earn in this slot."""
    return storage.account.multiplier * storage.caches[cache].price if storage.obeyed else 0.0


@kernel
def funds(storage: Storage) -> float:
    """The most that a hard budget lets the open slot cost, less a margin for rounding in the running sums."""
    return max(storage.credit + storage.allowance - 1e-12 * storage.account.spend, 0.0) * (1 - 1e-12)


@kernel
def affordable(storage: Storage) -> float:
    """The share of what is `leased` that a hard budget can pay for."""
    cost = 0.0
    for cache in storage.caches:
        cost += cache.price * cache.leased
    over = storage.hard and storage.obeyed and cost > max(funds(storage), storage.allowance)
    return funds(storage) / cost if over else 1.0


@kernel
def close_slot(storage: Storage, ledger: Ledger, slot: int) -> None:
    cost = intended = 0.0
    for j in range(len(storage.caches)):
        cache, seen = storage.caches[j], storage.frontier.caches[j]
        cost += cache.price * cache.leased
        intended += cache.price * cache.intended
        cache.spend += cache.price * cache.leased
        cache.dual_sum += shadow_price(storage, j)
        seen.price, seen.load = cache.price, seen.load + cache.leased
    if storage.allowance == math.inf:
        storage.account.spend += cost
        storage.account.multiplier = 0.0
        return
    storage.credit += storage.allowance - cost
    charge(storage.account, cost, intended, storage.allowance, ledger, slot)
    if slot >= ledger.since_slot:
        add_slot(storage.frontier, storage.allowance, ledger.epoch)
