"""Online gradient ascent, the paper's baseline. It ignores predictions.

xₜ₊₁ = Π_X(xₜ + ηₜ·(cₜ − λₜ·v·sᵗ))      ηₜ = √2 / (σ·G·√t),  G the largest ‖c‖ so far
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.budgets.storage import shadow_price
from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import NONE, Catalogue
from forecache.core.policies.paper import obc
from forecache.core.policies.paper.projection.active_set import deactivate
from forecache.core.policies.paper.projection.tracker import Tracker, enqueue
from forecache.core.scoring.bounds import squared_radius
from forecache.core.scoring.ledger import squared_error

if TYPE_CHECKING:
    from forecache.core.state import State


class Tables(Block):
    largest_norm: float
    # 1/η; how far that has risen in all; and Σ ηₜ‖cₜ‖²/2. The last two make the regret bound.
    inverse_step: float
    inverse_steps: float
    stability: float


load, share, write_draft, priority = obc.load, obc.share, obc.write_draft, obc.priority


def configure(state: State) -> None:
    # Each step starts from the plan, so no target may be left behind in a dormant cell.
    state.learner.tracker.sleeps = False


def regret_bound(state: State) -> float:
    descent: Tables = state.policy.ogd
    return descent.inverse_steps * squared_radius(state) + descent.stability


@entry
def propose(state: State) -> None:
    state.projection.project()


@entry
def learn(state: State) -> None:
    descent: Tables = state.policy.ogd
    tracker, catalogue, slot_gradient = state.learner.tracker, state.catalogue, state.slot_gradient
    squared_norm = squared_error(slot_gradient, False)
    descent.largest_norm = max(descent.largest_norm, math.sqrt(squared_norm))
    if descent.largest_norm == 0:
        return
    step = math.sqrt(2.0 / state.slot) / (obc.sigma(state) * descent.largest_norm)
    descent.inverse_steps += max(1.0 / step - descent.inverse_step, 0.0)
    descent.inverse_step = 1.0 / step
    descent.stability += step * squared_norm / 2

    _start_from_plan(tracker, catalogue)
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        path = tracker.paths[written.path]
        path.numerator = max(path.numerator + step * written.gradient, 0.0)
    obc.enqueue_gradient(tracker, catalogue, slot_gradient)
    for j in range(len(tracker.caches)):
        tracker.ascent.caches[j].price = tracker.ascent.caches[j].floor = step * shadow_price(state.storage, j)


@kernel
def _start_from_plan(tracker: Tracker, catalogue: Catalogue) -> None:
    """Make x the target. Under this policy every cell with a target has a member."""
    active_set, tracker.scale = tracker.active_set, 1.0
    for j in range(len(tracker.caches)):
        for member in range(active_set.segments[j].end - 1, active_set.segments[j].start - 1, -1):
            cell, share = active_set.cell[member], active_set.share[member]
            tracker.cells[cell].numerator, tracker.cells[cell].threshold = share, 0.0
            path = catalogue.cells[cell].first_path
            while path != NONE:
                known = tracker.paths[path]
                carried = share if known.tied else known.share
                known.numerator = 0.0 if catalogue.one_cache else carried
                path = catalogue.paths[path].next_in_cell
            if share > 0:
                enqueue(tracker, catalogue.cells[cell].object)
            else:
                deactivate(active_set, member, j)
