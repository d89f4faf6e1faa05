"""Caches made of a planned part and a reactive LRU, several side by side.

Shadow cache 0 is the cache as published. The others try other reactive shares on the same requests.
Only a cell that some shadow holds has a row here, so memory follows the capacity and not the catalogue.
"""

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.cpu_cache import warm
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue, footprint_of

PUBLISHED = 0
SHADOW_SHARES = (0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
SHADOWS = 1 + len(SHADOW_SHARES)
PLAIN_LRU = SHADOWS - 1


class ShadowCaches(Block):
    """Row 0 is never used, so that 0 is none. `planned` and `queued` have a bit for each shadow."""

    row_of = Table("cell", "i4")
    # A free row's `cell` is the next free row.
    rows = Table(
        "resident", cell="i4", planned="u2", queued="u2", newer=f"{SHADOWS}i4", older=f"{SHADOWS}i4", footprint="f8"
    )
    # Each LRU holds its `room`, and the `surplus` that the real server has been found to have.
    caches = Table(
        "cache", newest=f"{SHADOWS}i4", oldest=f"{SHADOWS}i4", planned=f"{SHADOWS}f8", queued=f"{SHADOWS}f8",
        room=f"{SHADOWS}f8", surplus="f8",
    )  # fmt: skip
    last_row: int
    free_row: int
    resident_count: int


@kernel
def is_planned(shadows: ShadowCaches, cell: int, shadow: int) -> bool:
    return shadows.rows[shadows.row_of[cell]].planned >> shadow & 1 == 1


@kernel
def is_queued(shadows: ShadowCaches, cell: int, shadow: int) -> bool:
    return shadows.rows[shadows.row_of[cell]].queued >> shadow & 1 == 1


@kernel
def set_planned(shadows: ShadowCaches, catalogue: Catalogue, cell: int, shadow: int, planned: bool) -> None:
    """An object that the plan adds leaves the LRU; one that it drops is gone."""
    if planned != is_planned(shadows, cell, shadow):
        index, cache = _row(shadows, catalogue, cell), catalogue.cells[cell].cache
        row = shadows.rows[index]
        row.planned ^= 1 << shadow
        shadows.caches[cache].planned[shadow] += row.footprint if planned else -row.footprint
        _unlink(shadows, index, cache, shadow)
        _free_if_unused(shadows, index)


@kernel
def request(shadows: ShadowCaches, catalogue: Catalogue, cell: int, shadow: int, count: float) -> float:
    """Pass `count` requests in a row through a shadow's LRU, and return how many hit."""
    cache = catalogue.cells[cell].cache
    own, hit = shadows.caches[cache], is_queued(shadows, cell, shadow)
    if not hit and (footprint_of(catalogue, cell) > own.room[shadow] or catalogue.cells[cell].uncacheable):
        return 0.0
    index = _row(shadows, catalogue, cell)
    row = shadows.rows[index]
    _unlink(shadows, index, cache, shadow)
    row.queued |= 1 << shadow
    row.newer[shadow], row.older[shadow] = 0, own.newest[shadow]
    if own.newest[shadow]:
        shadows.rows[own.newest[shadow]].newer[shadow] = index
    else:
        own.oldest[shadow] = index
    own.newest[shadow] = index
    own.queued[shadow] += row.footprint
    set_room(shadows, cache, shadow, own.room[shadow])
    return count if hit else count - 1.0


@kernel
def set_room(shadows: ShadowCaches, cache: int, shadow: int, room: float) -> None:
    """Give a shadow's LRU its size."""
    own = shadows.caches[cache]
    own.room[shadow] = room
    while own.queued[shadow] > (max(room + own.surplus, 0.0) if room else 0.0):
        index = own.oldest[shadow]
        _unlink(shadows, index, cache, shadow)
        _free_if_unused(shadows, index)
        # The next to go, and the one after it, have not been touched for a long time.
        oldest = shadows.rows[own.oldest[shadow]]
        warm(shadows.row_of, oldest.cell)
        warm(shadows.rows, oldest.newer[shadow])
        warm(shadows.rows, oldest.newer[shadow] + 1)


@kernel
def unplan(shadows: ShadowCaches, catalogue: Catalogue, cell: int) -> None:
    for shadow in range(SHADOWS):
        set_planned(shadows, catalogue, cell, shadow, False)


@kernel
def evict(shadows: ShadowCaches, catalogue: Catalogue, cell: int) -> None:
    """Take a cell out of every shadow's LRU."""
    for shadow in range(SHADOWS):
        if is_queued(shadows, cell, shadow):
            index = shadows.row_of[cell]
            _unlink(shadows, index, catalogue.cells[cell].cache, shadow)
            _free_if_unused(shadows, index)


@kernel
def resize(shadows: ShadowCaches, cell: int, cache: int, footprint: float) -> None:
    if shadows.row_of[cell]:
        row = shadows.rows[shadows.row_of[cell]]
        for shadow in range(SHADOWS):
            shadows.caches[cache].planned[shadow] += (footprint - row.footprint) * (row.planned >> shadow & 1)
            shadows.caches[cache].queued[shadow] += (footprint - row.footprint) * (row.queued >> shadow & 1)
        row.footprint = footprint


@kernel
def _row(shadows: ShadowCaches, catalogue: Catalogue, cell: int) -> int:
    if not shadows.row_of[cell]:
        if shadows.free_row:
            shadows.row_of[cell], shadows.free_row = shadows.free_row, shadows.rows[shadows.free_row].cell
        else:
            shadows.last_row += 1
            shadows.row_of[cell] = shadows.last_row
        shadows.resident_count += 1
        row = shadows.rows[shadows.row_of[cell]]
        row.cell, row.footprint = cell, footprint_of(catalogue, cell)
    return shadows.row_of[cell]


@kernel
def _free_if_unused(shadows: ShadowCaches, index: int) -> None:
    row = shadows.rows[index]
    if not (row.planned or row.queued):
        shadows.row_of[row.cell] = 0
        row.cell, shadows.free_row = shadows.free_row, index
        shadows.resident_count -= 1


@kernel
def _unlink(shadows: ShadowCaches, index: int, cache: int, shadow: int) -> None:
    row, own = shadows.rows[index], shadows.caches[cache]
    if row.queued >> shadow & 1:
        row.queued ^= 1 << shadow
        if row.newer[shadow]:
            shadows.rows[row.newer[shadow]].older[shadow] = row.older[shadow]
        else:
            own.newest[shadow] = row.older[shadow]
        if row.older[shadow]:
            shadows.rows[row.older[shadow]].newer[shadow] = row.newer[shadow]
        else:
            own.oldest[shadow] = row.newer[shadow]
        own.queued[shadow] = own.queued[shadow] - row.footprint if own.oldest[shadow] else 0.0
