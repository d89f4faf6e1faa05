"""An object that was fetched on a prediction, and then asked for, stays as long as the LRU would have kept it.

It has passed no LRU, and what a plan drops is gone, so its quick repeats would miss. Its room comes out of the reactive
share, where it would otherwise have been. Taken from the plan, that room would cost lasting favourites their place.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import footprint_of
from forecache.core.model.expiry import is_unstorable
from forecache.core.planning.plan import drafted_share
from forecache.core.policies.auto.candidates import note_fresh

if TYPE_CHECKING:
    from forecache.core.state import State

# They take no more of the reactive share than this.
MOST_OF_SHARE = 0.75


@kernel
def note_predicted_fills(state: State) -> None:
    """Call this before the draft is adopted."""
    probabilities = state.auto.probabilities
    for row in probabilities.rows[: probabilities.row_count]:
        if state.plan.cells[row.cell].share == 0 and drafted_share(state.plan, row.cell) > 0:
            state.auto.stays.cells[row.cell].is_predicted_fill = True


@kernel
def note_request(state: State, cell: int, held: float) -> None:
    stays, cache = state.auto.stays, state.catalogue.cells[cell].cache
    own, stay = stays.caches[cache], stays.cells[cell]
    if held == 0 or stay.is_predicted_fill:
        own.passed += footprint_of(state.catalogue, cell)
    if held > 0 and (stay.is_predicted_fill or stay.until):
        if not stay.until:
            stays.staying[stays.count] = cell
            stays.count += 1
        stay.until = own.passed + state.plan.caches[cache].reactive + own.footprint
    stay.is_predicted_fill = False


@kernel
def end_stays(state: State) -> None:
    """Call this as a slot closes."""
    stays, kept = state.auto.stays, 0
    for own in stays.caches:
        own.footprint = 0.0
    for at in range(stays.count):
        cell = stays.staying[at]
        known = state.catalogue.cells[cell]
        own, stay = stays.caches[known.cache], stays.cells[cell]
        may_stay = state.plan.cells[cell].share > 0 and not is_unstorable(state.expiry, known.object)
        if stay.until > own.passed and may_stay and state.plan.caches[known.cache].reactive_share < 0:
            own.footprint += footprint_of(state.catalogue, cell)
            stays.staying[kept] = cell
            kept += 1
        else:
            stay.until = 0.0
            note_fresh(state, cell)
    stays.count = kept


@kernel
def less_stays(state: State, cache: int, size: float) -> float:
    """What they leave of a reactive share."""
    return max(size - state.auto.stays.caches[cache].footprint, (1.0 - MOST_OF_SHARE) * size)
