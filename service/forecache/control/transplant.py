"""Moves a state onto another network, or onto fewer objects, with all that it has learned."""

from itertools import product

import numpy as np

from forecache.control import layout
from forecache.control.network import Network
from forecache.control.parameters import set_parameters
from forecache.control.paths import list_paths, over_paths
from forecache.control.relearning import solve_afresh
from forecache.control.renumbering import Origins, invert, renumber
from forecache.core import step
from forecache.core.baselines.queues import HELD
from forecache.core.blocks import Block, written_bytes
from forecache.core.budgets.frontier import Frontier
from forecache.core.catalogue import NONE, Catalogue
from forecache.core.lanes import LANES
from forecache.core.state import State


def transplant(old: State, before: Network, after: Network, kept_objects: np.ndarray) -> State:
    """Returns the new state. The old one is of no use afterwards."""
    layout.signal(old, step.SYNC)
    old.predictions.compact()
    new = layout.new_state(after)
    origins = renumber(old, new, before, after, kept_objects)
    _purge_lost_cells(old, origins)
    origins |= _reserve_the_rest(old, new)
    for (_, source), (_, target) in zip(old.walk(), new.walk(), strict=True):
        # `renumber` has built the catalogue, and `solve_afresh` empties the seats.
        if source not in (old.catalogue, old.learner.tracker.seats):
            _copy_block(source, target, origins)
    _carry_catalogue(old.catalogue, new.catalogue, origins)
    set_parameters(new, after)
    _carry_lists(old, new, origins)
    _carry_frontier(old.storage.frontier, new.storage.frontier, origins)
    _relink(old, new, origins)
    _carry_totals(old, new, origins)
    _start_new_paths(old, new, origins)
    _measure_bulks(new)
    _weigh_lrus(new)
    if new.projects:
        solve_afresh(new)
    return new


def _purge_lost_cells(old: State, origins: Origins) -> None:
    """No LRU may link to a cell that the new state lacks."""
    gone = np.flatnonzero(invert(origins["cell"], old.catalogue.cell_count) == NONE)
    resident = (old.lanes.row_of[gone] > 0) | (old.baseline.queues.cells["queue"][gone] > 0)
    # They leave the plan first, or they would count as fetched again.
    old.plan.cells["share"][gone[resident]] = 0
    layout.signal(old, step.UNPLAN, gone[resident])
    layout.signal(old, step.PURGE, gone[resident])


def _reserve_the_rest(old: State, new: State) -> Origins:
    """Make room along the dimensions that are not renumbered, and return their origins."""
    lengths = {
        "source": len(old.predictions.sources),
        "expert": len(old.weights.experts),
        "resident": old.lanes.last_row + 1,
        "change": len(old.timeline.changes),
        "notice": len(old.auto.notices.rows),
        "once": 1,
    }
    layout.add_sources(new, lengths["source"])
    new.reserve(prediction=len(old.predictions.rows), **lengths)
    # Tables along these are filled in anew before they are read.
    lengths |= {"minute": 0, "expert·cache": 0}
    return {dimension: np.arange(length) for dimension, length in lengths.items()}


def _copy_block(source: Block, target: Block, origins: Origins) -> None:
    for name in source.scalars:
        setattr(target, name, getattr(source, name))
    for name, table in source.tables.items():
        # Lists are left to `_carry_lists`. A table that was never written takes up no memory, and should stay so.
        if not table.scratch and not table.count and len(written_bytes(getattr(source, name))):
            _copy_rows(getattr(source, name), getattr(target, name), origins[table.per])


def _copy_rows(source: np.ndarray, target: np.ndarray, origins: np.ndarray) -> None:
    rows = np.flatnonzero(origins != NONE)
    target[rows] = source[origins[rows]]


def _carry_catalogue(old: Catalogue, new: Catalogue, origins: Origins) -> None:
    """What the catalogue holds beside its index."""
    for name in ("size", "bulk", "banned"):
        _copy_rows(old.objects[name], new.objects[name], origins["object"])
    for name in ("suspended", "uncacheable"):
        _copy_rows(old.cells[name], new.cells[name], origins["cell"])
    _copy_rows(old.premiums, new.premiums, origins["object"])
    _copy_rows(old.caches["drained"], new.caches["drained"], origins["cache"])
    _copy_rows(old.links["utility"], new.links["utility"], origins["link"])


def _carry_lists(old: State, new: State, origins: Origins) -> None:
    def carry(source: Block, target: Block, name: str, dimension: str) -> np.ndarray:
        """Copy a list whose rows point into a dimension, less those whose target is gone. Returns where they point."""
        counter = source.tables[name].count
        rows = getattr(source, name)[: getattr(source, counter)].copy()
        indices = rows[dimension] if rows.dtype.names else rows
        indices[:] = invert(origins[dimension], getattr(old.catalogue, f"{dimension}_count"))[indices]
        rows, indices = rows[indices != NONE], indices[indices != NONE]
        getattr(target, name)[: len(rows)] = rows
        setattr(target, counter, len(rows))
        return indices

    lines, asks = carry(old.sheet, new.sheet, "lines", "path"), carry(old.sheet, new.sheet, "asks", "pair")
    new.sheet.line_of[lines], new.sheet.ask_of[asks] = np.arange(len(lines)), np.arange(len(asks))
    held = carry(old.plan, new.plan, "held", "cell")
    new.plan.cells["held_at"][held] = np.arange(len(held))
    carry(old.controls, new.controls, "pins", "cell")
    carry(old.auto, new.auto, "fresh", "cell")
    carry(old.timeline, new.timeline, "drafted", "cell")
    carry(old.predictions, new.predictions, "rows", "pair")
    carry(old.sizes, new.sizes, "waiting", "object")
    # These are made anew before they are next used.
    new.proposals.share_count = new.proposals.nudge.push.line_count = new.auto.claims.row_count = 0
    new.plan.draft_count = new.auto.moves.draft_count = new.auto.reviewed_count = 0
    new.ranking.count = new.auto.ranking.count = new.learner.tracker.queue_length = 0


def _carry_frontier(old: Frontier, new: Frontier, origins: Origins) -> None:
    """Its rows have a price for each cache, so they are lost if the caches change."""
    same_caches = np.array_equal(origins["cache"], np.arange(len(old.caches)))
    new.length = old.length if same_caches else 0
    new.rows[: new.length] = old.rows[: new.length]


def _relink(old: State, new: State, origins: Origins) -> None:
    """Renumber the cells in the LRUs, and each cache's last object. A link is an index plus 1, or 0 for none."""
    cell = invert(origins["cell"], old.catalogue.cell_count)
    rows, used = _lane_rows(new)
    rows["cell"][used] = cell[rows["cell"][used]]
    queues, link = new.baseline.queues, np.append(0, cell + 1)
    for table, names in (
        (queues.cells[: len(origins["cell"])], ("newer", "older")),
        (queues.caches, ("newest", "oldest")),
    ):
        for name in names:
            table[name] = link[table[name]]
    last = new.plan.caches["last_object"]
    last[:] = np.append(0, invert(origins["object"], old.catalogue.object_count) + 1)[last]


def _carry_totals(old: State, new: State, origins: Origins) -> None:
    """What a removed location or cache earned still counts in the deployment's figures."""
    for dimension in ("location", "cache"):
        closed, still_open = getattr(old.ledger, f"{dimension}s"), getattr(old.ledger, f"open_{dimension}s")
        gone = invert(origins[dimension], len(closed)) == NONE
        former = getattr(new.ledger, f"former_{dimension}s")
        for name in closed.dtype.names:
            former[name] += closed[name][gone].sum() + still_open[name][gone].sum()


def _start_new_paths(old: State, new: State, origins: Origins) -> None:
    """A path that did not exist starts from its pair's raw demand, with Σσz = 0."""
    catalogue, sheet, tracker = new.catalogue, new.sheet, new.learner.tracker
    fresh = np.flatnonzero(origins["path"] == NONE)
    numerators = over_paths(catalogue, new.ledger.demand)
    new.ledger.earlier_potential += numerators[fresh].sum()
    new.learner.peak = max(new.learner.peak, numerators.max(initial=0))
    if old.catalogue.one_cache and not catalogue.one_cache:
        # Where there was no z, a link that stays carried all of y.
        _, link, path = list_paths(catalogue)
        path = path[origins["link"][link] != NONE]
        numerators[path] += tracker.cells["numerator"][catalogue.paths["cell"][path]]
    if new.projects:
        tracker.paths["numerator"][fresh] = numerators[fresh]

    # The open slot's requests count on the new paths too.
    asks, asked = sheet.asks[: sheet.ask_count], np.zeros(catalogue.pair_count)
    asked[asks["pair"]] = asks["worth"]
    gradient = over_paths(catalogue, asked)
    fresh = fresh[gradient[fresh] > 0]
    rows = np.arange(sheet.line_count, sheet.line_count + len(fresh))
    sheet.lines["path"][rows], sheet.line_of[fresh] = fresh, rows
    sheet.lines["gradient"][rows] = sheet.lines["gain"][rows] = gradient[fresh]
    sheet.line_count += len(fresh)


def _measure_bulks(state: State) -> None:
    sizes, count = state.sizes, state.catalogue.object_count
    objects, known = state.catalogue.objects[:count], sizes.objects[:count]
    objects["bulk"] = known["wanted"] * (1.0 if sizes.uniform else objects["size"])
    bulks, told = objects["bulk"][known["wanted"]], known["latest"][known["origin"] > 0]
    sizes.wanted_count, sizes.wanted_bulk = len(bulks), bulks.sum()
    sizes.known_count, sizes.known_total = len(told), told.sum()
    sizes.least_bulk = bulks.min() if len(bulks) else 0.0


def _weigh_lrus(state: State) -> None:
    """Their loads follow the objects' bulks, which change with the unit."""
    objects, (rows, used) = state.catalogue.objects, _lane_rows(state)
    cells = state.catalogue.cells[: state.catalogue.cell_count]
    rows["bulk"][used] = objects["bulk"][cells["object"][rows["cell"][used]]]
    for lane, part in product(range(LANES), ("planned", "queued")):
        inside = rows[rows[part] >> lane & 1 == 1]
        state.lanes.caches[part][:, lane] = np.bincount(
            cells["cache"][inside["cell"]], inside["bulk"], len(state.lanes.caches)
        )
    queued = cells[state.baseline.queues.cells["queue"][: len(cells)] == HELD]
    state.baseline.queues.caches["load"][:, HELD] = np.bincount(
        queued["cache"], objects["bulk"][queued["object"]], len(state.lanes.caches)
    )


def _lane_rows(state: State) -> tuple[np.ndarray, np.ndarray]:
    """The lanes' rows, and which of them are not free."""
    rows = state.lanes.rows[: state.lanes.last_row + 1]
    return rows, (rows["planned"] | rows["queued"]) > 0
