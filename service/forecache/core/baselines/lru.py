"""Least recently used."""

from forecache.core.baselines.queues import Queues, bulk_of, oldest, push, remove
from forecache.core.catalogue import Catalogue
from forecache.core.jit import kernel

HELD = 1


@kernel
def request(queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    hit = queues.cells[cell].queue == HELD
    if hit or bulk_of(catalogue, cell) <= capacity:
        push(queues, catalogue, cell, HELD)
        while queues.caches[cache].load[HELD] > capacity:
            remove(queues, catalogue, oldest(queues, cache, HELD))
    return hit
