"""One budget's account, and its multiplier.

gₜ = cost − allowance      λ₁ = 0      λₜ₊₁ = a·(t+1)^−β · [g₁ + … + gₜ]₊ / 2      (equation 19)
"""

from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import kernel
from forecache.core.scoring.ledger import Ledger

# `a` is utility over cost². Left out, it is this many times a slot's mean utility over its mean allowance².
RATE = 2.5
# That utility is what was earned, since λ settles below that over the allowance; and this share of what could
# have been, so that a budget binds even where nothing is ever a hit.
POTENTIAL_SHARE = 0.002


class Account(Block):
    # `a` as configured, or 0 to derive it.
    fixed_rate: float
    beta: float
    # λ, the shadow price; and a·t^−β, from which it came.
    multiplier: float
    step: float
    # Σ g as the learner sees it, which is before a hard budget or rounding changes its plan.
    pressure: float
    # Σ cost, Σ [g]₊ and Σ g.
    spend: float
    violation: float
    balance: float
    # Over the slots that had an allowance.
    slots: int
    allowed: float
    intended: float
    utility: float
    # What the multiplier adds to the regret bound: Σ aₜ·gₜ²/4, and terms for when aₜ rose or λ was eased.
    slack: float


@kernel
def charge(account: Account, cost: float, intended: float, allowance: float, ledger: Ledger, slot: int) -> None:
    """Close a slot that had an allowance."""
    account.spend += cost
    account.violation += max(cost - allowance, 0.0)
    account.balance += cost - allowance
    account.slots += 1
    account.allowed += allowance
    account.intended += intended
    account.utility += ledger.open_utility + POTENTIAL_SHARE * ledger.open_potential
    account.slack += account.step * (intended - allowance) ** 2 / 4
    eased = max(account.step * max(account.pressure, 0.0) / 2 - account.multiplier, 0.0)
    account.slack += eased * max(intended - allowance, 0.0)
    account.pressure += intended - allowance

    rate = account.fixed_rate
    if rate == 0:
        scale = max(account.allowed, 1e-3 * account.intended)
        rate = RATE * account.utility * account.slots / scale**2 if scale > 0 else 0.0
    step, over = rate * (slot + 1.0) ** -account.beta, max(account.pressure, 0.0)
    account.slack += max(step - account.step, 0.0) * over**2 / 4
    account.step, account.multiplier = step, step * over / 2
    if account.fixed_rate == 0 and intended < allowance:
        # A debt is already being paid off. At its full height λ would go on pushing a cache that has emptied,
        # and keep it empty long after.
        account.multiplier *= intended / allowance
