"""What the policies that follow the leader have learned."""

from forecache.core.engine.blocks import Block
from forecache.core.policies.paper.projection.tracker import Tracker


class Learner(Block):
    tracker: Tracker
    # σ as configured, or 0 to derive it; and the B of that derivation.
    fixed_sigma: float
    batch: float
    # h₁:ₜ, and Σ (√h₁:ₜ − √h₁:ₜ₋₁) / σ: the regret bound's second term.
    error: float
    stability: float
    # The largest numerator, and how far the divisor has risen above S in all, which the bound pays for too.
    peak: float
    padding: float
    total_padding: float
