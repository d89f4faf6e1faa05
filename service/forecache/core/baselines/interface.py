"""What the step asks of a baseline. Outside a replay of one, it is the shadow LRU."""

from importlib import import_module

from forecache.core.baselines.queues import Queues
from forecache.core.baselines.registry import BASELINES
from forecache.core.engine.interfaces import Interface, compiled
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue

MODULES = {name: import_module(f"{__package__}.{kind.module}") for name, kind in BASELINES.items()}
# After this many requests in a row for one object, more of the same change nothing that matters.
MOST_REPEATS = 64


class Baseline(Interface, implementations=MODULES.values()):
    queues: Queues
    # Whether it runs the caches themselves, with no plan.
    plays: bool

    @compiled
    def request(self, queues: Queues, catalogue: Catalogue, cell: int, cache: int, capacity: float) -> bool:
        """Whether the request hits. What is held must be in the `queues`, which follow changes of size."""
        return False


@kernel
def count_hits(baseline: Baseline, catalogue: Catalogue, cell: int, count: float, surplus: float) -> float:
    """Make `count` requests in a row, of a cache that holds `surplus` more than its capacity."""
    if catalogue.cells[cell].uncacheable:
        return 0.0
    cache = catalogue.cells[cell].cache
    capacity = max(catalogue.caches[cache].capacity + surplus, 0.0)
    played, hits, hit = int(min(count, MOST_REPEATS)), 0.0, False
    for _ in range(played):
        hit = baseline.request(baseline.queues, catalogue, cell, cache, capacity)
        hits += hit
    return hits + (count - played) * hit
