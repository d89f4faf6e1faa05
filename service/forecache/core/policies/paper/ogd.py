"""Online gradient ascent, the paper's baseline. It ignores predictions.

xₜ₊₁ = Π_X(xₜ + ηₜ·(cₜ − λₜ·v·sᵗ))      ηₜ = √2 / (σ·G·√t),  G the largest ‖c‖ so far
"""

import math

from forecache.core.budgets.storage import Storage, shadow_price
from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue
from forecache.core.model.slot_gradient import SlotGradient
from forecache.core.policies.paper.obc import enqueue_gradient
from forecache.core.policies.paper.projection.active_set import deactivate
from forecache.core.policies.paper.projection.tracker import Tracker, enqueue
from forecache.core.scoring.ledger import squared_error


class Descent(Block):
    largest_norm: float
    # 1/η; how far that has risen in all; and Σ ηₜ‖cₜ‖²/2. The last two make the regret bound.
    inverse_step: float
    inverse_steps: float
    stability: float


@kernel
def learn(
    descent: Descent,
    tracker: Tracker,
    catalogue: Catalogue,
    slot_gradient: SlotGradient,
    storage: Storage,
    sigma: float,
    slot: int,
) -> None:
    squared_norm = squared_error(slot_gradient, False)
    descent.largest_norm = max(descent.largest_norm, math.sqrt(squared_norm))
    if descent.largest_norm == 0:
        return
    step = math.sqrt(2.0 / slot) / (sigma * descent.largest_norm)
    descent.inverse_steps += max(1.0 / step - descent.inverse_step, 0.0)
    descent.inverse_step = 1.0 / step
    descent.stability += step * squared_norm / 2

    _start_from_plan(tracker, catalogue)
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        path = tracker.paths[written.path]
        path.numerator = max(path.numerator + step * written.gradient, 0.0)
    enqueue_gradient(tracker, catalogue, slot_gradient)
    for j in range(len(tracker.caches)):
        tracker.ascent.caches[j].price = tracker.ascent.caches[j].floor = step * shadow_price(storage, j)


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
