"""Least recently used."""

from forecache.core.baselines.queues import HELD, Queues, oldest, push, remove
from forecache.core.engine.blocks import Block
from forecache.core.engine.cpu_cache import warm
from forecache.core.engine.jit import entry
from forecache.core.model.catalogue import Catalogue, footprint_of


class Tables(Block):
    """It needs nothing but its queue."""


@entry
def request(tables: Tables, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    hit = queues.cells[cell].queue == HELD
    if hit or footprint_of(catalogue, cell) <= capacity:
        push(queues, catalogue, cell, HELD)
        while queues.caches[cache].load[HELD] > capacity:
            remove(queues, catalogue, oldest(queues, cache, HELD))
            next_to_go = max(oldest(queues, cache, HELD), 0)
            warm(catalogue.cells, next_to_go)
            warm(queues.cells, queues.cells[next_to_go].newer - 1)
    return hit
