"""Moves a state onto another network, or onto fewer objects, with all that it has learned."""

from itertools import product

import numpy as np

from forecache.control import layout
from forecache.control.migration.relearning import solve_afresh
from forecache.control.migration.renumbering import Origins, renumber
from forecache.control.network import Network
from forecache.control.parameters import set_parameters
from forecache.control.paths import list_paths, over_paths
from forecache.core import step
from forecache.core.baselines.queues import HELD
from forecache.core.budgets.frontier import Frontier
from forecache.core.engine.carrying import carry
from forecache.core.model.catalogue import NONE
from forecache.core.planning.shadows import SHADOWS
from forecache.core.state import State


def migrate(
    old: State, before: Network, after: Network, kept_objects: np.ndarray, kept_pairs: np.ndarray | bool = True
) -> State:
    """Returns the new state. The old one is of no use afterwards."""
    layout.signal(old, step.SYNC)
    old.predictions.compact()
    new = layout.new_state(after)
    origins = renumber(old, new, before, after, kept_objects, kept_pairs)
    _purge_lost_cells(old, origins)
    layout.add_sources(new, len(old.predictions.sources))
    carry(old, new, origins)
    set_parameters(new, after)
    _carry_frontier(old.storage.frontier, new.storage.frontier, origins)
    _relink_shadows(new, origins)
    _carry_totals(old, new, origins)
    _start_new_paths(old, new, origins)
    _measure_footprints(new)
    _weigh_lrus(new)
    if new.projects:
        solve_afresh(new)
    return new


def _purge_lost_cells(old: State, origins: Origins) -> None:
    """No LRU may link to a cell that the new state lacks."""
    gone = np.flatnonzero(origins["cell"].new_rows == NONE)
    resident = (old.shadows.row_of[gone] > 0) | (old.baseline.queues.cells["queue"][gone] > 0)
    # They leave the plan first, or they would count as fetched again.
    old.plan.cells["share"][gone[resident]] = 0
    layout.signal(old, step.UNPLAN, gone[resident])
    layout.signal(old, step.PURGE, gone[resident])


def _carry_frontier(old: Frontier, new: Frontier, origins: Origins) -> None:
    """Its rows have a price for each cache, so they are lost if the caches change."""
    same_caches = np.array_equal(origins["cache"].old_rows, np.arange(len(old.caches)))
    new.length = old.length if same_caches else 0
    new.rows[: new.length] = old.rows[: new.length]


def _relink_shadows(state: State, origins: Origins) -> None:
    """Their `cell` is no `Index`, since in a free row it names the next free one."""
    rows, used = _shadow_rows(state)
    rows["cell"][used] = origins["cell"].new_rows[rows["cell"][used]]


def _carry_totals(old: State, new: State, origins: Origins) -> None:
    """What a removed location or cache earned still counts in the deployment's figures."""
    for dimension in ("location", "cache"):
        closed, still_open = getattr(old.ledger, f"{dimension}s"), getattr(old.ledger, f"open_{dimension}s")
        gone = origins[dimension].new_rows == NONE
        former = getattr(new.ledger, f"former_{dimension}s")
        for name in closed.dtype.names:
            former[name] += closed[name][gone].sum() + still_open[name][gone].sum()


def _start_new_paths(old: State, new: State, origins: Origins) -> None:
    """A path that did not exist starts from its pair's raw demand, with Σσz = 0."""
    catalogue, slot_gradient, tracker = new.catalogue, new.slot_gradient, new.learner.tracker
    fresh = np.flatnonzero(origins["path"].old_rows == NONE)
    numerators = over_paths(catalogue, new.ledger.demand)
    new.ledger.earlier_potential += numerators[fresh].sum()
    new.learner.peak = max(new.learner.peak, numerators.max(initial=0))
    if old.catalogue.one_cache and not catalogue.one_cache:
        # Where there was no z, a link that stays carried all of y.
        _, link, path = list_paths(catalogue)
        path = path[origins["link"].old_rows[link] != NONE]
        numerators[path] += tracker.cells["numerator"][catalogue.paths["cell"][path]]
    if new.projects:
        tracker.paths["numerator"][fresh] = numerators[fresh]

    # The open slot's requests count on the new paths too.
    demands, asked = slot_gradient.demands[: slot_gradient.demand_count], np.zeros(catalogue.pair_count)
    asked[demands["pair"]] = demands["worth"]
    gradient = over_paths(catalogue, asked)
    fresh = fresh[gradient[fresh] > 0]
    rows = np.arange(slot_gradient.term_count, slot_gradient.term_count + len(fresh))
    slot_gradient.terms["path"][rows], slot_gradient.term_of[fresh] = fresh, rows
    slot_gradient.terms["gradient"][rows] = slot_gradient.terms["gain"][rows] = gradient[fresh]
    slot_gradient.term_count += len(fresh)


def _measure_footprints(state: State) -> None:
    sizes, count = state.sizes, state.catalogue.object_count
    objects, known = state.catalogue.objects[:count], sizes.objects[:count]
    objects["footprint"] = objects["size"] > 0 if sizes.uniform else objects["size"]
    footprints, told = objects["footprint"][known["wanted"]], known["latest"][known["origin"] > 0]
    sizes.wanted_count, sizes.wanted_footprint = len(footprints), footprints.sum()
    sizes.known_count, sizes.known_total = len(told), told.sum()
    sizes.least_footprint = footprints.min() if len(footprints) else 0.0


def _weigh_lrus(state: State) -> None:
    """Their loads follow the objects' footprints, which change with the unit."""
    objects, (rows, used) = state.catalogue.objects, _shadow_rows(state)
    cells = state.catalogue.cells[: state.catalogue.cell_count]
    rows["footprint"][used] = objects["footprint"][cells["object"][rows["cell"][used]]]
    for shadow, part in product(range(SHADOWS), ("planned", "queued")):
        inside = rows[rows[part] >> shadow & 1 == 1]
        state.shadows.caches[part][:, shadow] = np.bincount(
            cells["cache"][inside["cell"]], inside["footprint"], len(state.shadows.caches)
        )
    queued = cells[state.baseline.queues.cells["queue"][: len(cells)] == HELD]
    state.baseline.queues.caches["load"][:, HELD] = np.bincount(
        queued["cache"], objects["footprint"][queued["object"]], len(state.shadows.caches)
    )


def _shadow_rows(state: State) -> tuple[np.ndarray, np.ndarray]:
    """The shadows' rows, and which of them are not free."""
    rows = state.shadows.rows[: state.shadows.last_row + 1]
    return rows, (rows["planned"] | rows["queued"]) > 0
