"""Lifetimes, which every simulated cache obeys. A copy fetched at t is fresh before t + ttl, by the latest ttl.

An expired copy keeps its room, so no cache's order depends on this. It only decides whether what a cache has is a hit.
"""

import math

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue

# A time of 0 is one that is not known, so a trace that starts at 0 is given this.
FIRST_MOMENT = 1e-300


class Expiry(Block):
    # An object with no `ttl` never expires, unless it is `unstorable`. One that `revalidates` is renewed with no body.
    objects = Table("object", ttl="f8", unstorable="?", revalidates="?")
    # When the copy was fetched: in the cache as it is published, and in the shadow LRU.
    cells = Table("cell", fetched="f8", lru_fetched="f8")
    # The cells that have expired under a request, and may be worth renewing. Each `is_due` to be judged or not.
    candidates = Table("cell", Index("cell"), count="candidate_count")
    # The plan gives the `lifetime` that it was last judged with, since a request must not change the open slot's plan.
    renewals = Table("cell", asked="f8", lifetime="f8", listed="?", is_due="?", renews="?")
    # Requests a second, as a recent sum of each; and the open slot's renewals.
    caches = Table("cache", requests="f8", seconds="f8", renewed="f8")
    candidate_count: int
    # Whether any object has ever had a lifetime.
    on: bool
    # The latest request's time, or 0.
    now: float
    # What that was when the last slot closed.
    closed_at: float


@kernel
def tell_lifetime(expiry: Expiry, item: int, ttl: float) -> None:
    known = expiry.objects[item]
    known.ttl, known.unstorable, expiry.on = ttl if ttl < math.inf else 0.0, ttl == 0, True


@kernel
def is_unstorable(expiry: Expiry, item: int) -> bool:
    return expiry.on and expiry.objects[item].unstorable


@kernel
def has_expired(expiry: Expiry, item: int, fetched: float) -> bool:
    return (
        expiry.on and fetched > 0 and expiry.objects[item].ttl > 0 and fetched + expiry.objects[item].ttl <= expiry.now
    )


@kernel
def requests_in_lifetime(expiry: Expiry, catalogue: Catalogue, cell: int, chance: float) -> float:
    """`chance` is that a request at its cache is for the cell. Infinite if it never expires, or no time has passed."""
    known = catalogue.cells[cell]
    ttl, cache = expiry.objects[known.object].ttl, expiry.caches[known.cache]
    return chance * cache.requests / cache.seconds * ttl if ttl and cache.seconds else math.inf


@kernel
def fresh_share(expiry: Expiry, catalogue: Catalogue, cell: int, chance: float) -> float:
    """The share of its requests that a held copy serves. Each lifetime begins with a miss, unless it is renewed."""
    if not expiry.on or expiry.renewals[cell].renews:
        return 1.0
    if expiry.objects[catalogue.cells[cell].object].unstorable:
        return 0.0
    requests = requests_in_lifetime(expiry, catalogue, cell, chance)
    return 1.0 if requests == math.inf else requests / (1.0 + requests)
