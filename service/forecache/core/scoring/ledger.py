"""The running sums behind the figures."""

from typing import Any

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.slot_gradient import SlotGradient

BY_LOCATION: dict[str, Any] = dict.fromkeys(
    (
        "requests",
        "hits",
        "bytes",
        "hit_bytes",
        "utility",
        "potential",
        "observed",
        "observed_hits",
        "lru_hits",
        "lru_hit_bytes",
        "lru_utility",
        # Too old to score, and so not among the `requests`.
        "late_requests",
        # Over the scored rows that carry `hit`: what the edge saw, and the shadow LRU and the model on those rows.
        "compared",
        "compared_hits",
        "compared_bytes",
        "compared_hit_bytes",
        "compared_lru_hits",
        "compared_lru_hit_bytes",
        "compared_model_hits",
        "compared_model_hit_bytes",
        # The bytes of all scored rows since those sums began. State from format 2 has older `bytes` too.
        "comparable_bytes",
        # Misses that found a copy past its lifetime, and those of them that took no body from the origin.
        "expired",
        "revalidated",
        # The `hits` that a parent served.
        "parent_hits",
    ),
    "f8",
)
# The agents' fills are as they report them, so they wait for no slot to close.
# Of a cache's prefetches, a parent has served the `parent_…`. `midgress_bytes` are all that it took from its parent.
BY_CACHE: dict[str, Any] = dict.fromkeys(
    (
        "prefetches", "prefetch_bytes", "agent_fills", "agent_fill_bytes", "parent_prefetches", "parent_prefetch_bytes",
        "midgress_bytes",
    ),
    "f8",
)  # fmt: skip


class Ledger(Block):
    locations = Table("location", **BY_LOCATION)
    caches = Table("cache", **BY_CACHE)
    open_locations = Table("location", **BY_LOCATION)
    open_caches = Table("cache", **BY_CACHE)
    # What was counted at locations and caches that have since been removed.
    former_locations = Table("once", **BY_LOCATION)
    former_caches = Table("once", **BY_CACHE)
    # Σ count · value for each pair, whatever the links were.
    demand = Table("pair", "f8")
    # What a whole copy on each path would have earned since the regret began. A `gain` from another `epoch`
    # counts as 0, so a restart costs nothing.
    paths = Table("path", gain="f8", requests="f8", epoch="u4")
    recent_locations = Table("location", utility="f8", potential="f8")
    epoch: int
    since_slot: int
    # Earned since then; the most that any plans could have earned since then, and before.
    utility: float
    potential: float
    earlier_potential: float
    open_utility: float
    open_potential: float
    # The largest that ‖x‖² could be under any earlier configuration.
    earlier_radius: float
    # Objects forgotten in all; the objects or pairs left the last time; and the epoch that that was in, plus 1.
    forgotten: int
    objects_kept: int
    pairs_kept: int
    forgot_in: int
    # h₁:ₜ
    prediction_error: float


@entry
def restart_regret(ledger: Ledger, slot: int) -> None:
    ledger.epoch += 1
    ledger.since_slot = slot
    ledger.earlier_potential += ledger.potential
    ledger.utility = ledger.potential = 0.0
    for recent in ledger.recent_locations:
        recent.utility = recent.potential = 0.0


@kernel
def close_books(ledger: Ledger, slot_gradient: SlotGradient, slot: int) -> None:
    for k in range(len(ledger.locations)):
        if ledger.open_locations[k].requests > 0 or ledger.open_locations[k].late_requests > 0:
            if slot >= ledger.since_slot:
                ledger.recent_locations[k].utility += ledger.open_locations[k].utility
                ledger.recent_locations[k].potential += ledger.open_locations[k].potential
            _move_location(ledger.open_locations[k], ledger.locations[k])
    for k in range(len(ledger.caches)):
        fresh, total = ledger.open_caches[k], ledger.caches[k]
        total.prefetches += fresh.prefetches
        total.parent_prefetches += fresh.parent_prefetches
        total.parent_prefetch_bytes += fresh.parent_prefetch_bytes
        total.midgress_bytes += fresh.midgress_bytes
        fresh.parent_prefetches = fresh.parent_prefetch_bytes = fresh.midgress_bytes = 0.0
        # A fetch whose size was guessed too high is corrected later, but a total must never fall.
        total.prefetch_bytes += max(fresh.prefetch_bytes, 0.0)
        fresh.prefetches, fresh.prefetch_bytes = 0.0, min(fresh.prefetch_bytes, 0.0)
    for asked in slot_gradient.demands[: slot_gradient.demand_count]:
        ledger.demand[asked.pair] += asked.worth
    ledger.prediction_error += squared_error(slot_gradient, True)
    if slot >= ledger.since_slot:
        ledger.utility += ledger.open_utility
        ledger.potential += ledger.open_potential
        for written in slot_gradient.terms[: slot_gradient.term_count]:
            path = ledger.paths[written.path]
            if path.epoch != ledger.epoch:
                path.gain, path.requests, path.epoch = 0.0, 0.0, ledger.epoch
            path.gain += written.gain
            path.requests += written.requests
    else:
        ledger.earlier_potential += ledger.open_potential
    ledger.open_utility = ledger.open_potential = 0.0


@kernel
def squared_error(slot_gradient: SlotGradient, hinted: bool) -> float:
    """hₜ = ‖cₜ − c̃ₜ‖², or ‖cₜ‖² if not `hinted`."""
    total = 0.0
    for written in slot_gradient.terms[: slot_gradient.term_count]:
        error = written.gradient - written.hint * hinted
        # A perfect prediction may have been summed in another order.
        if abs(error) > 1e-13 * abs(written.gradient):
            total += error * error
    return total


@kernel
def _move_location(fresh: Any, total: Any) -> None:
    total.requests += fresh.requests
    total.hits += fresh.hits
    total.bytes += fresh.bytes
    total.hit_bytes += fresh.hit_bytes
    total.utility += fresh.utility
    total.potential += fresh.potential
    total.observed += fresh.observed
    total.observed_hits += fresh.observed_hits
    total.lru_hits += fresh.lru_hits
    total.lru_hit_bytes += fresh.lru_hit_bytes
    total.lru_utility += fresh.lru_utility
    total.late_requests += fresh.late_requests
    total.compared += fresh.compared
    total.compared_hits += fresh.compared_hits
    total.compared_bytes += fresh.compared_bytes
    total.compared_hit_bytes += fresh.compared_hit_bytes
    total.compared_lru_hits += fresh.compared_lru_hits
    total.compared_lru_hit_bytes += fresh.compared_lru_hit_bytes
    total.compared_model_hits += fresh.compared_model_hits
    total.compared_model_hit_bytes += fresh.compared_model_hit_bytes
    total.comparable_bytes += fresh.comparable_bytes
    total.expired += fresh.expired
    total.revalidated += fresh.revalidated
    total.parent_hits += fresh.parent_hits
    fresh.expired = fresh.revalidated = fresh.parent_hits = 0.0
    fresh.compared = fresh.compared_hits = fresh.compared_bytes = fresh.compared_hit_bytes = 0.0
    fresh.compared_lru_hits = fresh.compared_lru_hit_bytes = fresh.comparable_bytes = 0.0
    fresh.compared_model_hits = fresh.compared_model_hit_bytes = 0.0
    fresh.lru_hits = fresh.lru_hit_bytes = fresh.lru_utility = fresh.late_requests = 0.0
    fresh.requests = fresh.hits = fresh.bytes = fresh.hit_bytes = fresh.utility = 0.0
    fresh.potential = fresh.observed = fresh.observed_hits = 0.0
