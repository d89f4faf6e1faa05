"""A budget on how requests are routed. A request costs its link's `cost`, or `origin` for what no cache serves."""

from forecache.core.budgets.account import Account, charge
from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.scoring.ledger import Ledger


class Meter(Block):
    costs = Table("link", "f8")
    account: Account
    on: bool
    obeyed: bool
    origin: float
    # A routing budget allows so much a slot, and a mean delay so much a request.
    per_slot: float
    per_request: float
    open_cost: float
    requests: float
    # Since the regret began: the allowance, less what the origin alone would have cost.
    room: float
    epoch: int


@kernel
def saving(meter: Meter, link: int) -> float:
    """The utility that using a link instead of the origin adds, at the current multiplier."""
    return meter.account.multiplier * (meter.origin - meter.costs[link]) if meter.obeyed else 0.0


@kernel
def close_meter(meter: Meter, ledger: Ledger, requests: float, slot: int) -> None:
    allowance = meter.per_slot + meter.per_request * requests
    charge(meter.account, meter.open_cost, meter.open_cost, allowance, ledger, slot)
    if meter.epoch != ledger.epoch:
        meter.epoch, meter.room = ledger.epoch, 0.0
    if slot >= ledger.since_slot:
        meter.room += allowance - meter.origin * requests
    meter.requests += requests
    meter.open_cost = 0.0
