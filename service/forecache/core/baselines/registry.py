"""The baselines by name. Outside a replay of one, the queues run the shadow LRU."""

from forecache.core.baselines import arc, lfu, lru, s3fifo, sieve
from forecache.core.baselines.queues import Queues
from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue

LRU, LFU, ARC, S3FIFO, SIEVE = range(5)
BASELINES = {"lru": LRU, "lfu": LFU, "arc": ARC, "s3fifo": S3FIFO, "sieve": SIEVE}
# After this many requests in a row for one object, more of the same change nothing that matters.
MOST_REPEATS = 64


class Baseline(Block):
    queues: Queues
    frequencies: lfu.Frequencies
    kind: int


@kernel
def count_hits(baseline: Baseline, catalogue: Catalogue, cell: int, count: float, surplus: float) -> float:
    """Make `count` requests in a row, of a cache that holds `surplus` more than its capacity."""
    if catalogue.cells[cell].uncacheable:
        return 0.0
    queues, cache = baseline.queues, catalogue.cells[cell].cache
    capacity = max(catalogue.caches[cache].capacity + surplus, 0.0)
    played, hits, hit = int(min(count, MOST_REPEATS)), 0.0, False
    for _ in range(played):
        if baseline.kind == LRU:
            hit = lru.request(queues, catalogue, cell, cache, capacity)
        elif baseline.kind == LFU:
            hit = lfu.request(queues, baseline.frequencies, catalogue, cell, cache, capacity)
        elif baseline.kind == ARC:
            hit = arc.request(queues, catalogue, cell, cache, capacity)
        elif baseline.kind == S3FIFO:
            hit = s3fifo.request(queues, catalogue, cell, cache, capacity)
        else:
            hit = sieve.request(queues, catalogue, cell, cache, capacity)
        hits += hit
    return hits + (count - played) * hit
