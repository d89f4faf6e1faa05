"""Optimistic bipartite caching: follow the regularised leader, with a prediction of the next gradient.

hₜ = ‖cₜ − c̃ₜ‖²     Sₜ = σ·√h₁:ₜ     σₜ = Sₜ − Sₜ₋₁            (equations 7 and 8)
xₜ₊₁ = Π_X((Σ σ_τ x_τ + c₁:ₜ + c̃ₜ₊₁) / Sₜ)                     (equation 9)

`oec` is the same with a floor under each cache's price (equation 20), which stays 0 while no budget is obeyed.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.budgets.storage import shadow_price
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import Catalogue
from forecache.core.model.sizes import typical_footprint
from forecache.core.model.slot_gradient import SlotGradient
from forecache.core.planning.plan import set_share
from forecache.core.planning.rounding import odds
from forecache.core.policies.paper.projection.tracker import Tracker, add_mass, cell_share, enqueue, enqueue_active
from forecache.core.scoring.bounds import leader_bound
from forecache.core.scoring.ledger import squared_error

if TYPE_CHECKING:
    from forecache.core.state import State

# While S is 0 the plan is the maximiser of least norm, taken as the projection of a target this far out.
FAR = 1e3
# Further out than this, a target would leave too few digits for the shares.
FURTHEST = 1e9


def configure(state: State) -> None:
    state.learner.tracker.optimistic = True


def regret_bound(state: State) -> float:
    return leader_bound(state)


@entry
def propose(state: State) -> None:
    for j in range(len(state.catalogue.caches)):
        state.learner.tracker.ascent.caches[j].floor = state.storage.caches[j].dual_sum + shadow_price(state.storage, j)
    follow_leader(state)


@entry
def load(state: State, cache: int) -> float:
    return state.learner.tracker.ascent.caches[cache].load


@entry
def share(state: State, cell: int) -> float:
    return cell_share(state.learner.tracker, state.catalogue, cell)


@entry
def write_draft(state: State) -> None:
    active_set = state.learner.tracker.active_set
    for segment in active_set.segments:
        for member in range(segment.start, segment.end):
            set_share(state.plan, active_set.cell[member], active_set.share[member])


@entry
def priority(state: State, cell: int, share: float, keeping: bool) -> float:
    return odds(state.plan, state.catalogue, cell, state.policy.share(cell) if keeping else share)


@kernel
def sigma(state: State) -> float:
    learner, catalogue = state.learner, state.catalogue
    if learner.fixed_sigma > 0:
        return learner.fixed_sigma
    fit = 1.0
    for cache in catalogue.caches:
        fit = max(fit, cache.capacity / typical_footprint(state.sizes))
    return 1.0 / math.sqrt(fit if catalogue.one_cache else len(catalogue.caches) * fit + learner.batch)


@kernel
def enqueue_gradient(tracker: Tracker, catalogue: Catalogue, slot_gradient: SlotGradient) -> None:
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        enqueue(tracker, catalogue.cells[catalogue.paths[written.path].cell].object)


@kernel
def follow_leader(state: State) -> None:
    """Find xₜ. It may be called again for the same slot, when more predictions have come."""
    catalogue, slot_gradient = state.catalogue, state.slot_gradient
    tracker, peak = state.learner.tracker, state.learner.peak
    if tracker.optimistic:
        enqueue_gradient(tracker, catalogue, slot_gradient)
        for written in slot_gradient.terms[: slot_gradient.term_count]:
            peak = max(peak, tracker.paths[written.path].numerator + written.hint)
    scale = max(tracker.mass, peak / FURTHEST) if tracker.mass > 0 else peak / FAR
    if scale != tracker.scale or scale == 0:
        enqueue_active(tracker, catalogue)
    tracker.scale = scale if scale > 0 else 1.0
    state.projection.project()


@entry
def learn(state: State) -> None:
    learner, catalogue, slot_gradient = state.learner, state.catalogue, state.slot_gradient
    tracker, rate = learner.tracker, sigma(state)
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
