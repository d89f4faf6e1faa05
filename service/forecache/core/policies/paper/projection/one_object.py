"""Projects one object's target (a, b) onto 0 ≤ z[i,j] ≤ y[j] ≤ 1 and Σⱼ z[i,j] ≤ 1.

Each pair has a *dual* νᵢ ≥ 0, the multiplier of its Σⱼ z ≤ 1. Given the duals, y[j] is the clipped root of
y − a − Σᵢ (bᵢ − νᵢ − y)₊ = 0 and z = clip(b − ν, 0, y). A path with z = y is *tied* to its cell. For most
objects every dual is 0 and that is the answer. For the others, Newton steps on the duals alternate with exact
updates of one dual at a time, which cross the flat segments that Newton's method cannot see over.
"""

import math
from typing import Any

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue
from forecache.core.policies.paper.projection.newton import LineSearch, begin_search, factor, search_on, solve

MAX_ROUNDS = 200
# Added to each dual's curvature, which is 0 when two pairs are tied to the same cells.
DAMPING = 1e-8


class Workspace(Block):
    """The object being solved. The caller sets each `target`, and a first guess of `share` and `dual`."""

    cells = Table("cache", scratch=True, cell="i4", cache="i4", target="f8", share="f8", ties="f8", pull="f8")
    # `loose` counts a pair's paths with 0 < z < y, and `excess` is its Σⱼ z − 1.
    pairs = Table(
        "location", scratch=True, pair="i4", first="i4", end="i4", dual="f8", excess="f8", loose="f8",
        origin="f8", direction="f8",
    )  # fmt: skip
    # `net` is b − ν.
    paths = Table("link", scratch=True, path="i4", cell="i4", target="f8", net="f8", rest="f8")
    cell_of_cache = Table("cache", "i4", scratch=True)
    matrix = Table("cache²", "f8", scratch=True)
    vector = Table("cache", "f8", scratch=True)
    search: LineSearch
    cell_count: int
    pair_count: int
    path_count: int
    tolerance: float


@kernel
def lay_out(workspace: Workspace, catalogue: Catalogue, item: int) -> None:
    cells = pairs = paths = 0
    cell = catalogue.objects[item].first_cell
    while cell != NONE:
        workspace.cells[cells].cell, workspace.cells[cells].cache = cell, catalogue.cells[cell].cache
        workspace.cell_of_cache[catalogue.cells[cell].cache] = cells
        cells += 1
        cell = catalogue.cells[cell].next
    pair = NONE if catalogue.one_cache else catalogue.objects[item].first_pair
    while pair != NONE:
        known, laid = catalogue.pairs[pair], workspace.pairs[pairs]
        place = catalogue.locations[known.location]
        laid.pair, laid.first, laid.end = pair, paths, paths + place.link_count
        for k in range(place.link_count):
            workspace.paths[paths].path = known.first_path + k
            workspace.paths[paths].cell = workspace.cell_of_cache[catalogue.links[place.first_link + k].cache]
            paths += 1
        pairs += 1
        pair = known.next
    workspace.cell_count, workspace.pair_count, workspace.path_count = cells, pairs, paths


@kernel
def project(workspace: Workspace) -> None:
    largest = 0.0
    for path in workspace.paths[: workspace.path_count]:
        largest = max(largest, path.target)
    workspace.tolerance = 1e-12 + 4e-15 * largest
    if _evaluate(workspace):
        return
    for attempt in range(MAX_ROUNDS):
        if _newton_step(workspace, attempt):
            break
        _sweep(workspace)
        if _evaluate(workspace):
            break
    if _centre_duals(workspace):
        _evaluate(workspace)


@kernel
def is_free(cell: Any) -> bool:
    return 0 < cell.share < 1


@kernel
def is_coupled(workspace: Workspace) -> bool:
    """Whether a binding Σⱼ z ≤ 1 makes some share depend on more than its own cache's price."""
    for pair in workspace.pairs[: workspace.pair_count]:
        if pair.dual > 0:
            for path in workspace.paths[pair.first : pair.end]:
                if _moves_with_cell(workspace, path):
                    return True
    return False


@kernel
def factor_response(workspace: Workspace) -> None:
    """Factor the matrix K with ∂y/∂a = K⁻¹ on the free cells."""
    order, matrix = workspace.cell_count, workspace.matrix
    for k in range(order * order):
        matrix[k] = 0.0
    for k in range(order):
        matrix[k * order + k] = 1.0 + workspace.cells[k].ties
    for pair in workspace.pairs[: workspace.pair_count]:
        if _binds(workspace, pair):
            for path in workspace.paths[pair.first : pair.end]:
                if _moves_with_cell(workspace, path):
                    for other in workspace.paths[pair.first : pair.end]:
                        if _moves_with_cell(workspace, other):
                            matrix[path.cell * order + other.cell] += 1.0 / (pair.loose + DAMPING)
    factor(matrix, order)


@kernel
def _moves_with_cell(workspace: Workspace, path: Any) -> bool:
    cell = workspace.cells[path.cell]
    return path.net > cell.share and is_free(cell)


@kernel
def _binds(workspace: Workspace, pair: Any) -> bool:
    return pair.dual > 0 or pair.excess > workspace.tolerance


@kernel
def _evaluate(workspace: Workspace) -> bool:
    """Find y for the current duals. True if the duals are right."""
    cells, paths = workspace.cells[: workspace.cell_count], workspace.paths[: workspace.path_count]
    for pair in workspace.pairs[: workspace.pair_count]:
        for k in range(pair.first, pair.end):
            paths[k].net = paths[k].target - pair.dual
    # Newton's method on a concave, piecewise linear function: each round but the first only drops ties.
    for _ in range(workspace.pair_count + 3):
        for cell in cells:
            cell.ties, cell.pull = 0.0, cell.target
        for path in paths:
            cell = cells[path.cell]
            if path.net > cell.share:
                cell.ties += 1.0
                cell.pull += path.net
        stable = True
        for cell in cells:
            share = min(max(cell.pull / (1.0 + cell.ties), 0.0), 1.0)
            stable &= share == cell.share
            cell.share = share
        if stable:
            break
    right = True
    for pair in workspace.pairs[: workspace.pair_count]:
        total = loose = 0.0
        for k in range(pair.first, pair.end):
            net, share = paths[k].net, cells[paths[k].cell].share
            total += min(max(net, 0.0), share)
            loose += 0 < net <= share
        pair.excess, pair.loose = total - 1.0, loose
        right &= abs(pair.excess) <= workspace.tolerance or not _binds(workspace, pair)
    return right


@kernel
def _newton_step(workspace: Workspace, attempt: int) -> bool:
    """One step on the binding duals. Their Hessian is diagonal plus low rank, which Woodbury's identity uses."""
    pairs, response = workspace.pairs[: workspace.pair_count], workspace.vector
    for k in range(workspace.cell_count):
        response[k] = 0.0
    for pair in pairs:
        pair.origin, pair.direction = pair.dual, 0.0
        if _binds(workspace, pair) and abs(pair.excess) > workspace.tolerance:
            curved = pair.loose > 0
            for path in workspace.paths[pair.first : pair.end]:
                if _moves_with_cell(workspace, path):
                    curved = True
                    response[path.cell] += pair.excess / (pair.loose + DAMPING)
            if not curved and attempt == 0:
                return False
            pair.direction = pair.excess if curved else 0.0
    factor_response(workspace)
    solve(workspace.matrix, workspace.cell_count, response)

    slope, longest, limit = 0.0, 0.0, math.inf
    for pair in pairs:
        if _binds(workspace, pair):
            for path in workspace.paths[pair.first : pair.end]:
                if _moves_with_cell(workspace, path):
                    pair.direction -= response[path.cell]
            pair.direction /= pair.loose + DAMPING
            if pair.direction < 0 and pair.dual <= 0:
                pair.direction = 0.0
            elif pair.direction < 0:
                limit = min(limit, -pair.dual / pair.direction)
            slope += pair.excess * pair.direction
            longest = max(longest, abs(pair.direction))
    if not slope > 0:
        return False
    begin_search(workspace.search, slope, min(1.0, (2.0 + workspace.pair_count) / longest), limit, attempt >= 4)
    while True:
        for pair in pairs:
            dual = pair.origin + workspace.search.step * pair.direction
            pair.dual = dual if dual > 1e-14 * pair.origin else 0.0
        if _evaluate(workspace):
            return True
        slope = 0.0
        for pair in pairs:
            slope += pair.excess * pair.direction
        if not search_on(workspace.search, slope):
            return False


@kernel
def _sweep(workspace: Workspace) -> None:
    """Set each dual in turn to its best value, with the other pairs' pull on the cells held still."""
    for cell in workspace.cells[: workspace.cell_count]:
        cell.pull -= cell.ties * cell.share
    for pair in workspace.pairs[: workspace.pair_count]:
        paths = workspace.paths[pair.first : pair.end]
        first = second = -math.inf
        for path in paths:
            cell = workspace.cells[path.cell]
            path.rest = cell.pull - max(path.net - cell.share, 0.0)
            start = path.target - max(-path.rest, 0.0)
            first, second = max(first, start), max(second, min(first, start))
        # At a dual of `second` one path carries anything; at 2 less, two carry a whole request each.
        pair.dual = _least_dual(workspace, pair, max(second - 2.0, 0.0), second) if second > 0 else 0.0
        for path in paths:
            net = path.target - pair.dual
            share = min(max(path.rest, 0.5 * (path.rest + net), 0.0), 1.0)
            workspace.cells[path.cell].pull = path.rest + max(net - share, 0.0)


@kernel
def _least_dual(workspace: Workspace, pair: Any, low: float, high: float) -> float:
    dual = low
    for _ in range(60):
        excess, fall = -1.0, 0.0
        for path in workspace.paths[pair.first : pair.end]:
            net = path.target - dual
            carried = min(net, 0.5 * (path.rest + net))
            excess += min(max(carried, 0.0), 1.0)
            if 0 < carried <= 1:
                fall += 1.0 if carried == net else 0.5
        if abs(excess) <= 0.25 * workspace.tolerance or (excess < 0 and dual == low):
            break
        low, high = (dual, high) if excess > 0 else (low, dual)
        dual += excess / fall
        if not low < dual < high:
            dual = 0.5 * (low + high)
    return dual


@kernel
def _centre_duals(workspace: Workspace) -> bool:
    """Raise the dual of a pair that one whole copy serves, halfway to where that copy would shrink.

    Any dual in between gives the same x. At the lowest, a second copy is on the verge of being used, and the
    object would have to be solved again at every change of price.
    """
    changed = False
    for pair in workspace.pairs[: workspace.pair_count]:
        if pair.dual > 0 and pair.excess <= workspace.tolerance:
            for path in workspace.paths[pair.first : pair.end]:
                cell = workspace.cells[path.cell]
                if cell.share == 1 and path.net > 1:
                    surplus = (cell.pull - cell.ties - 1.0) / cell.ties
                    pair.dual += 0.5 * min(path.net - 1.0, max(surplus, 0.0))
                    changed = True
    return changed
