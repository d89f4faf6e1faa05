"""Keeps the catalogue under its limit, by forgetting the objects that matter least.

A fleet would also come to know every object at every edge. So its edges forget what they have not been asked for
lately, while the fleet as a whole, and the parents, still know it.
"""

import numpy as np

from forecache.control import layout
from forecache.control.memory import estimate
from forecache.control.migration.migrate import migrate
from forecache.control.network import Network
from forecache.control.rules.scope import Scope
from forecache.core import step
from forecache.core.baselines.queues import HELD
from forecache.core.model.sizes import typical_footprint
from forecache.core.state import State

# Forgetting leaves this share of the limit, of which this share goes by demand and the rest by recency.
KEPT_SHARE = 2 / 3
BY_DEMAND = 1 / 4
# A smaller share of an object does not protect it: under `obc`, every object asked for once may have one.
LEAST_SHARE = 0.01
# Beside one pair for each object, a fleet keeps this many for each object that its caches hold. It forgets once it has
# twice as many, and no sooner than at this number.
PAIRS_PER_HELD = 5
LEAST_PAIRS = 500_000


def is_due(state: State, network: Network) -> bool:
    """If more than the limit had to be kept, the catalogue may grow by half before the next try."""
    return state.catalogue.object_count > max(network.config.max_objects, state.ledger.objects_kept / KEPT_SHARE)


def is_due_at_edges(state: State) -> bool:
    catalogue = state.catalogue
    if not catalogue.is_fleet or catalogue.pair_count < max(LEAST_PAIRS, state.ledger.pairs_kept / KEPT_SHARE):
        return False
    return catalogue.pair_count > catalogue.object_count + 2 * _pairs_to_keep(state)


def _pairs_to_keep(state: State) -> float:
    return PAIRS_PER_HELD * state.baseline.queues.caches["load"][:, HELD].sum() / typical_footprint(state.sizes)


def forget_at_edges(state: State, network: Network) -> State:
    """The state to go on with, which has all the objects under the same indices."""
    catalogue, counts, slot_gradient = state.catalogue, state.auto.counts, state.slot_gradient
    pairs = catalogue.pairs[: catalogue.pair_count]
    cell = catalogue.paths["cell"][pairs["first_path"]]
    keep = (_held_cells(state) | _needed_cells(state))[cell] | (state.auto.up_next.trials["until"][cell] >= state.slot)
    keep[state.predictions.rows["pair"][: state.predictions.row_count]] = True
    keep[slot_gradient.demands["pair"][: slot_gradient.demand_count]] = True
    age = counts.caches["clock"][catalogue.cells["cache"][cell]] - counts.cells["time"][cell]
    _keep_best(keep, -age, np.ones(len(keep)), _pairs_to_keep(state))
    # An object's cells in the fleet and at the parents last as long as it has a pair below them.
    above = np.where(catalogue.parent_cells[cell], catalogue.parent_cells[cell], -pairs["object"])
    kept_first = np.argsort(~keep, kind="stable")
    keep[kept_first[np.unique(above[kept_first], return_index=True)[1]]] = True
    state = _migrate(state, network, np.arange(catalogue.object_count), keep)
    state.ledger.pairs_kept = state.catalogue.pair_count
    return state


def within_count(state: State, network: Network) -> np.ndarray:
    """The objects to keep under `max_objects`."""
    sizes, room = np.ones(state.catalogue.object_count), int(network.config.max_objects * KEPT_SHARE)
    return _choose(state, _needed(state) | _held(state), sizes, room)


def within_bytes(scope: Scope, size: int) -> np.ndarray:
    """The objects to keep for that much memory. If the caches hold more than fit, their coldest go too."""
    state, keep = scope.state, _needed(scope.state)
    sizes, room = estimate.by_object(state, scope.names), size - estimate.beside_catalogue(scope)
    unheld = ~(keep | _held(state))
    keep |= unheld
    _keep_best(keep, _demand(state), sizes * ~unheld, room)
    return _choose(state, keep & ~unheld, sizes, room)


def least_memory(scope: Scope) -> int:
    """What would be left if all were forgotten that can be."""
    needed = estimate.by_object(scope.state, scope.names)[_needed(scope.state)]
    return estimate.beside_catalogue(scope) + int(needed.sum())


def forget(state: State, network: Network, kept: np.ndarray) -> State:
    """The state to go on with, which has only the objects of these indices."""
    count = state.catalogue.object_count
    state = _migrate(state, network, kept, True)
    state.ledger.objects_kept, state.ledger.pairs_kept = len(kept), 0
    state.ledger.forgotten += count - len(kept)
    return state


def _migrate(state: State, network: Network, objects: np.ndarray, pairs: np.ndarray | bool) -> State:
    state = migrate(state, network, network, objects, pairs)
    state.ledger.forgot_in = state.ledger.epoch + 1
    layout.signal(state, step.RECONFIGURE)
    return state


def _choose(state: State, keep: np.ndarray, sizes: np.ndarray, room: int) -> np.ndarray:
    _keep_best(keep, _demand(state), sizes, min(sizes[keep].sum() + int(room * BY_DEMAND), room))
    _keep_best(keep, state.sizes.objects["last_slot"][: len(keep)], sizes, room)
    return np.flatnonzero(keep)


def _demand(state: State) -> np.ndarray:
    catalogue, pairs = state.catalogue, slice(state.catalogue.pair_count)
    return np.bincount(catalogue.pairs["object"][pairs], state.ledger.demand[pairs], catalogue.object_count)


def _keep_best(keep: np.ndarray, merit: np.ndarray, sizes: np.ndarray, total: float) -> None:
    """Mark the best of the others, until the sizes of those kept come to `total`."""
    best_first = np.argsort(merit, kind="stable")[::-1]
    others = best_first[~keep[best_first]]
    keep[others[np.cumsum(sizes[others]) <= total - sizes[keep].sum()]] = True


def _held_cells(state: State) -> np.ndarray:
    cells = slice(state.catalogue.cell_count)
    return (
        (state.plan.cells["share"][cells] >= LEAST_SHARE)
        | (state.shadows.row_of[cells] > 0)
        | (state.baseline.queues.cells["queue"][cells] > 0)
    )


def _needed_cells(state: State) -> np.ndarray:
    needed = state.catalogue.cells["suspended"][: state.catalogue.cell_count].copy()
    needed[state.controls.pins[: state.controls.pin_count]] = True
    return needed


def _objects_of(state: State, cells: np.ndarray) -> np.ndarray:
    objects = np.zeros(state.catalogue.object_count, bool)
    objects[state.catalogue.cells["object"][: len(cells)][cells]] = True
    return objects


def _held(state: State) -> np.ndarray:
    return _objects_of(state, _held_cells(state))


def _needed(state: State) -> np.ndarray:
    """The objects that are suspended, pinned or predicted."""
    needed = _objects_of(state, _needed_cells(state))
    needed[state.catalogue.pairs["object"][state.predictions.rows["pair"][: state.predictions.row_count]]] = True
    return needed
