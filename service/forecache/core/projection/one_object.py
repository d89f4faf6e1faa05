"""Projects one object's target (a, b) onto 0 ≤ z[i,j] ≤ y[j] ≤ 1 and Σⱼ z[i,j] ≤ 1.

Each pair has a *toll* νᵢ ≥ 0, the dual of its Σⱼ z ≤ 1. Given the tolls, y[j] is the clipped root of
y − a − Σᵢ (bᵢ − νᵢ − y)₊ = 0 and z = clip(b − ν, 0, y). A path with z = y is *tied* to its cell. For most
objects every toll is 0 and that is the answer. For the others, Newton steps on the tolls alternate with exact
updates of one toll at a time, which cross the flat stretches that Newton's method cannot see over.
"""

import math
from typing import Any

from forecache.core.blocks import Block, Table
from forecache.core.catalogue import NONE, Catalogue
from forecache.core.jit import kernel
from forecache.core.projection.newton import LineSearch, begin_search, factor, search_on, solve

MAX_ROUNDS = 200
# Added to each toll's curvature, which is 0 when two pairs are tied to the same cells.
DAMPING = 1e-8


class Bench(Block):
    """The object being solved. The caller sets each `target`, and a first guess of `share` and `toll`."""

    cells = Table("cache", scratch=True, cell="i4", cache="i4", target="f8", share="f8", ties="f8", pull="f8")
    # `loose` counts a pair's paths with 0 < z < y, and `excess` is its Σⱼ z − 1.
    pairs = Table(
        "location", scratch=True, pair="i4", first="i4", end="i4", toll="f8", excess="f8", loose="f8",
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
def lay_out(bench: Bench, catalogue: Catalogue, item: int) -> None:
    cells = pairs = paths = 0
    cell = catalogue.objects[item].first_cell
    while cell != NONE:
        bench.cells[cells].cell, bench.cells[cells].cache = cell, catalogue.cells[cell].cache
        bench.cell_of_cache[catalogue.cells[cell].cache] = cells
        cells += 1
        cell = catalogue.cells[cell].next
    pair = NONE if catalogue.one_cache else catalogue.objects[item].first_pair
    while pair != NONE:
        known, laid = catalogue.pairs[pair], bench.pairs[pairs]
        place = catalogue.locations[known.location]
        laid.pair, laid.first, laid.end = pair, paths, paths + place.link_count
        for k in range(place.link_count):
            bench.paths[paths].path = known.first_path + k
            bench.paths[paths].cell = bench.cell_of_cache[catalogue.links[place.first_link + k].cache]
            paths += 1
        pairs += 1
        pair = known.next
    bench.cell_count, bench.pair_count, bench.path_count = cells, pairs, paths


@kernel
def project(bench: Bench) -> None:
    largest = 0.0
    for path in bench.paths[: bench.path_count]:
        largest = max(largest, path.target)
    bench.tolerance = 1e-12 + 4e-15 * largest
    if _evaluate(bench):
        return
    for attempt in range(MAX_ROUNDS):
        if _newton_step(bench, attempt):
            break
        _sweep(bench)
        if _evaluate(bench):
            break
    if _centre_tolls(bench):
        _evaluate(bench)


@kernel
def is_free(cell: Any) -> bool:
    return 0 < cell.share < 1


@kernel
def is_coupled(bench: Bench) -> bool:
    """Whether a binding Σⱼ z ≤ 1 makes some share depend on more than its own cache's price."""
    for pair in bench.pairs[: bench.pair_count]:
        if pair.toll > 0:
            for path in bench.paths[pair.first : pair.end]:
                if _moves_with_cell(bench, path):
                    return True
    return False


@kernel
def factor_response(bench: Bench) -> None:
    """Factor the matrix K with ∂y/∂a = K⁻¹ on the free cells."""
    order, matrix = bench.cell_count, bench.matrix
    for k in range(order * order):
        matrix[k] = 0.0
    for k in range(order):
        matrix[k * order + k] = 1.0 + bench.cells[k].ties
    for pair in bench.pairs[: bench.pair_count]:
        if _binds(bench, pair):
            for path in bench.paths[pair.first : pair.end]:
                if _moves_with_cell(bench, path):
                    for other in bench.paths[pair.first : pair.end]:
                        if _moves_with_cell(bench, other):
                            matrix[path.cell * order + other.cell] += 1.0 / (pair.loose + DAMPING)
    factor(matrix, order)


@kernel
def _moves_with_cell(bench: Bench, path: Any) -> bool:
    cell = bench.cells[path.cell]
    return path.net > cell.share and is_free(cell)


@kernel
def _binds(bench: Bench, pair: Any) -> bool:
    return pair.toll > 0 or pair.excess > bench.tolerance


@kernel
def _evaluate(bench: Bench) -> bool:
    """Find y for the current tolls. True if the tolls are right."""
    cells, paths = bench.cells[: bench.cell_count], bench.paths[: bench.path_count]
    for pair in bench.pairs[: bench.pair_count]:
        for k in range(pair.first, pair.end):
            paths[k].net = paths[k].target - pair.toll
    # Newton's method on a concave, piecewise linear function: each round but the first only drops ties.
    for _ in range(bench.pair_count + 3):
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
    for pair in bench.pairs[: bench.pair_count]:
        total = loose = 0.0
        for k in range(pair.first, pair.end):
            net, share = paths[k].net, cells[paths[k].cell].share
            total += min(max(net, 0.0), share)
            loose += 0 < net <= share
        pair.excess, pair.loose = total - 1.0, loose
        right &= abs(pair.excess) <= bench.tolerance or not _binds(bench, pair)
    return right


@kernel
def _newton_step(bench: Bench, attempt: int) -> bool:
    """One step on the binding tolls. Their Hessian is diagonal plus low rank, which Woodbury's identity uses."""
    pairs, response = bench.pairs[: bench.pair_count], bench.vector
    for k in range(bench.cell_count):
        response[k] = 0.0
    for pair in pairs:
        pair.origin, pair.direction = pair.toll, 0.0
        if _binds(bench, pair) and abs(pair.excess) > bench.tolerance:
            curved = pair.loose > 0
            for path in bench.paths[pair.first : pair.end]:
                if _moves_with_cell(bench, path):
                    curved = True
                    response[path.cell] += pair.excess / (pair.loose + DAMPING)
            if not curved and attempt == 0:
                return False
            pair.direction = pair.excess if curved else 0.0
    factor_response(bench)
    solve(bench.matrix, bench.cell_count, response)

    slope, longest, limit = 0.0, 0.0, math.inf
    for pair in pairs:
        if _binds(bench, pair):
            for path in bench.paths[pair.first : pair.end]:
                if _moves_with_cell(bench, path):
                    pair.direction -= response[path.cell]
            pair.direction /= pair.loose + DAMPING
            if pair.direction < 0 and pair.toll <= 0:
                pair.direction = 0.0
            elif pair.direction < 0:
                limit = min(limit, -pair.toll / pair.direction)
            slope += pair.excess * pair.direction
            longest = max(longest, abs(pair.direction))
    if not slope > 0:
        return False
    begin_search(bench.search, slope, min(1.0, (2.0 + bench.pair_count) / longest), limit, attempt >= 4)
    while True:
        for pair in pairs:
            toll = pair.origin + bench.search.step * pair.direction
            pair.toll = toll if toll > 1e-14 * pair.origin else 0.0
        if _evaluate(bench):
            return True
        slope = 0.0
        for pair in pairs:
            slope += pair.excess * pair.direction
        if not search_on(bench.search, slope):
            return False


@kernel
def _sweep(bench: Bench) -> None:
    """Set each toll in turn to its best value, with the other pairs' pull on the cells held still."""
    for cell in bench.cells[: bench.cell_count]:
        cell.pull -= cell.ties * cell.share
    for pair in bench.pairs[: bench.pair_count]:
        paths = bench.paths[pair.first : pair.end]
        first = second = -math.inf
        for path in paths:
            cell = bench.cells[path.cell]
            path.rest = cell.pull - max(path.net - cell.share, 0.0)
            start = path.target - max(-path.rest, 0.0)
            first, second = max(first, start), max(second, min(first, start))
        # At a toll of `second` one path carries anything; at 2 less, two carry a whole request each.
        pair.toll = _least_toll(bench, pair, max(second - 2.0, 0.0), second) if second > 0 else 0.0
        for path in paths:
            net = path.target - pair.toll
            share = min(max(path.rest, 0.5 * (path.rest + net), 0.0), 1.0)
            bench.cells[path.cell].pull = path.rest + max(net - share, 0.0)


@kernel
def _least_toll(bench: Bench, pair: Any, low: float, high: float) -> float:
    toll = low
    for _ in range(60):
        excess, fall = -1.0, 0.0
        for path in bench.paths[pair.first : pair.end]:
            net = path.target - toll
            carried = min(net, 0.5 * (path.rest + net))
            excess += min(max(carried, 0.0), 1.0)
            if 0 < carried <= 1:
                fall += 1.0 if carried == net else 0.5
        if abs(excess) <= 0.25 * bench.tolerance or (excess < 0 and toll == low):
            break
        low, high = (toll, high) if excess > 0 else (low, toll)
        toll += excess / fall
        if not low < toll < high:
            toll = 0.5 * (low + high)
    return toll


@kernel
def _centre_tolls(bench: Bench) -> bool:
    """Raise the toll of a pair that one whole copy serves, halfway to where that copy would shrink.

    Any toll in between gives the same x. At the lowest, a second copy is on the verge of being used, and the
    object would have to be solved again at every change of price.
    """
    changed = False
    for pair in bench.pairs[: bench.pair_count]:
        if pair.toll > 0 and pair.excess <= bench.tolerance:
            for path in bench.paths[pair.first : pair.end]:
                cell = bench.cells[path.cell]
                if cell.share == 1 and path.net > 1:
                    surplus = (cell.pull - cell.ties - 1.0) / cell.ties
                    pair.toll += 0.5 * min(path.net - 1.0, max(surplus, 0.0))
                    changed = True
    return changed
