"""Fetches a popular object again just as it expires, so that no viewer waits for it.

Without that, the first request after each expiry misses. With n requests in a lifetime, a renewal spares n / (1 + n) of
a miss, and the rest of its bytes are wasted. A cell is judged when it has expired, so once in a lifetime.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import is_barred
from forecache.core.model.expiry import requests_in_lifetime
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.plan import is_held
from forecache.core.policies.auto.fleet import chance_of

if TYPE_CHECKING:
    from forecache.core.state import State

LEAST_GAIN = 0.4
# It stops after so many lifetimes with no request, whatever the forecast says.
IDLE_LIFETIMES = 4.0
SHORTEST_LIFETIME = 1.0
# A cache's requests a second follow about so many slots with requests.
RECENT_SLOTS = 50.0
MOST_CANDIDATES = 10_000


@kernel
def note_expired(state: State, cell: int) -> None:
    expiry, known = state.expiry, state.expiry.renewals[cell]
    can_renew = state.auto.plans and state.plan.whole and state.slot_seconds > 0 and not state.catalogue.counts_bytes
    if can_renew and not known.listed and expiry.candidate_count < MOST_CANDIDATES * len(expiry.caches):
        expiry.candidates[expiry.candidate_count], known.listed = cell, True
        expiry.candidate_count += 1
    if known.listed:
        known.is_due, known.asked = True, expiry.now


@kernel
def renew_until(state: State, cell: int, now: float) -> None:
    """Count the renewals until then. Like a viewer's miss, one takes no time."""
    expiry, known = state.expiry, state.catalogue.cells[cell]
    item, copy = expiry.objects[known.object], expiry.cells[cell]
    if item.ttl and copy.fetched:
        renewals = min((now - copy.fetched) // item.ttl, IDLE_LIFETIMES)
        if renewals > 0:
            copy.fetched, expiry.renewals[cell].is_due = copy.fetched + renewals * item.ttl, True
            tally, size = state.ledger.open_caches[known.cache], state.catalogue.objects[known.object].size
            tally.prefetches += renewals
            tally.prefetch_bytes += renewals * size * (not item.revalidates)
            expiry.caches[known.cache].renewed += renewals


@kernel
def count_renewals(state: State) -> None:
    """Call this as a slot closes, before the origin budget is settled."""
    expiry = state.expiry
    for cell in expiry.candidates[: expiry.candidate_count]:
        if expiry.renewals[cell].renews:
            renew_until(state, cell, state.clock + state.slot_seconds)


@kernel
def choose_renewals(state: State) -> None:
    """Call this as a slot closes, after the forecast has learned from it."""
    expiry, kept = state.expiry, 0
    for cell in expiry.candidates[: expiry.candidate_count]:
        known = expiry.renewals[cell]
        known.renews = known.listed = _may_renew(state, cell) and (_pays(state, cell) if known.is_due else known.renews)
        known.lifetime = expiry.objects[state.catalogue.cells[cell].object].ttl * known.renews
        known.is_due, expiry.candidates[kept] = False, cell
        kept += known.listed
    expiry.candidate_count = kept


@kernel
def follow_rate(state: State, cache: int, seconds: float) -> None:
    """Call this as a slot closes, with its length."""
    own, requests = state.expiry.caches[cache], state.auto.counts.caches[cache].slot_requests
    kept = 1.0 - (requests > 0 and state.slot_seconds > 0) / RECENT_SLOTS - 0.001 * (not state.slot_seconds)
    own.requests, own.seconds = kept * own.requests + requests, kept * own.seconds + seconds


@kernel
def _may_renew(state: State, cell: int) -> bool:
    known = state.catalogue.cells[cell]
    ttl, idle = state.expiry.objects[known.object].ttl, state.clock - state.expiry.renewals[cell].asked
    has_allowance = state.ledger.open_caches[known.cache].prefetch_bytes < state.controls.fill_allowance
    lasts = ttl >= max(SHORTEST_LIFETIME, state.timeline.fill_seconds) and idle < IDLE_LIFETIMES * ttl
    is_open = state.auto.origin.used < 1 and not (is_barred(state.catalogue, cell) or state.catalogue.counts_bytes)
    return is_held(state.plan, state.shadows, cell) and has_allowance and lasts and is_open and state.slot_seconds > 0


@kernel
def _pays(state: State, cell: int) -> bool:
    auto, known = state.auto, state.catalogue.cells[cell]
    chance = chance_of(state, cell, False)
    requests = requests_in_lifetime(state.expiry, state.catalogue, cell, chance)
    if requests == math.inf:
        return False
    gain, typical = (
        requests / (1.0 + requests),
        typical_footprint(state.sizes) * max(auto.origin.bytes_per_footprint, 1.0),
    )
    weight = (
        0.0 if state.expiry.objects[known.object].revalidates else state.catalogue.objects[known.object].size / typical
    )
    return gain >= LEAST_GAIN and gain > auto.fill_cost + auto.origin.price * (1.0 - gain) * weight
