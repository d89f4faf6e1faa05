"""ARC (Megiddo and Modha, FAST 2003): ghosts of evicted objects move the border between recency and frequency."""

from forecache.core.baselines.queues import OUTSIDE, Queues, oldest, push, remove
from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import entry
from forecache.core.model.catalogue import Catalogue, footprint_of

RECENT, FREQUENT, RECENT_GHOST, FREQUENT_GHOST = 1, 2, 3, 4


class Tables(Block):
    # How much of the cache RECENT should have.
    caches = Table("cache", target="f8")


@entry
def request(tables: Tables, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
    own, was, footprint = tables.caches[cache], queues.cells[cell].queue, footprint_of(catalogue, cell)
    load = queues.caches[cache].load
    if was in (RECENT, FREQUENT):
        push(queues, catalogue, cell, FREQUENT)
        return True
    if was == RECENT_GHOST:
        own.target = min(own.target + max(load[FREQUENT_GHOST] / load[RECENT_GHOST], 1.0), capacity)
    elif was == FREQUENT_GHOST:
        own.target = max(own.target - max(load[RECENT_GHOST] / load[FREQUENT_GHOST], 1.0), 0.0)
    remove(queues, catalogue, cell)
    if footprint > capacity:
        return False
    while load[RECENT] + load[FREQUENT] + footprint > capacity:
        if was == OUTSIDE and load[RECENT] + load[RECENT_GHOST] + footprint > capacity:
            if load[RECENT_GHOST] == 0:
                remove(queues, catalogue, oldest(queues, cache, RECENT))
                continue
            remove(queues, catalogue, oldest(queues, cache, RECENT_GHOST))
        elif was == OUTSIDE and load[FREQUENT_GHOST] > 0:
            if load[RECENT] + load[FREQUENT] + load[RECENT_GHOST] + load[FREQUENT_GHOST] >= 2 * capacity:
                remove(queues, catalogue, oldest(queues, cache, FREQUENT_GHOST))
        too_recent = load[RECENT] > own.target or (load[RECENT] == own.target and was == FREQUENT_GHOST)
        queue = RECENT if (load[RECENT] > 0 and too_recent) or load[FREQUENT] == 0 else FREQUENT
        push(queues, catalogue, oldest(queues, cache, queue), RECENT_GHOST if queue == RECENT else FREQUENT_GHOST)
    push(queues, catalogue, cell, RECENT if was == OUTSIDE else FREQUENT)
    return False
