"""Keeps x = Π_X(u / S) exact while u and S change a little at a time.

Adding σ·x to u and σ to S leaves x where it is. So between two slots an object moves only if its own
gradient changed, or along with the caches' prices; and until a price leaves a known range, a share follows
it on a straight line. A step therefore solves the few *queued* objects exactly, slides all other shares in
vectorised loops, and queues those that slid out of range. An object that is coupled across caches has no
such line, and stays in the queue.
"""

import math

from forecache.core.blocks import Block, Table
from forecache.core.catalogue import NONE, Catalogue, bulk_of, is_barred
from forecache.core.jit import kernel
from forecache.core.projection.ascent import Ascent, add_measurement, ascend, begin_ascent, clear_measurements
from forecache.core.projection.newton import solve
from forecache.core.projection.one_object import Bench, factor_response, is_coupled, is_free, lay_out, project
from forecache.core.projection.seats import (
    Seats,
    accrue,
    find_seat,
    leave_seat,
    next_flagged,
    slide,
    take_seat,
    weigh,
)
from forecache.core.sheet import Sheet, hint_at

# An empty cell keeps a seat if it would start to fill at this fraction of the price.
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
    tolls = Table("pair", "f8")
    # The seats stand at `price`; no dormant cell's threshold is above `ceiling`.
    caches = Table("cache", price="f8", ceiling="f8", recent_low="f8")
    queue = Table("object", "i4", count="queue_length")
    seats: Seats
    ascent: Ascent
    bench: Bench
    queue_length: int
    # Since the seats were last pruned.
    steps: int
    solves: int
    # Σ σₜ, and what u is divided by. They differ only while the first is 0.
    mass: float
    scale: float
    # Whether the sheet's hints are part of u.
    optimistic: bool
    # Whether a cell that is far from filling may lie dormant.
    sleeps: bool


@kernel
def enqueue(tracker: Tracker, item: int) -> None:
    if not tracker.objects[item].queued:
        tracker.objects[item].queued = True
        tracker.queue[tracker.queue_length] = item
        tracker.queue_length += 1


@kernel
def enqueue_seated(tracker: Tracker, catalogue: Catalogue) -> None:
    for stretch in tracker.seats.stretches:
        for cell in tracker.seats.cell[stretch.start : stretch.end]:
            enqueue(tracker, catalogue.cells[cell].object)


@kernel
def cell_share(tracker: Tracker, catalogue: Catalogue, cell: int) -> float:
    seat = find_seat(tracker.seats, cell, catalogue.cells[cell].cache)
    return 0.0 if seat == NONE else tracker.seats.share[seat]


@kernel
def path_share(tracker: Tracker, path: int, share_of_cell: float) -> float:
    return share_of_cell if tracker.paths[path].tied else min(tracker.paths[path].share, share_of_cell)


@kernel
def add_mass(tracker: Tracker, weight: float) -> None:
    """u += weight·x, to be written into each object's numerators when it is next solved."""
    tracker.mass += weight
    for cache in range(len(tracker.caches)):
        accrue(tracker.seats, cache, weight)


@kernel
def sync(tracker: Tracker, catalogue: Catalogue, item: int) -> None:
    elapsed = tracker.mass - tracker.objects[item].synced
    tracker.objects[item].synced = tracker.mass
    cell = catalogue.objects[item].first_cell if elapsed else NONE
    while cell != NONE:
        seat = find_seat(tracker.seats, cell, catalogue.cells[cell].cache)
        if seat != NONE:
            accrued, tracker.seats.accrued[seat] = tracker.seats.accrued[seat], 0.0
            tracker.cells[cell].numerator += accrued
            path = NONE if catalogue.one_cache else catalogue.cells[cell].first_path
            while path != NONE:
                known = tracker.paths[path]
                known.numerator += accrued if known.tied else known.share * elapsed
                path = catalogue.paths[path].next_in_cell
        cell = catalogue.cells[cell].next


@kernel
def settle(tracker: Tracker, catalogue: Catalogue, sheet: Sheet, typical_bulk: float) -> None:
    """Bring x to Π_X(u / scale). The caller has set the capacities, and queued every object whose u it changed."""
    ascent = tracker.ascent
    for j in range(len(ascent.caches)):
        ascent.caches[j].price = max(ascent.caches[j].price, ascent.caches[j].floor)
    begin_ascent(ascent, tracker.scale, typical_bulk)
    while True:
        _wake(tracker, catalogue)
        _follow_prices(tracker, catalogue)
        clear_measurements(ascent)
        queued, tracker.queue_length = tracker.queue_length, 0
        tracker.solves += queued
        for item in tracker.queue[:queued]:
            tracker.objects[item].queued = False
            _solve(tracker, catalogue, sheet, item)
        for j in range(len(ascent.caches)):
            load, stiffness = weigh(tracker.seats, j)
            add_measurement(ascent, j, load, stiffness)
        if not ascend(ascent):
            break
    _prune(tracker, catalogue)


@kernel
def add_response(ascent: Ascent, bench: Bench, bulk: float) -> None:
    """Add the solved object's part of the Hessian."""
    factor_response(bench)
    cells, column = bench.cells[: bench.cell_count], bench.vector
    for k in range(len(cells)):
        if is_free(cells[k]):
            ascent.caches[cells[k].cache].stiffness += bulk * bulk / (1.0 + cells[k].ties)
            for other in range(len(cells)):
                column[other] = bulk * bulk * (other == k)
            solve(bench.matrix, len(cells), column)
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
        if threshold > 0 and find_seat(tracker.seats, cell, j) == NONE:
            if threshold > NEARBY * tracker.ascent.caches[j].price:
                take_seat(tracker.seats, cell, j, bulk_of(catalogue, cell), threshold)
            else:
                tracker.caches[j].ceiling = max(tracker.caches[j].ceiling, threshold)


@kernel
def _follow_prices(tracker: Tracker, catalogue: Catalogue) -> None:
    seats = tracker.seats
    for j in range(len(tracker.caches)):
        price, before = tracker.ascent.caches[j].price, tracker.caches[j].price
        if price != before:
            tracker.caches[j].price = price
            seat = seats.stretches[j].start
            for _ in range(slide(seats, j, price, (price - before) / tracker.scale)):
                seat = next_flagged(seats, seat) + 1
                enqueue(tracker, catalogue.cells[seats.cell[seat - 1]].object)


@kernel
def _prune(tracker: Tracker, catalogue: Catalogue) -> None:
    seats = tracker.seats
    tracker.steps += 1
    due = tracker.steps >= STEPS_BETWEEN_PRUNINGS or tracker.solves >= SOLVES_BETWEEN_PRUNINGS
    if due:
        tracker.steps = tracker.solves = 0
    for j in range(len(tracker.caches)):
        cache = tracker.caches[j]
        cache.recent_low = min(cache.recent_low, cache.price)
        if tracker.sleeps and due:
            for seat in range(seats.stretches[j].end - 1, seats.stretches[j].start - 1, -1):
                if seats.give[seat] == 0:
                    threshold = tracker.cells[seats.cell[seat]].threshold
                    if threshold <= NEARBY * cache.recent_low:
                        cache.ceiling = max(cache.ceiling, threshold)
                        leave_seat(seats, seat, j)
            cache.recent_low = cache.price


@kernel
def _path_numerator(tracker: Tracker, sheet: Sheet, path: int) -> float:
    return tracker.paths[path].numerator + (hint_at(sheet, path) if tracker.optimistic else 0.0)


@kernel
def _solve(tracker: Tracker, catalogue: Catalogue, sheet: Sheet, item: int) -> None:
    bench, bulk, shrink = tracker.bench, catalogue.objects[item].bulk, 1.0 / tracker.scale
    sync(tracker, catalogue, item)
    lay_out(bench, catalogue, item)
    for cell in bench.cells[: bench.cell_count]:
        numerator = tracker.cells[cell.cell].numerator
        if catalogue.one_cache:
            numerator += _path_numerator(tracker, sheet, catalogue.cells[cell.cell].first_path)
        allowed = not is_barred(catalogue, cell.cell)
        cell.target = (numerator * allowed - tracker.caches[cell.cache].price * bulk) * shrink
        if catalogue.cells[cell.cell].pinned:
            cell.target = PINNED_TARGET
        cell.share = min(max(cell_share(tracker, catalogue, cell.cell), 0.0), 1.0)
    for pair in bench.pairs[: bench.pair_count]:
        pair.toll = tracker.tolls[pair.pair] * shrink
    for path in bench.paths[: bench.path_count]:
        allowed = not is_barred(catalogue, bench.cells[path.cell].cell)
        path.target = _path_numerator(tracker, sheet, path.path) * shrink * allowed
    project(bench)
    coupled = is_coupled(bench)
    _record_cells(tracker, bulk)
    _record_paths(tracker, bulk)
    if coupled:
        add_response(tracker.ascent, bench, bulk)
        enqueue(tracker, item)
        for cell in bench.cells[: bench.cell_count]:
            if is_free(cell):
                tracker.seats.slope[tracker.seats.seat_of[cell.cell]] = 0.0


@kernel
def _record_cells(tracker: Tracker, bulk: float) -> None:
    seats = tracker.seats
    for cell in tracker.bench.cells[: tracker.bench.cell_count]:
        cache = tracker.caches[cell.cache]
        threshold = cache.price + cell.pull * tracker.scale / bulk
        tracker.cells[cell.cell].threshold = threshold
        seat = find_seat(seats, cell.cell, cell.cache)
        if seat == NONE:
            if tracker.sleeps and cell.share == 0 and threshold <= NEARBY * cache.price:
                cache.ceiling = max(cache.ceiling, threshold)
                continue
            seat = take_seat(seats, cell.cell, cell.cache, bulk, threshold)
        give = bulk / (1.0 + cell.ties) if cell.share > 0 else 0.0
        seats.share[seat], seats.bulk[seat], seats.give[seat] = cell.share, bulk, give
        seats.slope[seat] = give if cell.share < 1 else 0.0
        seats.least[seat], seats.most[seat] = 0.0, 1.0
        seats.cheapest[seat] = threshold if cell.share == 0 else -math.inf
        surplus = (cell.pull - cell.ties - 1.0) * tracker.scale / bulk
        seats.dearest[seat] = cache.price + surplus if cell.share == 1 else math.inf


@kernel
def _record_paths(tracker: Tracker, bulk: float) -> None:
    """Store z, and narrow each seat's range to where no path is tied or untied and no new toll is due."""
    bench, seats = tracker.bench, tracker.seats
    for pair in bench.pairs[: bench.pair_count]:
        tracker.tolls[pair.pair] = pair.toll * tracker.scale
        headroom = max(-pair.excess, 0.0) / max(pair.end - pair.first, 1)
        for path in bench.paths[pair.first : pair.end]:
            cell, known = bench.cells[path.cell], tracker.paths[path.path]
            known.tied, known.share = path.net > cell.share, min(max(path.net, 0.0), cell.share)
            if cell.share > 0:
                seat = seats.seat_of[cell.cell]
                if not known.tied:
                    seats.least[seat] = max(seats.least[seat], known.share)
                elif cell.share < 1:
                    seats.most[seat] = min(seats.most[seat], cell.share + headroom)
                    slack = (path.net - cell.share) * (1.0 + cell.ties) * tracker.scale / bulk
                    seats.cheapest[seat] = max(seats.cheapest[seat], tracker.caches[cell.cache].price - slack)
