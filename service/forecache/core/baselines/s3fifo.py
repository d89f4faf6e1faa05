"""S3-FIFO (Yang et al., SOSP 2023): a small queue sifts out what is asked for once, before the main one."""

import numpy as np

from forecache.core.baselines.queues import Queues, oldest, push, remove
from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import Catalogue, footprint_of

SMALL, MAIN, GHOST = 1, 2, 3
USES_TO_STAY = 2
MOST_USES = 3
# Of the capacity.
SMALL_SHARE = 0.1
GHOST_SHARE = 0.9


class Tables(Block):
    has_evicted = Table("cache", "?")


@entry
def request(tables: Tables, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    own, node, footprint = queues.caches[cache], queues.cells[cell], footprint_of(catalogue, cell)
    if node.queue in (SMALL, MAIN):
        node.uses = min(node.uses + 1, MOST_USES)
        return True
    returning = node.queue == GHOST
    remove(queues, catalogue, cell)
    # libCacheSim admits nothing to a cache of under 20 objects. Here the small queue always has room for one.
    small = max(np.floor(SMALL_SHARE * capacity), min(capacity, 1.0))
    if footprint > small:
        return False
    while own.load[SMALL] + own.load[MAIN] + footprint > capacity:
        tables.has_evicted[cache] = True
        if own.load[MAIN] > capacity - small or own.load[SMALL] == 0:
            _evict_main(queues, catalogue, cache)
        else:
            _evict_small(queues, catalogue, cache, np.floor(GHOST_SHARE * capacity))
    node.uses = 0
    filling = not tables.has_evicted[cache] and own.load[SMALL] >= small
    push(queues, catalogue, cell, MAIN if returning or filling else SMALL)
    return False


@kernel
def _evict_small(queues: Queues, catalogue: Catalogue, cache: int, ghosts: float) -> None:
    while queues.caches[cache].oldest[SMALL]:
        cell = oldest(queues, cache, SMALL)
        stays, queues.cells[cell].uses = queues.cells[cell].uses >= USES_TO_STAY, 0
        push(queues, catalogue, cell, MAIN if stays else GHOST)
        if not stays:
            break
    while queues.caches[cache].load[GHOST] > ghosts:
        remove(queues, catalogue, oldest(queues, cache, GHOST))


@kernel
def _evict_main(queues: Queues, catalogue: Catalogue, cache: int) -> None:
    cell = oldest(queues, cache, MAIN)
    while queues.cells[cell].uses:
        queues.cells[cell].uses -= 1
        push(queues, catalogue, cell, MAIN)
        cell = oldest(queues, cache, MAIN)
    remove(queues, catalogue, cell)
