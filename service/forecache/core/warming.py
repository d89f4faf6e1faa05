"""Has the processor load what the next few requests, or the next few cells of a review, will need.

A request reads a row of some thirty tables, and in a large deployment each would be a wait for memory. The rows are
found in three steps, a few requests apart, since each step reads what the one before has loaded.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forecache.core.engine.cpu_cache import warm
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, parent_of, pooled_cell

if TYPE_CHECKING:
    from forecache.core.state import State

REQUESTS_APART = 2
# The rows of fewer cells stay in the processor's cache by themselves.
LEAST_CELLS = 50_000


@kernel
def is_worth_warming(state: State) -> bool:
    return state.catalogue.cell_count >= LEAST_CELLS


@kernel
def warm_requests(state: State, events: np.ndarray, at: int, request: int) -> None:
    """`request` is the kind of the events that matter."""
    catalogue = state.catalogue
    if at + 3 * REQUESTS_APART >= len(events):
        return
    for steps in range(1, 4):
        event = events[at + steps * REQUESTS_APART]
        if event.kind != request:
            continue
        pair = catalogue.pairs[event.index]
        if steps == 3:
            _warm_pair(state, event.index, pair.first_path, pair.object)
        elif catalogue.locations[pair.location].link_count:
            cell = catalogue.paths[pair.first_path].cell
            if steps == 2:
                warm(state.slot_gradient.terms, state.slot_gradient.term_of[pair.first_path])
                warm(state.slot_gradient.demands, state.slot_gradient.demand_of[event.index])
                _warm_cell(state, cell)
                if catalogue.is_fleet:
                    _warm_forecast(state, pooled_cell(catalogue, pair.object), True)
            else:
                _warm_neighbours(state, cell)


@kernel
def warm_residents(state: State, at: int) -> None:
    """`at` is a row of the shadows. A free row's `cell` is another row, which is harmless here."""
    catalogue, rows = state.catalogue, state.shadows.rows
    if at + 3 * REQUESTS_APART > state.shadows.last_row:
        return
    far, near = rows[at + 3 * REQUESTS_APART], rows[at + REQUESTS_APART]
    _warm_forecast(state, far.cell, not catalogue.is_fleet)
    warm(state.auto.cells, far.cell)
    warm(state.shadows.row_of, far.cell)
    if near.planned or near.queued:
        item = catalogue.cells[near.cell].object
        warm(catalogue.objects, item)
        warm(state.auto.counts.objects, item)


@kernel
def _warm_pair(state: State, pair: int, path: int, item: int) -> None:
    warm(state.catalogue.paths, path)
    warm(state.slot_gradient.term_of, path)
    warm(state.slot_gradient.demand_of, pair)
    warm(state.catalogue.objects, item)
    warm(state.catalogue.pooled, item)
    warm(state.catalogue.premiums, item)
    warm(state.sizes.objects, item)
    warm(state.expiry.objects, item)
    warm(state.auto.counts.objects, item)


@kernel
def _warm_cell(state: State, cell: int) -> None:
    warm(state.catalogue.parent_cells, cell)
    warm(state.plan.cells, cell)
    warm(state.shadows.row_of, cell)
    warm(state.baseline.queues.cells, cell)
    warm(state.read_ahead.cells, cell)
    warm(state.auto.cells, cell)
    _warm_forecast(state, cell, not state.catalogue.is_fleet)


@kernel
def _warm_forecast(state: State, cell: int, has_features: bool) -> None:
    hazard = state.auto.forecaster.hazard
    warm(state.catalogue.cells, cell)
    if state.baseline.plays or not state.auto.on:
        return
    # A row of counts spans two cache lines, and the second ends where the next row begins.
    warm(state.auto.counts.cells, cell)
    warm(state.auto.counts.cells, cell + 1)
    warm(state.auto.tastes.counts, cell)
    warm(hazard.foretold, cell)
    if has_features:
        warm(hazard.waiting, cell)
        warm(hazard.features.cells, cell)


@kernel
def _warm_neighbours(state: State, cell: int) -> None:
    row, queued, parent = (
        state.shadows.row_of[cell],
        state.baseline.queues.cells[cell],
        parent_of(state.catalogue, cell),
    )
    warm(state.shadows.rows, row)
    warm(state.shadows.rows, row + 1)
    warm(state.baseline.queues.cells, queued.newer - 1)
    warm(state.baseline.queues.cells, queued.older - 1)
    if parent != NONE:
        _warm_cell(state, parent)
