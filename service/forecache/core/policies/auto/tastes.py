"""How much more, or less, a cache is asked for an object than its part of the fleet's traffic would suggest.

That factor is the cache's *taste* for the object. Tastes have a gamma distribution with a mean of 1, so after n
requests where e were expected, the best estimate is (1 + d·n) / (1 + d·e). The *dispersion* d is learned for each
cache, from how often an object's earlier requests came to the same place. Where all regions are alike, it is 0.

A parent counts all the requests below it, whoever served them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from forecache.core.engine.jit import kernel
from forecache.core.forecasters.counts import LONGEST_HALF_LIFE, slowest_decay
from forecache.core.model.catalogue import NONE, parent_of

if TYPE_CHECKING:
    from forecache.core.policies.auto.tables import Tastes
    from forecache.core.state import State

# The dispersion follows about so many of a cache's requests, on top of a few imagined ones.
RECENT_REQUESTS = 3000.0
PRIOR_REQUESTS, PRIOR_DISPERSION = 5.0, 0.3
# All counts are decayed together, so that reading one takes no exponential. Less than this is rounded to 0.
DECAY_TICKS = LONGEST_HALF_LIFE / 4
LEAST_COUNT = 1e-6
# A cache's latest share fades this many times as fast as the counts.
HASTE = 16


@kernel
def taste_of(state: State, cell: int, pooled: int) -> float:
    """`pooled` is the object's cell in the fleet."""
    tastes = state.auto.tastes
    own = tastes.caches[state.catalogue.cells[cell].cache]
    return (1.0 + own.dispersion * tastes.counts[cell]) / (1.0 + own.dispersion * own.share * tastes.counts[pooled])


@kernel
def count_taste(state: State, cell: int, pooled: int, count: float) -> None:
    tastes = state.auto.tastes
    earlier, kept = tastes.counts[pooled], 1.0 - 1.0 / RECENT_REQUESTS
    while cell != NONE:
        own = tastes.caches[state.catalogue.cells[cell].cache]
        if earlier:
            share, here, weight = _share(tastes, own), min(tastes.counts[cell] / earlier, 1.0), earlier / (earlier + 1)
            own.excess = kept * own.excess + weight * (here - share)
            own.expected = kept * own.expected + weight * share * (1.0 - here)
        tastes.counts[cell] += count
        own.requests, own.latest = own.requests + count, own.latest + count
        cell = parent_of(state.catalogue, cell)
    tastes.counts[pooled] += count
    tastes.requests, tastes.latest = tastes.requests + count, tastes.latest + count


@kernel
def _share(tastes: Tastes, own: Any) -> float:
    """By its long-run share alone, a cache that is new or newly busy would seem to love all that is young."""
    return max(own.requests / tastes.requests, own.latest / tastes.latest) if tastes.latest else 0.0


@kernel
def update_tastes(state: State) -> None:
    """Call this just before the fleet's slot closes. The dispersion is found by the method of moments."""
    tastes, stream = state.auto.tastes, state.auto.counts.caches[len(state.auto.caches)]
    kept = max(slowest_decay(HASTE * (stream.clock - stream.slot_clock)), LEAST_COUNT)
    for own in tastes.caches:
        own.share = _share(tastes, own)
        own.latest *= kept * (own.latest > LEAST_COUNT)
        prior = PRIOR_REQUESTS * own.share
        own.dispersion = max(own.excess + prior * PRIOR_DISPERSION, 0.0) / (own.expected + prior) if prior else 0.0
    tastes.latest *= kept
    if stream.clock - tastes.decayed_at >= DECAY_TICKS:
        _decay(state, max(slowest_decay(stream.clock - tastes.decayed_at), LEAST_COUNT))
        tastes.decayed_at = stream.clock


@kernel
def _decay(state: State, kept: float) -> None:
    tastes = state.auto.tastes
    for cell in range(state.catalogue.cell_count):
        tastes.counts[cell] *= kept * (tastes.counts[cell] > LEAST_COUNT)
    for own in tastes.caches:
        own.requests *= kept * (own.requests > LEAST_COUNT)
    tastes.requests *= kept
