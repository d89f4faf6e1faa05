"""Keeps x = Π_X(u / S) exact while u and S change a little at a time.

Adding σ·x to u and σ to S leaves x where it is. So between two slots an object moves only if its own
gradient changed, or along with the caches' prices; and until a price leaves a known range, a share follows
it on a straight line. A step therefore solves the few *queued* objects exactly, slides all other shares in
vectorised loops, and queues those that slid out of range. An object that is coupled across caches has no
such line, and stays in the queue.
"""

import math

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue, footprint_of, is_barred
from forecache.core.model.slot_gradient import SlotGradient, hint_at
from forecache.core.policies.paper.projection.active_set import (
    ActiveSet,
    accrue,
    activate,
    deactivate,
    find_member,
    next_flagged,
    slide,
    weigh,
)
from forecache.core.policies.paper.projection.ascent import (
    Ascent,
    add_measurement,
    ascend,
    begin_ascent,
    clear_measurements,
)
from forecache.core.policies.paper.projection.newton import solve
from forecache.core.policies.paper.projection.one_object import (
    Workspace,
    factor_response,
    is_coupled,
    is_free,
    lay_out,
    project,
)

# An empty cell keeps a member if it would start to fill at this fraction of the price.
NEARBY = 0.85
STEPS_BETWEEN_PRUNINGS = 32
SOLVES_BETWEEN_PRUNINGS = 10_000
# Anything above 1 holds a cell whole.
PINNED_TARGET = 2.0


class Tracker(Block):
    # `synced` is the value of `mass` at which an object's numerators were last up to date.
    objects = Table("object", synced="f8", queued="?")
    # A dormant cell starts to fill when its cache's price falls below its `threshold`.
    cells = Table("cell", numerator="f8", threshold="f8")
    paths = Table("path", numerator="f8", share="f8", tied="?")
    duals = Table("pair", "f8")
    # The members stand at `price`; no dormant cell's threshold is above `ceiling`.
    caches = Table("cache", price="f8", ceiling="f8", recent_low="f8")
    queue = Table("object", "i4", count="queue_length")
    active_set: ActiveSet
    ascent: Ascent
    workspace: Workspace
    queue_length: int
    # Since the members were last pruned.
    steps: int
    solves: int
    # Σ σₜ, and what u is divided by. They differ only while the first is 0.
    mass: float
    scale: float
    # Whether the gradient's hints are part of u.
    optimistic: bool
    # Whether a cell that is far from filling may lie dormant.
    sleeps: bool
    rebuilt = ("queue", "objects.queued", "caches.ceiling")


@kernel
def enqueue(tracker: Tracker, item: int) -> None:
    if not tracker.objects[item].queued:
        tracker.objects[item].queued = True
        tracker.queue[tracker.queue_length] = item
        tracker.queue_length += 1


@kernel
def enqueue_active(tracker: Tracker, catalogue: Catalogue) -> None:
    for segment in tracker.active_set.segments:
        for cell in tracker.active_set.cell[segment.start : segment.end]:
            enqueue(tracker, catalogue.cells[cell].object)


@kernel
def cell_share(tracker: Tracker, catalogue: Catalogue, cell: int) -> float:
    member = find_member(tracker.active_set, cell, catalogue.cells[cell].cache)
    return 0.0 if member == NONE else tracker.active_set.share[member]


@kernel
def path_share(tracker: Tracker, path: int, share_of_cell: float) -> float:
    return share_of_cell if tracker.paths[path].tied else min(tracker.paths[path].share, share_of_cell)


@kernel
def add_mass(tracker: Tracker, weight: float) -> None:
    """u += weight·x, to be written into each object's numerators when it is next solved."""
    tracker.mass += weight
    for cache in range(len(tracker.caches)):
        accrue(tracker.active_set, cache, weight)


@kernel
def sync(tracker: Tracker, catalogue: Catalogue, item: int) -> None:
    elapsed = tracker.mass - tracker.objects[item].synced
    tracker.objects[item].synced = tracker.mass
    cell = catalogue.objects[item].first_cell if elapsed else NONE
    while cell != NONE:
        member = find_member(tracker.active_set, cell, catalogue.cells[cell].cache)
        if member != NONE:
            accrued, tracker.active_set.accrued[member] = tracker.active_set.accrued[member], 0.0
            tracker.cells[cell].numerator += accrued
            path = NONE if catalogue.one_cache else catalogue.cells[cell].first_path
            while path != NONE:
                known = tracker.paths[path]
                known.numerator += accrued if known.tied else known.share * elapsed
                path = catalogue.paths[path].next_in_cell
        cell = catalogue.cells[cell].next


@kernel
def settle(tracker: Tracker, catalogue: Catalogue, slot_gradient: SlotGradient, typical_footprint: float) -> None:
    """Bring x to Π_X(u / scale). The caller has set the capacities, and queued every object whose u it changed."""
    ascent = tracker.ascent
    for j in range(len(ascent.caches)):
        ascent.caches[j].price = max(ascent.caches[j].price, ascent.caches[j].floor)
    begin_ascent(ascent, tracker.scale, typical_footprint)
    while True:
        _wake(tracker, catalogue)
        _follow_prices(tracker, catalogue)
        clear_measurements(ascent)
        queued, tracker.queue_length = tracker.queue_length, 0
        tracker.solves += queued
        for item in tracker.queue[:queued]:
            tracker.objects[item].queued = False
            _solve(tracker, catalogue, slot_gradient, item)
        for j in range(len(ascent.caches)):
            load, stiffness = weigh(tracker.active_set, j)
            add_measurement(ascent, j, load, stiffness)
        if not ascend(ascent):
            break
    _prune(tracker, catalogue)


@kernel
def add_response(ascent: Ascent, workspace: Workspace, footprint: float) -> None:
    """Add the solved object's part of the Hessian."""
    factor_response(workspace)
    cells, column = workspace.cells[: workspace.cell_count], workspace.vector
    for k in range(len(cells)):
        if is_free(cells[k]):
            ascent.caches[cells[k].cache].stiffness += footprint * footprint / (1.0 + cells[k].ties)
            for other in range(len(cells)):
                column[other] = footprint * footprint * (other == k)
            solve(workspace.matrix, len(cells), column)
            for other in range(len(cells)):
                ascent.hessian[cells[k].cache * len(ascent.caches) + cells[other].cache] += column[other]


@kernel
def _wake(tracker: Tracker, catalogue: Catalogue) -> None:
    needed = False
    for j in range(len(tracker.caches)):
        needed |= tracker.ascent.caches[j].price < tracker.caches[j].ceiling
    if not needed:
        return
    for cache in tracker.caches:
        cache.ceiling = 0.0
    for cell in range(catalogue.cell_count):
        threshold, j = tracker.cells[cell].threshold, catalogue.cells[cell].cache
        if threshold > 0 and find_member(tracker.active_set, cell, j) == NONE:
            if threshold > NEARBY * tracker.ascent.caches[j].price:
                activate(tracker.active_set, cell, j, footprint_of(catalogue, cell), threshold)
            else:
                tracker.caches[j].ceiling = max(tracker.caches[j].ceiling, threshold)


@kernel
def _follow_prices(tracker: Tracker, catalogue: Catalogue) -> None:
    active_set = tracker.active_set
    for j in range(len(tracker.caches)):
        price, before = tracker.ascent.caches[j].price, tracker.caches[j].price
        if price != before:
            tracker.caches[j].price = price
            member = active_set.segments[j].start
            for _ in range(slide(active_set, j, price, (price - before) / tracker.scale)):
                member = next_flagged(active_set, member) + 1
                enqueue(tracker, catalogue.cells[active_set.cell[member - 1]].object)


@kernel
def _prune(tracker: Tracker, catalogue: Catalogue) -> None:
    active_set = tracker.active_set
    tracker.steps += 1
    due = tracker.steps >= STEPS_BETWEEN_PRUNINGS or tracker.solves >= SOLVES_BETWEEN_PRUNINGS
    if due:
        tracker.steps = tracker.solves = 0
    for j in range(len(tracker.caches)):
        cache = tracker.caches[j]
        cache.recent_low = min(cache.recent_low, cache.price)
        if tracker.sleeps and due:
            for member in range(active_set.segments[j].end - 1, active_set.segments[j].start - 1, -1):
                if active_set.give[member] == 0:
                    threshold = tracker.cells[active_set.cell[member]].threshold
                    if threshold <= NEARBY * cache.recent_low:
                        cache.ceiling = max(cache.ceiling, threshold)
                        deactivate(active_set, member, j)
            cache.recent_low = cache.price


@kernel
def _path_numerator(tracker: Tracker, slot_gradient: SlotGradient, path: int) -> float:
    return tracker.paths[path].numerator + (hint_at(slot_gradient, path) if tracker.optimistic else 0.0)


@kernel
def _solve(tracker: Tracker, catalogue: Catalogue, slot_gradient: SlotGradient, item: int) -> None:
    workspace, footprint, shrink = tracker.workspace, catalogue.objects[item].footprint, 1.0 / tracker.scale
    sync(tracker, catalogue, item)
    lay_out(workspace, catalogue, item)
    for cell in workspace.cells[: workspace.cell_count]:
        numerator = tracker.cells[cell.cell].numerator
        if catalogue.one_cache:
            numerator += _path_numerator(tracker, slot_gradient, catalogue.cells[cell.cell].first_path)
        allowed = not is_barred(catalogue, cell.cell)
        cell.target = (numerator * allowed - tracker.caches[cell.cache].price * footprint) * shrink
        if catalogue.cells[cell.cell].pinned:
            cell.target = PINNED_TARGET
        cell.share = min(max(cell_share(tracker, catalogue, cell.cell), 0.0), 1.0)
    for pair in workspace.pairs[: workspace.pair_count]:
        pair.dual = tracker.duals[pair.pair] * shrink
    for path in workspace.paths[: workspace.path_count]:
        allowed = not is_barred(catalogue, workspace.cells[path.cell].cell)
        path.target = _path_numerator(tracker, slot_gradient, path.path) * shrink * allowed
    project(workspace)
    coupled = is_coupled(workspace)
    _record_cells(tracker, footprint)
    _record_paths(tracker, footprint)
    if coupled:
        add_response(tracker.ascent, workspace, footprint)
        enqueue(tracker, item)
        for cell in workspace.cells[: workspace.cell_count]:
            if is_free(cell):
                tracker.active_set.slope[tracker.active_set.member_of[cell.cell]] = 0.0


@kernel
def _record_cells(tracker: Tracker, footprint: float) -> None:
    active_set = tracker.active_set
    for cell in tracker.workspace.cells[: tracker.workspace.cell_count]:
        cache = tracker.caches[cell.cache]
        threshold = cache.price + cell.pull * tracker.scale / footprint
        tracker.cells[cell.cell].threshold = threshold
        member = find_member(active_set, cell.cell, cell.cache)
        if member == NONE:
            if tracker.sleeps and cell.share == 0 and threshold <= NEARBY * cache.price:
                cache.ceiling = max(cache.ceiling, threshold)
                continue
            member = activate(active_set, cell.cell, cell.cache, footprint, threshold)
        give = footprint / (1.0 + cell.ties) if cell.share > 0 else 0.0
        active_set.share[member], active_set.footprint[member], active_set.give[member] = cell.share, footprint, give
        active_set.slope[member] = give if cell.share < 1 else 0.0
        active_set.least[member], active_set.most[member] = 0.0, 1.0
        active_set.cheapest[member] = threshold if cell.share == 0 else -math.inf
        surplus = (cell.pull - cell.ties - 1.0) * tracker.scale / footprint
        active_set.dearest[member] = cache.price + surplus if cell.share == 1 else math.inf


@kernel
def _record_paths(tracker: Tracker, footprint: float) -> None:
    """Store z, and narrow each member's range to where no path is tied or untied and no new dual is due."""
    workspace, active_set = tracker.workspace, tracker.active_set
    for pair in workspace.pairs[: workspace.pair_count]:
        tracker.duals[pair.pair] = pair.dual * tracker.scale
        headroom = max(-pair.excess, 0.0) / max(pair.end - pair.first, 1)
        for path in workspace.paths[pair.first : pair.end]:
            cell, known = workspace.cells[path.cell], tracker.paths[path.path]
            known.tied, known.share = path.net > cell.share, min(max(path.net, 0.0), cell.share)
            if cell.share > 0:
                member = active_set.member_of[cell.cell]
                if not known.tied:
                    active_set.least[member] = max(active_set.least[member], known.share)
                elif cell.share < 1:
                    active_set.most[member] = min(active_set.most[member], cell.share + headroom)
                    slack = (path.net - cell.share) * (1.0 + cell.ties) * tracker.scale / footprint
                    active_set.cheapest[member] = max(
                        active_set.cheapest[member], tracker.caches[cell.cache].price - slack
                    )
