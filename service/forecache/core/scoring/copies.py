"""Whether one cache has a fresh copy for a request: in its reactive share, by its lifetime, and as a plain LRU."""

from forecache.core.baselines.interface import count_hits
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE
from forecache.core.model.expiry import has_expired, is_unstorable, tell_lifetime
from forecache.core.planning import shadows
from forecache.core.policies.auto.candidates import note_fresh
from forecache.core.policies.auto.renewals import note_expired, renew_until
from forecache.core.state import State


@kernel
def reactive_hits(state: State, cell: int, count: float) -> float:
    if state.baseline.plays:
        return count_hits(state.baseline, state.catalogue, cell, count, 0.0)
    return shadows.request(state.shadows, state.catalogue, cell, shadows.PUBLISHED, count)


@kernel
def expire(state: State, cell: int, served: float) -> float:
    """Returns how much of the first request finds an expired copy. That, like a miss, fetches it."""
    expiry = state.expiry
    has_copy, expired = served == 1 or (served > 0 and not state.plan.whole), False
    if has_copy and expiry.on:
        if expiry.renewals[cell].renews:
            expiry.renewals[cell].asked = expiry.now
            renew_until(state, cell, expiry.now)
        expired = has_expired(expiry, state.catalogue.cells[cell].object, expiry.cells[cell].fetched)
        if expired:
            note_expired(state, cell)
    if expired or not has_copy or (expiry.on and not expiry.cells[cell].fetched):
        expiry.cells[cell].fetched = expiry.now
    return served * expired


@kernel
def shadow_lru_hits(state: State, cell: int, count: float) -> tuple[float, float]:
    """The shadow LRU's hits, and 1 if its copy had expired."""
    expiry, known = state.expiry, state.catalogue.cells[cell]
    hits = count_hits(state.baseline, state.catalogue, cell, count, state.shadows.caches[known.cache].surplus)
    expired = hits == count and expiry.on and has_expired(expiry, known.object, expiry.cells[cell].lru_fetched)
    if expired or hits < count or (expiry.on and not expiry.cells[cell].lru_fetched):
        expiry.cells[cell].lru_fetched = expiry.now
    return hits - expired, 1.0 * expired


@kernel
def learn_lifetime(state: State, item: int, ttl: float) -> None:
    """What turns out to be unstorable is ranked again in every cache that plans it, so that the next plan drops it."""
    is_news = ttl == 0 and not is_unstorable(state.expiry, item)
    cell = state.catalogue.objects[item].first_cell if is_news and state.auto.on else NONE
    tell_lifetime(state.expiry, item, ttl)
    while cell != NONE:
        if state.shadows.row_of[cell]:
            note_fresh(state, cell)
        cell = state.catalogue.cells[cell].next
