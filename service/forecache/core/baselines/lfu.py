"""Least frequently used, counting only the requests since an object came in. Among equals, the least recent goes."""

from forecache.core.baselines.queues import HELD, Queues, insert_after, oldest, remove
from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import Catalogue, footprint_of


class Tables(Block):
    """The queue is sorted by count. Each run of equal counts is a group, which knows its newest cell."""

    group_of = Table("cell", "i4")
    # A free group's `newest` is the next free one, plus 1.
    groups = Table("cell", uses="i8", newest="i4")
    group_count: int
    free: int


@entry
def request(counts: Tables, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    if queues.cells[cell].queue == HELD:
        group = counts.groups[counts.group_of[cell]]
        uses, last = group.uses + 1, group.newest
        before = queues.cells[cell].older if last == cell else last + 1
        _leave(queues, counts, catalogue, cell)
        _join(queues, counts, catalogue, cell, uses, before)
        return True
    if footprint_of(catalogue, cell) <= capacity:
        while queues.caches[cache].load[HELD] + footprint_of(catalogue, cell) > capacity:
            _leave(queues, counts, catalogue, oldest(queues, cache, HELD))
        _join(queues, counts, catalogue, cell, 1, 0)
    return False


@kernel
def _leave(queues: Queues, counts: Tables, catalogue: Catalogue, cell: int) -> None:
    index, older = counts.group_of[cell], queues.cells[cell].older
    if counts.groups[index].newest == cell:
        if older and counts.group_of[older - 1] == index:
            counts.groups[index].newest = older - 1
        else:
            counts.groups[index].newest, counts.free = counts.free, index + 1
    remove(queues, catalogue, cell)


@kernel
def _join(queues: Queues, counts: Tables, catalogue: Catalogue, cell: int, uses: int, before: int) -> None:
    """`before` links to the newest cell with a lower count."""
    following = queues.cells[before - 1].newer - 1 if before else oldest(queues, catalogue.cells[cell].cache, HELD)
    if following >= 0 and counts.groups[counts.group_of[following]].uses == uses:
        index = counts.group_of[following]
        before = counts.groups[index].newest + 1
    elif counts.free:
        index = counts.free - 1
        counts.free = counts.groups[index].newest
    else:
        index = counts.group_count
        counts.group_count += 1
    counts.group_of[cell], counts.groups[index].uses, counts.groups[index].newest = index, uses, cell
    insert_after(queues, catalogue, cell, HELD, before)
