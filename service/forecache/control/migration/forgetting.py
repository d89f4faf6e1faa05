"""Keeps the catalogue under its limit, by forgetting the objects that matter least."""

import numpy as np

from forecache.control import layout
from forecache.control.memory import estimate
from forecache.control.migration.migrate import migrate
from forecache.control.network import Network
from forecache.control.rules.scope import Scope
from forecache.core import step
from forecache.core.state import State

# Forgetting leaves this share of the limit, of which this share goes by demand and the rest by recency.
KEPT_SHARE = 2 / 3
BY_DEMAND = 1 / 4
# A smaller share of an object does not protect it: under `obc`, every object asked for once may have one.
LEAST_SHARE = 0.01


def is_due(state: State, network: Network) -> bool:
    """If more than the limit had to be kept, the catalogue may grow by half before the next try."""
    return state.catalogue.object_count > max(network.config.max_objects, state.ledger.objects_kept / KEPT_SHARE)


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
    state = migrate(state, network, network, kept)
    state.ledger.objects_kept = len(kept)
    state.ledger.forgotten += count - len(kept)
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


def _held(state: State) -> np.ndarray:
    catalogue, cells = state.catalogue, slice(state.catalogue.cell_count)
    held = np.zeros(catalogue.object_count, bool)
    in_cache = (
        (state.plan.cells["share"][cells] >= LEAST_SHARE)
        | (state.shadows.row_of[cells] > 0)
        | (state.baseline.queues.cells["queue"][cells] > 0)
    )
    held[catalogue.cells["object"][cells][in_cache]] = True
    return held


def _needed(state: State) -> np.ndarray:
    """The objects that are suspended, pinned or predicted."""
    catalogue, cells = state.catalogue, state.catalogue.cells[: state.catalogue.cell_count]
    needed = np.zeros(catalogue.object_count, bool)
    needed[cells["object"][cells["suspended"]]] = True
    needed[cells["object"][state.controls.pins[: state.controls.pin_count]]] = True
    needed[catalogue.pairs["object"][state.predictions.rows["pair"][: state.predictions.row_count]]] = True
    return needed
