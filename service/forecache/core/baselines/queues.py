"""Up to four queues of cells in each cache. A cell is in at most one."""

from forecache.core.engine.blocks import Block, Link, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue, footprint_of

OUTSIDE = 0
# The queue of a policy that has only one.
HELD = 1


class Queues(Block):
    """Queues count from 1. A link is a cell plus 1, so that 0 is none."""

    cells = Table("cell", newer=Link("cell"), older=Link("cell"), queue="u1", uses="u1")
    caches = Table("cache", newest=Link("cell", "5i4"), oldest=Link("cell", "5i4"), load="5f8")


@kernel
def oldest(queues: Queues, cache: int, queue: int) -> int:
    """Negative if the queue is empty."""
    return queues.caches[cache].oldest[queue] - 1


@kernel
def remove(queues: Queues, catalogue: Catalogue, cell: int) -> None:
    node, cache = queues.cells[cell], queues.caches[catalogue.cells[cell].cache]
    if node.queue == OUTSIDE:
        return
    if node.newer:
        queues.cells[node.newer - 1].older = node.older
    else:
        cache.newest[node.queue] = node.older
    if node.older:
        queues.cells[node.older - 1].newer = node.newer
    else:
        cache.oldest[node.queue] = node.newer
    cache.load[node.queue] = cache.load[node.queue] - footprint_of(catalogue, cell) if cache.oldest[node.queue] else 0.0
    node.queue = node.newer = node.older = 0


@kernel
def insert_after(queues: Queues, catalogue: Catalogue, cell: int, queue: int, older: int) -> None:
    """Put a cell that is in no queue just after the link `older`."""
    node, cache = queues.cells[cell], queues.caches[catalogue.cells[cell].cache]
    node.queue, node.older, node.newer = queue, older, queues.cells[older - 1].newer if older else cache.oldest[queue]
    if node.newer:
        queues.cells[node.newer - 1].older = cell + 1
    else:
        cache.newest[queue] = cell + 1
    if older:
        queues.cells[older - 1].newer = cell + 1
    else:
        cache.oldest[queue] = cell + 1
    cache.load[queue] += footprint_of(catalogue, cell)


@kernel
def push(queues: Queues, catalogue: Catalogue, cell: int, queue: int) -> None:
    """Make a cell the newest of a queue, wherever it was."""
    remove(queues, catalogue, cell)
    insert_after(queues, catalogue, cell, queue, queues.caches[catalogue.cells[cell].cache].newest[queue])


@kernel
def resize(queues: Queues, cell: int, cache: int, growth: float) -> None:
    if queues.cells[cell].queue != OUTSIDE:
        queues.caches[cache].load[queues.cells[cell].queue] += growth
