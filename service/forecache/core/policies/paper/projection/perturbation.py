"""Π_X(x + d), for the tracker's x and a sparse d ≥ 0, without changing the tracker.

An object that d does not touch can only shrink, and each of its cells does so on its own. So the answer is a
price for each cache, and explicit shares for the few objects that were pushed.
"""

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel, summing_kernel
from forecache.core.model.catalogue import NONE, Catalogue, footprint_of
from forecache.core.model.slot_gradient import SlotGradient, hint_at
from forecache.core.policies.paper.projection.active_set import ActiveSet, find_member, next_flagged, segment_of
from forecache.core.policies.paper.projection.ascent import (
    Ascent,
    add_measurement,
    ascend,
    begin_ascent,
    clear_measurements,
)
from forecache.core.policies.paper.projection.one_object import lay_out, project
from forecache.core.policies.paper.projection.tracker import Tracker, add_response, cell_share, path_share


class Perturbation(Block):
    """The caller writes d as the hints of `push`, and reads the prices and loads from `ascent`."""

    push: SlotGradient
    ascent: Ascent
    objects = Table("object", "i4", scratch=True)
    listed = Table("object", "?", scratch=True)
    # The pushed objects' cells.
    results = Table("cell", scratch=True, cell="i4", share="f8")
    object_count: int
    result_count: int


@kernel
def project_perturbed(
    perturbation: Perturbation, tracker: Tracker, catalogue: Catalogue, gain: float, typical_footprint: float
) -> None:
    """d is `gain` times the hints."""
    ascent, perturbation.object_count = perturbation.ascent, 0
    for written in perturbation.push.terms[: perturbation.push.term_count]:
        item = catalogue.cells[catalogue.paths[written.path].cell].object
        if not perturbation.listed[item]:
            perturbation.objects[perturbation.object_count] = item
            perturbation.object_count += 1
            _set_apart(perturbation, tracker.active_set, catalogue, item, True)
    for j in range(len(ascent.caches)):
        ascent.caches[j].price, ascent.caches[j].capacity = 0.0, tracker.ascent.caches[j].capacity
    begin_ascent(ascent, 1.0, typical_footprint)
    while True:
        clear_measurements(ascent)
        for j in range(len(ascent.caches)):
            _measure_untouched(ascent, tracker, catalogue, j)
        perturbation.result_count = 0
        for item in perturbation.objects[: perturbation.object_count]:
            _solve_pushed(perturbation, tracker, catalogue, item, gain)
        if not ascend(ascent):
            break
    for item in perturbation.objects[: perturbation.object_count]:
        _set_apart(perturbation, tracker.active_set, catalogue, item, False)


@kernel
def shrunk(tracker: Tracker, catalogue: Catalogue, member: int, price: float) -> tuple[float, float]:
    """An untouched cell's share at a price, and how many paths are then tied to it."""
    active_set, cell = tracker.active_set, tracker.active_set.cell[member]
    before = active_set.share[member]
    share, ties = before - price * active_set.give[member], 0.0
    if share < active_set.least[member] and active_set.least[member] > 0:
        target = before - price * footprint_of(catalogue, cell)
        while True:
            pull, ties, path = target, 0.0, catalogue.cells[cell].first_path
            while path != NONE:
                carried = before if tracker.paths[path].tied else tracker.paths[path].share
                if carried > share:
                    pull, ties = pull + carried, ties + 1.0
                path = catalogue.paths[path].next_in_cell
            if pull / (1.0 + ties) <= share:
                break
            share = pull / (1.0 + ties)
    return max(share, 0.0), ties


@kernel
def _set_apart(perturbation: Perturbation, active_set: ActiveSet, catalogue: Catalogue, item: int, apart: bool) -> None:
    """With a footprint of 0 an object's members drop out of the sums."""
    perturbation.listed[item], cell = apart, catalogue.objects[item].first_cell
    while cell != NONE:
        member = find_member(active_set, cell, catalogue.cells[cell].cache)
        if member != NONE:
            active_set.footprint[member] = 0.0 if apart else catalogue.objects[item].footprint
        cell = catalogue.cells[cell].next


@kernel
def _measure_untouched(ascent: Ascent, tracker: Tracker, catalogue: Catalogue, cache: int) -> None:
    active_set, price = tracker.active_set, ascent.caches[cache].price
    load, stiffness = _weigh_straight(active_set, cache, price)
    member = active_set.segments[cache].start
    if price > 0 and not catalogue.one_cache:
        for _ in range(_flag_bent(active_set, cache, price)):
            member = next_flagged(active_set, member)
            share, ties = shrunk(tracker, catalogue, member, price)
            load += active_set.footprint[member] * share
            stiffness += active_set.footprint[member] ** 2 / (1.0 + ties) * (share > 0)
            member += 1
    add_measurement(ascent, cache, load, stiffness)


@summing_kernel
def _weigh_straight(active_set: ActiveSet, cache: int, price: float) -> tuple[float, float]:
    taken = segment_of(active_set, cache)
    share, give, least, footprint = (
        active_set.share[taken],
        active_set.give[taken],
        active_set.least[taken],
        active_set.footprint[taken],
    )
    load = stiffness = 0.0
    for k in range(len(share)):
        moved = share[k] - price * give[k]
        counted = footprint[k] * ((moved >= least[k]) | (price == 0))
        load += counted * moved
        stiffness += counted * give[k]
    return load, stiffness


@kernel
def _flag_bent(active_set: ActiveSet, cache: int, price: float) -> int:
    """Flag the members that shrink onto a path that was not tied."""
    taken, count = segment_of(active_set, cache), 0
    share, give, least, flagged = (
        active_set.share[taken],
        active_set.give[taken],
        active_set.least[taken],
        active_set.flagged[taken],
    )
    for k in range(len(share)):
        bent = (share[k] - price * give[k] < least[k]) & (least[k] > 0)
        flagged[k] = bent
        count += bent
    return count


@kernel
def _solve_pushed(perturbation: Perturbation, tracker: Tracker, catalogue: Catalogue, item: int, gain: float) -> None:
    workspace, footprint = tracker.workspace, catalogue.objects[item].footprint
    lay_out(workspace, catalogue, item)
    for cell in workspace.cells[: workspace.cell_count]:
        cell.share = cell_share(tracker, catalogue, cell.cell)
        cell.target = cell.share - perturbation.ascent.caches[cell.cache].price * footprint
        if catalogue.one_cache:
            cell.target += gain * hint_at(perturbation.push, catalogue.cells[cell.cell].first_path)
    for pair in workspace.pairs[: workspace.pair_count]:
        pair.dual = 0.0
    for path in workspace.paths[: workspace.path_count]:
        carried = path_share(tracker, path.path, workspace.cells[path.cell].share)
        path.target = carried + gain * hint_at(perturbation.push, path.path)
    project(workspace)
    add_response(perturbation.ascent, workspace, footprint)
    for cell in workspace.cells[: workspace.cell_count]:
        perturbation.ascent.caches[cell.cache].load += footprint * cell.share
        result = perturbation.results[perturbation.result_count]
        result.cell, result.share = cell.cell, cell.share
        perturbation.result_count += 1
