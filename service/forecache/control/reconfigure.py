"""Applies a new configuration to a running deployment."""

import numpy as np

from forecache import limits
from forecache.control import layout
from forecache.control.network import Network
from forecache.control.transplant import over_paths, solve_afresh, transplant
from forecache.core import step
from forecache.core.bounds import squared_radius
from forecache.core.ledger import restart_regret
from forecache.core.state import FIXED, State


def reconfigure(state: State, before: Network, after: Network) -> State:
    """Returns the state to go on with, which may be a new one."""
    old, new = before.config, after.config
    radius = squared_radius(state)
    reshaped = not after.has_shape_of(before) or new.unit != old.unit
    if reshaped:
        state = transplant(state, before, after, np.arange(state.catalogue.object_count))
    layout.set_parameters(state, after)
    if new.objective != old.objective:
        _change_objective(state)
    if (
        reshaped
        or new.objective != old.objective
        or (after.capacities, after.utilities) != (before.capacities, before.utilities)
    ):
        _restart_regret(state, radius)
    layout.signal(state, step.RECONFIGURE)
    return state


def _restart_regret(state: State, radius: float) -> None:
    ledger = state.ledger
    if state.slot == 1 and state.stage != FIXED:
        return
    restart_regret(ledger, state.slot + (state.stage == FIXED))
    ledger.earlier_radius = radius


def _change_objective(state: State) -> None:
    """Restate the demand in the new unit. Left as it was, demand in bytes would outweigh hits for ever."""
    catalogue, sheet = state.catalogue, state.sheet
    size = np.maximum(catalogue.objects["size"][: catalogue.object_count], limits.SMALLEST)
    factor = size if catalogue.counts_bytes else 1 / size
    by_pair = factor[catalogue.pairs["object"][: catalogue.pair_count]]
    state.ledger.demand[: catalogue.pair_count] *= by_pair
    asks, lines = sheet.asks[: sheet.ask_count], sheet.lines[: sheet.line_count]
    asks["worth"] *= by_pair[asks["pair"]]
    for name in ("gradient", "hint"):
        lines[name] *= factor[catalogue.cells["object"][catalogue.paths["cell"][lines["path"]]]]
    _relearn(state)


def _relearn(state: State) -> None:
    """Start the learner again from the raw demand."""
    catalogue, learner, tracker = state.catalogue, state.learner, state.learner.tracker
    numerators = over_paths(catalogue, state.ledger.demand)
    tracker.paths["numerator"][: len(numerators)] = numerators
    tracker.cells["numerator"][: catalogue.cell_count] = 0
    tracker.objects["synced"][: catalogue.object_count] = 0
    tracker.tolls[: catalogue.pair_count] = tracker.ascent.caches["price"] = 0
    tracker.mass = learner.error = learner.stability = learner.padding = learner.total_padding = 0.0
    learner.peak = numerators.max(initial=0)
    state.ledger.earlier_potential += numerators.sum()
    solve_afresh(state)
