"""Keeps the catalogue under its limit, by forgetting the objects that matter least."""

import numpy as np

from forecache.control import layout
from forecache.control.network import Network
from forecache.control.transplant import transplant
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


def forget(state: State, network: Network) -> tuple[State, np.ndarray]:
    """The state to go on with, and the old index of each of its objects."""
    catalogue, count = state.catalogue, state.catalogue.object_count
    keep, room = _in_use(state), int(network.config.max_objects * KEPT_SHARE)
    demand = np.bincount(
        catalogue.pairs["object"][: catalogue.pair_count], state.ledger.demand[: catalogue.pair_count], count
    )
    _keep_best(keep, demand, min(keep.sum() + int(room * BY_DEMAND), room))
    _keep_best(keep, state.sizes.objects["last_slot"][:count], room)
    kept = np.flatnonzero(keep)
    state = transplant(state, network, network, kept)
    state.ledger.objects_kept = len(kept)
    state.ledger.forgotten += count - len(kept)
    state.ledger.forgot_in = state.ledger.epoch + 1
    layout.signal(state, step.RECONFIGURE)
    return state, kept


def _keep_best(keep: np.ndarray, merit: np.ndarray, total: int) -> None:
    """Mark the best of the others, until `total` are kept."""
    best_first = np.argsort(merit, kind="stable")[::-1]
    keep[best_first[~keep[best_first]][: max(total - keep.sum(), 0)]] = True


def _in_use(state: State) -> np.ndarray:
    catalogue, cells = state.catalogue, slice(state.catalogue.cell_count)
    keep = np.zeros(catalogue.object_count, bool)
    held = (
        (state.plan.cells["share"][cells] >= LEAST_SHARE)
        | (state.lanes.row_of[cells] > 0)
        | (state.baseline.queues.cells["queue"][cells] > 0)
        | catalogue.cells["suspended"][cells]
    )
    held[state.controls.pins[: state.controls.pin_count]] = True
    keep[catalogue.cells["object"][cells][held]] = True
    keep[catalogue.pairs["object"][state.predictions.rows["pair"][: state.predictions.row_count]]] = True
    return keep
