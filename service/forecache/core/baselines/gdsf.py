"""Greedy-Dual-Size-Frequency (Cherkasova, 1998): evict the lowest of age + requests / size.

The cache's age is the priority of what it evicted last, so what was popular long ago falls behind.
"""

from forecache.core.baselines.queues import HELD, Queues, push, remove
from forecache.core.engine.blocks import Block, Link, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import Catalogue, footprint_of

# Priorities are in requests for each megabyte, as in libCacheSim, so that near ties round the same way.
MEGABYTE = 1e6


class Tables(Block):
    """Each cache's cells are in a skew heap, by priority and then by the `order` of their last requests.

    A hit leaves a cell where it is, with a `due` priority that is put in force when it comes to the top.
    """

    cells = Table(
        "cell", left=Link("cell"), right=Link("cell"), priority="f8", order="i8", due="f8", due_order="i8", uses="f8"
    )
    caches = Table("cache", top=Link("cell"), age="f8")
    requests: int


@entry
def request(tables: Tables, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    own, known, footprint = tables.caches[cache], tables.cells[cell], footprint_of(catalogue, cell)
    hit = queues.cells[cell].queue == HELD
    if not hit and footprint > capacity:
        return False
    tables.requests += 1
    known.uses = known.uses * hit + 1
    known.due, known.due_order = own.age + known.uses * MEGABYTE / footprint, tables.requests
    if not hit:
        # The newcomer competes too, and may be the one to go.
        push(queues, catalogue, cell, HELD)
        _insert(tables, cell, cache)
        while queues.caches[cache].load[HELD] > capacity:
            remove(queues, catalogue, _take_lowest(tables, cache))
    return hit


@kernel
def _take_lowest(tables: Tables, cache: int) -> int:
    own = tables.caches[cache]
    while True:
        cell = own.top - 1
        known = tables.cells[cell]
        own.top = _merge(tables, known.left, known.right)
        if known.order == known.due_order:
            own.age = known.priority
            return cell
        _insert(tables, cell, cache)


@kernel
def _insert(tables: Tables, cell: int, cache: int) -> None:
    known = tables.cells[cell]
    known.priority, known.order, known.left, known.right = known.due, known.due_order, 0, 0
    tables.caches[cache].top = _merge(tables, tables.caches[cache].top, cell + 1)


@kernel
def _merge(tables: Tables, one: int, other: int) -> int:
    top = parent = 0
    while one or other:
        if not one or (other and _goes_first(tables, other, one)):
            one, other = other, one
        if parent:
            tables.cells[parent - 1].left = one
        else:
            top = one
        if not other:
            break
        parent, node = one, tables.cells[one - 1]
        one, node.right = node.right, node.left
    return top


@kernel
def _goes_first(tables: Tables, one: int, other: int) -> bool:
    first, second = tables.cells[one - 1], tables.cells[other - 1]
    return (first.priority, first.order) < (second.priority, second.order)
