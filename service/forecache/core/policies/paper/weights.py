"""The experts' weights u: `obc` on the simplex, with σ = 1, gradient Fₜ and prediction Fₜ₋₁ (equation 26).

Row 0 is the cautious expert. The others come and go.
"""

import math

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel


class Weights(Block):
    # `earned` is Fₜ so far, and `previous` is Fₜ₋₁.
    experts = Table("expert", present="?", numerator="f8", previous="f8", earned="f8", weight="f8", total="f8")
    # Σ ‖Fₜ − Fₜ₋₁‖², and what the cautious expert has earned since the regret began.
    error: float
    cautious_utility: float
    epoch: int
    # Whether each source of predictions is an expert.
    by_source: bool


@kernel
def set_presence(weights: Weights, expert: int, present: bool) -> None:
    """A newcomer starts level with the cautious expert."""
    row, cautious = weights.experts[expert], weights.experts[0]
    if present and not row.present:
        row.numerator, row.previous, row.earned = cautious.numerator, cautious.previous, cautious.earned
    row.present = present


@kernel
def weigh(weights: Weights) -> None:
    """Project onto the simplex, by raising a level until only the weights above it remain."""
    scale, top = math.sqrt(weights.error), -math.inf
    for row in weights.experts:
        if row.present:
            top = max(top, row.numerator + row.previous)
    for row in weights.experts:
        row.weight = (row.numerator + row.previous - top) / scale if scale else 0.0
    level = -1.0
    while True:
        total = count = 0.0
        for row in weights.experts:
            if row.present and row.weight > level:
                total, count = total + row.weight, count + 1
        if (total - 1.0) / count <= level:
            break
        level = (total - 1.0) / count
    for row in weights.experts:
        row.weight = max(row.weight - level, 0.0) if row.present else 0.0


@kernel
def update(weights: Weights, epoch: int, counts: bool) -> None:
    """`counts` is whether the slot is part of the regret."""
    if epoch != weights.epoch:
        weights.epoch, weights.cautious_utility = epoch, 0.0
    weights.cautious_utility += weights.experts[0].earned * counts
    before = math.sqrt(weights.error)
    for row in weights.experts:
        if row.present:
            weights.error += (row.earned - row.previous) ** 2
    for row in weights.experts:
        if row.present:
            row.numerator += row.earned + (math.sqrt(weights.error) - before) * row.weight
            row.total += row.earned
            row.previous, row.earned = row.earned, 0.0
