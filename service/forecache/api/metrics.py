"""The figures as Prometheus metrics. A replica exports the deployments that it owns, so no series doubles."""

from collections.abc import Iterator
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from forecache.api.guards.calls import CallMetrics
from forecache.control.views.health import ANSWERS, Kind
from forecache.version import __version__

# For each figure, its help text. A counter is exported with the suffix _total.
COUNTERS = {
    "requests": "Requests accepted.",
    "late_requests": "Requests too old to score.",
    "expired": "Requests that found a copy past its lifetime, in the model.",
    "revalidated": "Those of the expired that took no body from the origin.",
    "slots": "Closed slots.",
    "prefetches": "Objects that plans and read-ahead fetched ahead of a request.",
    "prefetch_bytes": "Bytes of the prefetches.",
    "parent_prefetch_bytes": "Bytes of the prefetches that a parent served.",
    "midgress_bytes": "Bytes that caches took from their parents, in the model.",
    "agent_fills": "Objects that the edges' agents have filled, over all their restarts.",
    "agent_fill_bytes": "Origin bytes that the agents caused by fills, late touches and revalidations.",
    "spend": "What storage has cost.",
    "forgotten_objects": "Cold objects dropped to stay within max_objects and the memory budget.",
}
GAUGES = {
    "utility": "Utility earned in closed slots.",
    "hit_ratio": "The share of requests that the plans served from caches.",
    "byte_hit_ratio": "The share of requested bytes that the plans served from caches.",
    "observed_hit_ratio": "The hit ratio that the edges reported.",
    "lru_hit_ratio": "The hit ratio of an LRU in each cache, on the same requests.",
    "lru_byte_hit_ratio": "The byte hit ratio of an LRU in each cache.",
    "lru_utility": "The utility of an LRU in each cache.",
    "gain_over_lru": "Our hit ratio less that of an LRU in each cache.",
    "hindsight_utility": "What the best fixed plan would have earned.",
    "hindsight_slots": "The closed slots that the regret covers.",
    "hindsight_exact": "0 if the best in hindsight is only an estimate.",
    "regret": "The best fixed plan's utility less ours.",
    "regret_bound": "A bound on the regret that provably holds.",
    "regret_since_slot": "When a change of capacity, links, sizes, policy or budget last restarted the regret.",
    "prediction_error": "The sum of the predictions' squared errors.",
    "origin_ratio": "Misses and prefetches for each request.",
    "origin_byte_ratio": "Bytes from the origin for each byte requested.",
    "parent_hit_ratio": "The part of the hit ratio that parents served.",
    "midgress_byte_ratio": "Bytes that caches took from their parents for each byte requested.",
    "max_origin": "The multiple of the shadow LRU's origin bytes that auto keeps within.",
    "origin_budget_used": "Origin bytes beyond that multiple, in cache-fulls. Speculative fetches stop at 1.",
    "origin_price": "The hits that a fetch of typical size is charged if it goes unused, to keep within max_origin.",
    "budget_allowance": "The storage allowance accrued.",
    "budget_violation": "The sum of each slot's overspending on storage.",
    "budget_excess": "How far the total spend on storage is above the total allowance.",
    "budget_excess_bound": "A bound on the excess that provably holds.",
    "shadow_price": "The utility that a unit of spend on storage must earn.",
    "fairness": "The concave score of the locations' satisfaction.",
    "fairness_regret": "The best fixed plan's fairness less ours.",
    "objects": "Objects that the deployment keeps track of.",
    "open_slot_requests": "Requests that wait for their slot to close.",
    "frozen": "1 while the plan is frozen.",
    "set_aside": "Stored events that failed to apply.",
    "plan_age_seconds": "Seconds since the open slot began, or since this replica took the deployment.",
    "slot_seconds": "The length of a slot, if slots are in seconds.",
    "waiting_calls": "Writes that wait for the deployment's owner.",
}
OBSERVED = (
    {
        f"{side}_{figure}": f"{what} {whose}, on the requests that the edges reported as a hit or a miss."
        for figure, what in {
            "hit_ratio": "The hit ratio",
            "byte_hit_ratio": "The byte hit ratio",
            "origin_byte_ratio": "Origin bytes a byte, with fills,",
        }.items()
        for side, whose in {"edge": "of the edges", "lru": "of the shadow LRU", "model": "of the model"}.items()
    }
    | {
        f"{figure}_over_{side}": f"The edges' {figure} less the {whose}'s, on the same requests."
        for figure in ("hit_ratio", "byte_hit_ratio", "origin_byte_ratio")
        for side, whose in {"lru": "shadow LRU", "model": "model"}.items()
    }
    | {
        f"passed_{name}": f"The share of the bytes of {what} that parents pass on to the origin, in the model."
        for name, what in {
            "misses": "the edges' misses",
            "lru_misses": "the shadow LRU's misses",
            "fills": "fills",
        }.items()
    }
)
READ_AHEAD_COUNTERS = {
    "fetches": "Followers that were fetched ahead of a request.",
    "fetch_bytes": "Their bytes.",
    "hits": "Requests that were hits because their object had been read ahead.",
    "too_soon": "Requests that came while their object was being read ahead.",
    "too_soon_bytes": "Their bytes, which are misses that caused no fetch of their own.",
}
READ_AHEAD_GAUGES = {
    "wasted_bytes": "Bytes that were read ahead, and that nobody has asked for since.",
    "accuracy": "The share of the fetched followers that were asked for.",
    "rules": "Rules of read-ahead that are in force.",
}
SOURCE_CHANCE = "The learned chance that what a source lists at a rank, from 1, is asked for before the list ends."
REPLICA = {
    "store_up": "Whether the store answers, and has room for writes.",
    "quarantined_deployments": "Deployments that this replica will not load, because a process died loading them.",
    "ready": "Whether this replica can serve.",
    "stored_deployments": "Deployments in the store, whichever replica owns them.",
    "owned_deployments": "Deployments that this replica owns.",
}
# For each group of figures: its metrics' prefix, its members' label, its counters and its gauges.
GROUPS: dict[str, tuple[str, str, dict[str, str], dict[str, str]]] = {
    "locations": (
        "location",
        "location",
        {
            "requests": "Requests scored in closed slots.",
            "late_requests": "Requests too old to score.",
            "hits": "Requests that the plans served from caches.",
            "parent_hits": "Those of the hits that a parent served.",
            "expired": "Requests that found a copy past its lifetime.",
            "revalidated": "Those of the expired that took no body from the origin.",
            "bytes": "Bytes requested in closed slots.",
            "hit_bytes": "Bytes that the plans served from caches.",
            "utility": "Utility earned.",
            "potential": "The most utility that any plans could have earned.",
            "lru_hits": "Requests that an LRU in each cache would have served.",
            "lru_hit_bytes": "Bytes that an LRU in each cache would have served.",
            "lru_utility": "Utility that an LRU in each cache would have earned.",
            "observed": "Requests that an edge reported as a hit or a miss.",
            "observed_hits": "Requests that an edge reported as a hit.",
            "compared": "Scored requests that carry `hit`, on which edge, shadow LRU and model are compared.",
            "compared_bytes": "Bytes of the compared requests.",
            "compared_hits": "Compared requests that the edge served.",
            "compared_hit_bytes": "Compared bytes that the edge served.",
            "compared_lru_hits": "Compared requests that the shadow LRU served.",
            "compared_lru_hit_bytes": "Compared bytes that the shadow LRU served.",
            "compared_model_hits": "Compared requests that the model served.",
            "compared_model_hit_bytes": "Compared bytes that the model served.",
        },
        {},
    ),
    "caches": (
        "cache",
        "cache",
        {
            "prefetches": "Objects prefetched.",
            "prefetch_bytes": "Bytes prefetched.",
            "midgress_bytes": "Bytes taken from its parent.",
            "agent_fills": "Objects that the agent has filled, over all its restarts.",
            "agent_fill_bytes": "Origin bytes that the agent has caused, over all its restarts.",
            "spend": "What storage cost.",
        },
        {
            "price": "The price of a unit of capacity for a slot.",
            "leased": "The storage that the plan needs.",
            "reactive": "The part that the edge runs as its own LRU.",
            "drained": "1 while the cache is drained.",
        },
    ),
    "budgets": (
        "account",
        "account",
        {
            "spend": "The cost so far.",
            "allowance": "The allowance accrued.",
            "violation": "Overspending, slot by slot.",
        },
        {
            "budgeted_spend": "The cost of the slots that had an allowance.",
            "excess": "How far the spend is above the allowance.",
            "shadow_price": "The utility that a unit of spend must earn.",
            "mean": "The cost of a request.",
        },
    ),
    "sources": (
        "source",
        "source",
        {
            "predicted": "Requests predicted.",
            "matched": "Predicted requests that came.",
            "utility": "What the source's own proposals would have earned.",
            "hits": "Requests that were hits because their object had been fetched for the source's lists.",
            "fetch_bytes": "Bytes that were fetched for the source's lists, used or not.",
        },
        {
            "accuracy": "The share of predicted requests that came.",
            "weight": "How far the policy trusts the source.",
            "silent_slots": "Closed slots since the source last predicted.",
        },
    ),
    "edges": (
        "edge",
        "cache",
        {
            "fills": "Objects that the agent has filled since it started.",
            "fill_bytes": "Origin bytes that the agent has caused since it started.",
            "fill_failures": "Fills that failed, or were not stored.",
            "dropped_requests": "Requests that the agent could not report.",
            "touches": "Requests that the agent made to keep planned objects.",
            "late_touches": "Touches that came after the server had evicted the object.",
            "revalidations": "Touches that made the server revalidate an expired object.",
            "read_ahead_fetches": "Followers that the agent has fetched since it started.",
            "read_ahead_bytes": "Their bytes.",
            "read_ahead_hits": "Requests that found a follower that the agent had fetched.",
            "read_ahead_wasted_bytes": "Bytes of the agent's followers that nobody asked for.",
            "read_ahead_absent": "Followers that did not exist.",
            "read_ahead_manifests": "Editions of manifests that the agent has read.",
        },
        {
            "up": "0 if the agent has fallen silent.",
            "live": "1 if the cache follows its plan, and is in the routes.",
            "silent_seconds": "Seconds since the agent last reported.",
            "objects": "Planned objects that the cache really holds.",
            "bytes": "Their bytes.",
            "missing": "Planned objects that the cache lacks.",
            "extra": "Objects that the cache holds, and the plan has dropped.",
            "attached": "1 if the agent steers a cache that the operator configured.",
            "paused": "1 if the agent has stopped steering.",
            "purge_failing": "1 if the agent cannot carry out a purge.",
            "returning_bans": "Banned objects that viewers keep bringing back into the cache, up to 20.",
            "suspended": "Objects that the agent cannot hold for now.",
            "least_reactive": "The least reactive share with which the agent can hold a plan.",
            "turnover_seconds": "How long the server keeps an object that nobody asks for.",
            "surplus": "How much more than its capacity the server holds on average, as a share of that.",
            "usable_capacity": "What the agent finds that the server really holds.",
        },
    ),
}


class _Scrape:
    def __init__(self, figures: dict[str, dict[str, Any]], replica: dict[str, float]):
        self.figures, self.replica = figures, replica

    def collect(self) -> Iterator[Metric]:
        yield InfoMetricFamily("forecache_build", "The release that this replica runs.", {"version": __version__})
        yield from _families("forecache_", [], {}, REPLICA, [([], self.replica)])
        rows = [([name], found) for name, found in self.figures.items()]
        yield from _families("forecache_", ["deployment"], COUNTERS, GAUGES, rows)
        rows = [([name], found["observed"]) for name, found in self.figures.items()]
        yield from _families("forecache_observed_", ["deployment"], {}, OBSERVED, rows)
        rows = [([name], found["read_ahead"] or {}) for name, found in self.figures.items()]
        yield from _families("forecache_read_ahead_", ["deployment"], READ_AHEAD_COUNTERS, READ_AHEAD_GAUGES, rows)
        for group, (prefix, label, counters, gauges) in GROUPS.items():
            rows = [
                ([name, member], _as_numbers(found) if group == "edges" else found)
                for name, figures in self.figures.items()
                for member, found in figures[group].items()
            ]
            yield from _families(f"forecache_{prefix}_", ["deployment", label], counters, gauges, rows)
        yield _chances(self.figures)
        yield from _verdicts(self.figures)


def _chances(figures: dict[str, dict[str, Any]]) -> Metric:
    family = GaugeMetricFamily("forecache_source_chance", SOURCE_CHANCE, labels=["deployment", "source", "rank"])
    for name, found in figures.items():
        for source, worth in found["sources"].items():
            for rank, chance in enumerate(worth["chance_by_rank"], 1):
                family.add_metric([name, source, str(rank)], chance)
    return family


def _verdicts(figures: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    helping = GaugeMetricFamily("forecache_helping", "1 for the verdict's answer.", labels=["deployment", "answer"])
    attention = GaugeMetricFamily("forecache_attention", "1 while this fault needs attention.")
    for name, found in figures.items():
        for answer in ANSWERS:
            helping.add_metric([name, answer], answer == found["helping"]["answer"])
        for kind in get_args(Kind):
            faults = [fault for fault in found["attention"] if fault["fault"] == kind]
            for fault in faults or [{}]:
                where = {label: fault[label] for label in ("cache", "account") if fault.get(label)}
                attention.add_sample(attention.name, {"deployment": name, "fault": kind} | where, float(bool(fault)))
    yield from (helping, attention)


def _as_numbers(edge: dict[str, Any]) -> dict[str, Any]:
    """A reason counts as 1. Until this replica has heard from the agent, neither is known."""
    flags = {"paused": "paused", "purge_failing": "purge_failure"}
    counts = {"returning_bans": len(edge["returning_bans"])} if "returning_bans" in edge else {}
    return edge | counts | {flag: edge[field] is not None for flag, field in flags.items() if field in edge}


def _families(
    prefix: str,
    labels: list[str],
    counters: dict[str, str],
    gauges: dict[str, str],
    rows: list[tuple[list[str], dict[str, Any]]],
) -> Iterator[Metric]:
    for kind, described in ((CounterMetricFamily, counters), (GaugeMetricFamily, gauges)):
        for figure, text in described.items():
            family: Any = kind(prefix + figure, text, labels=labels)
            for values, found in rows:
                if found.get(figure) is not None:
                    family.add_metric(values, float(found[figure]))
            yield family


def render(figures: dict[str, dict[str, Any]], replica: dict[str, float], calls: CallMetrics) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Scrape(figures, replica))
    registry.register(calls)
    return generate_latest(registry)
