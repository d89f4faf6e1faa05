"""Caches made of a planned part and a reactive LRU, several side by side.

Lane 0 is the cache as published. The others are shadows, which try other reactive shares on the same requests.
Only a cell that some lane holds has a row here, so memory follows the capacity and not the catalogue.
"""

from forecache.core.blocks import Block, Table
from forecache.core.catalogue import Catalogue, bulk_of
from forecache.core.jit import kernel

PUBLISHED = 0
SHADOW_SHARES = (0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
LANES = 1 + len(SHADOW_SHARES)


class Lanes(Block):
    """Row 0 is never used, so that 0 is none. `planned` and `queued` have a bit for each lane."""

    row_of = Table("cell", "i4")
    # A free row's `cell` is the next free row.
    rows = Table("resident", cell="i4", planned="u2", queued="u2", newer=f"{LANES}i4", older=f"{LANES}i4", bulk="f8")
    # Each LRU holds its `room`, and the `surplus` that the real server has been found to have.
    caches = Table(
        "cache", newest=f"{LANES}i4", oldest=f"{LANES}i4", planned=f"{LANES}f8", queued=f"{LANES}f8", room=f"{LANES}f8",
        surplus="f8",
    )  # fmt: skip
    last_row: int
    free_row: int
    resident_count: int


@kernel
def is_planned(lanes: Lanes, cell: int, lane: int) -> bool:
    return lanes.rows[lanes.row_of[cell]].planned >> lane & 1 == 1


@kernel
def is_queued(lanes: Lanes, cell: int, lane: int) -> bool:
    return lanes.rows[lanes.row_of[cell]].queued >> lane & 1 == 1


@kernel
def set_planned(lanes: Lanes, catalogue: Catalogue, cell: int, lane: int, planned: bool) -> None:
    """An object that the plan adds leaves the LRU; one that it drops is gone."""
    if planned != is_planned(lanes, cell, lane):
        index, cache = _row(lanes, catalogue, cell), catalogue.cells[cell].cache
        row = lanes.rows[index]
        row.planned ^= 1 << lane
        lanes.caches[cache].planned[lane] += row.bulk if planned else -row.bulk
        _unlink(lanes, index, cache, lane)
        _free_if_unused(lanes, index)


@kernel
def request(lanes: Lanes, catalogue: Catalogue, cell: int, lane: int, count: float) -> float:
    """Pass `count` requests in a row through a lane's LRU, and return how many hit."""
    cache = catalogue.cells[cell].cache
    own, hit = lanes.caches[cache], is_queued(lanes, cell, lane)
    if not hit and (bulk_of(catalogue, cell) > own.room[lane] or catalogue.cells[cell].uncacheable):
        return 0.0
    index = _row(lanes, catalogue, cell)
    row = lanes.rows[index]
    _unlink(lanes, index, cache, lane)
    row.queued |= 1 << lane
    row.newer[lane], row.older[lane] = 0, own.newest[lane]
    if own.newest[lane]:
        lanes.rows[own.newest[lane]].newer[lane] = index
    else:
        own.oldest[lane] = index
    own.newest[lane] = index
    own.queued[lane] += row.bulk
    set_room(lanes, cache, lane, own.room[lane])
    return count if hit else count - 1.0


@kernel
def set_room(lanes: Lanes, cache: int, lane: int, room: float) -> None:
    """Give a lane's LRU its size."""
    own = lanes.caches[cache]
    own.room[lane] = room
    while own.queued[lane] > (max(room + own.surplus, 0.0) if room else 0.0):
        index = own.oldest[lane]
        _unlink(lanes, index, cache, lane)
        _free_if_unused(lanes, index)


@kernel
def unplan(lanes: Lanes, catalogue: Catalogue, cell: int) -> None:
    for lane in range(LANES):
        set_planned(lanes, catalogue, cell, lane, False)


@kernel
def evict(lanes: Lanes, catalogue: Catalogue, cell: int) -> None:
    """Take a cell out of every lane's LRU."""
    for lane in range(LANES):
        if is_queued(lanes, cell, lane):
            index = lanes.row_of[cell]
            _unlink(lanes, index, catalogue.cells[cell].cache, lane)
            _free_if_unused(lanes, index)


@kernel
def resize(lanes: Lanes, cell: int, cache: int, bulk: float) -> None:
    if lanes.row_of[cell]:
        row = lanes.rows[lanes.row_of[cell]]
        for lane in range(LANES):
            lanes.caches[cache].planned[lane] += (bulk - row.bulk) * (row.planned >> lane & 1)
            lanes.caches[cache].queued[lane] += (bulk - row.bulk) * (row.queued >> lane & 1)
        row.bulk = bulk


@kernel
def _row(lanes: Lanes, catalogue: Catalogue, cell: int) -> int:
    if not lanes.row_of[cell]:
        if lanes.free_row:
            lanes.row_of[cell], lanes.free_row = lanes.free_row, lanes.rows[lanes.free_row].cell
        else:
            lanes.last_row += 1
            lanes.row_of[cell] = lanes.last_row
        lanes.resident_count += 1
        row = lanes.rows[lanes.row_of[cell]]
        row.cell, row.bulk = cell, bulk_of(catalogue, cell)
    return lanes.row_of[cell]


@kernel
def _free_if_unused(lanes: Lanes, index: int) -> None:
    row = lanes.rows[index]
    if not (row.planned or row.queued):
        lanes.row_of[row.cell] = 0
        row.cell, lanes.free_row = lanes.free_row, index
        lanes.resident_count -= 1


@kernel
def _unlink(lanes: Lanes, index: int, cache: int, lane: int) -> None:
    row, own = lanes.rows[index], lanes.caches[cache]
    if row.queued >> lane & 1:
        row.queued ^= 1 << lane
        if row.newer[lane]:
            lanes.rows[row.newer[lane]].older[lane] = row.older[lane]
        else:
            own.newest[lane] = row.older[lane]
        if row.older[lane]:
            lanes.rows[row.older[lane]].newer[lane] = row.newer[lane]
        else:
            own.oldest[lane] = row.newer[lane]
        own.queued[lane] = own.queued[lane] - row.bulk if own.oldest[lane] else 0.0
