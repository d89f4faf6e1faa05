"""SIEVE (Zhang et al., NSDI 2024): a hand moves from old to new, and spares what was used since it last passed."""

from forecache.core.baselines.queues import HELD, Queues, oldest, push, remove
from forecache.core.engine.blocks import Block, Link, Table
from forecache.core.engine.jit import entry
from forecache.core.model.catalogue import Catalogue, footprint_of


class Tables(Block):
    caches = Table("cache", hand=Link("cell"))


@entry
def request(tables: Tables, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    own, footprint = tables.caches[cache], footprint_of(catalogue, cell)
    hit = queues.cells[cell].uses = queues.cells[cell].queue == HELD
    if not hit and footprint <= capacity:
        while queues.caches[cache].load[HELD] + footprint > capacity:
            at = own.hand - 1 if own.hand else oldest(queues, cache, HELD)
            own.hand = queues.cells[at].newer
            if queues.cells[at].uses:
                queues.cells[at].uses = 0
            else:
                remove(queues, catalogue, at)
        push(queues, catalogue, cell, HELD)
    return hit
