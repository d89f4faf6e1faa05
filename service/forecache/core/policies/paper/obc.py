"""Optimistic bipartite caching: follow the regularised leader, with a prediction of the next gradient.

hₜ = ‖cₜ − c̃ₜ‖²     Sₜ = σ·√h₁:ₜ     σₜ = Sₜ − Sₜ₋₁            (equations 7 and 8)
xₜ₊₁ = Π_X((Σ σ_τ x_τ + c₁:ₜ + c̃ₜ₊₁) / Sₜ)                     (equation 9)
"""

import math

from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue
from forecache.core.model.slot_gradient import SlotGradient
from forecache.core.policies.paper.projection.tracker import Tracker, add_mass, enqueue, enqueue_active
from forecache.core.scoring.ledger import squared_error

# While S is 0 the plan is the maximiser of least norm, taken as the projection of a target this far out.
FAR = 1e3
# Further out than this, a target would leave too few digits for the shares.
FURTHEST = 1e9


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


@kernel
def sigma(learner: Learner, catalogue: Catalogue, typical_footprint: float) -> float:
    if learner.fixed_sigma > 0:
        return learner.fixed_sigma
    fit = 1.0
    for cache in catalogue.caches:
        fit = max(fit, cache.capacity / typical_footprint)
    return 1.0 / math.sqrt(fit if catalogue.one_cache else len(catalogue.caches) * fit + learner.batch)


@kernel
def enqueue_gradient(tracker: Tracker, catalogue: Catalogue, slot_gradient: SlotGradient) -> None:
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        enqueue(tracker, catalogue.cells[catalogue.paths[written.path].cell].object)


@kernel
def rescale(learner: Learner, catalogue: Catalogue, slot_gradient: SlotGradient) -> None:
    """Ready the tracker for xₜ. It may be called again for the same slot, when more predictions have come."""
    tracker, peak = learner.tracker, learner.peak
    if tracker.optimistic:
        enqueue_gradient(tracker, catalogue, slot_gradient)
        for written in slot_gradient.terms[: slot_gradient.term_count]:
            peak = max(peak, tracker.paths[written.path].numerator + written.hint)
    scale = max(tracker.mass, peak / FURTHEST) if tracker.mass > 0 else peak / FAR
    if scale != tracker.scale or scale == 0:
        enqueue_active(tracker, catalogue)
    tracker.scale = scale if scale > 0 else 1.0


@kernel
def learn(learner: Learner, catalogue: Catalogue, slot_gradient: SlotGradient, rate: float) -> None:
    tracker = learner.tracker
    padding = tracker.scale - tracker.mass if learner.peak > 0 or _is_hinted(tracker, slot_gradient) else 0.0
    learner.total_padding += max(padding - learner.padding, 0.0)
    learner.padding = padding
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        tracker.paths[written.path].numerator += written.gradient
        learner.peak = max(learner.peak, tracker.paths[written.path].numerator)
    enqueue_gradient(tracker, catalogue, slot_gradient)

    before = math.sqrt(learner.error)
    learner.error += squared_error(slot_gradient, tracker.optimistic)
    learner.stability += (math.sqrt(learner.error) - before) / rate
    growth = rate * math.sqrt(learner.error) - tracker.mass
    if growth > 0:
        in_step = tracker.scale == tracker.mass
        add_mass(tracker, growth)
        if in_step:
            tracker.scale = tracker.mass


@kernel
def _is_hinted(tracker: Tracker, slot_gradient: SlotGradient) -> bool:
    hinted = False
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        hinted |= written.hint > 0
    return hinted and tracker.optimistic
