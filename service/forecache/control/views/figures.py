"""The figures of /stats, /metrics and a replay."""

from typing import Any

import numpy as np

from forecache.control.network import Network
from forecache.control.read_ahead.publishing import read_ahead_figures
from forecache.control.views.observed import comparison
from forecache.control.views.regret import Hindsight, regret_figures
from forecache.control.views.totals import totals
from forecache.core.budgets.account import Account
from forecache.core.budgets.storage import UNLIMITED
from forecache.core.model.predictions import SILENT_SLOTS
from forecache.core.scoring.bounds import excess_bound
from forecache.core.state import State


def collect_figures(
    state: State, network: Network, sources: dict[str, int], hindsight: Hindsight | None
) -> dict[str, Any]:
    ledger, total = state.ledger, totals(state)
    waiting = sum(ledger.open_locations[kind].sum() for kind in ("requests", "late_requests"))
    counted, budgets = state.publishes, _budgets(state)
    storage = budgets.get("storage", {})
    # A request that comes while its object is being read ahead is a miss, but no second fetch.
    ahead = _row(state.read_ahead.totals[0])
    spared, spared_bytes = total["hits"] + ahead["joined"], total["hit_bytes"] + ahead["joined_bytes"]
    spared, spared_bytes = spared + total["parent_prefetches"], spared_bytes + total["parent_prefetch_bytes"]
    return {
        "observed": comparison(state),
        "slots": state.slot - 1,
        "requests": int(total["requests"] + total["late_requests"] + waiting),
        "open_slot_requests": int(waiting),
        "late_requests": int(total["late_requests"]),
        "expired": total["expired"],
        "revalidated": total["revalidated"],
        "utility": total["utility"],
        **_hit_ratios(total),
        **_against_lru(total, counted and not state.baseline.plays),
        **regret_figures(state, hindsight),
        "prediction_error": ledger.prediction_error,
        "prefetches": total["prefetches"] if counted else None,
        "prefetch_bytes": total["prefetch_bytes"] if counted else None,
        "parent_prefetch_bytes": total["parent_prefetch_bytes"],
        "midgress_bytes": total["midgress_bytes"],
        "agent_fills": total["agent_fills"],
        "agent_fill_bytes": total["agent_fill_bytes"],
        "origin_ratio": _origin(total["requests"], spared, total["prefetches"]) if counted else None,
        "origin_byte_ratio": _origin(total["bytes"], spared_bytes, total["prefetch_bytes"]) if counted else None,
        "parent_hit_ratio": _ratio(total["parent_hits"], total["requests"]),
        "midgress_byte_ratio": _ratio(total["midgress_bytes"], total["bytes"]),
        **_origin_budget(state),
        "read_ahead": read_ahead_figures(state),
        "spend": state.storage.account.spend,
        "budget_allowance": storage.get("allowance"),
        "budget_violation": storage.get("violation"),
        "budget_excess": storage.get("excess"),
        "budget_excess_bound": storage.get("excess_bound"),
        "shadow_price": storage.get("shadow_price"),
        "objects": state.catalogue.object_count,
        "forgotten_objects": ledger.forgotten,
        "frozen": bool(state.controls.frozen),
        "locations": {
            name: _row(ledger.locations[index]) | _hit_ratios(_row(ledger.locations[index]))
            for name, index in network.locations.items()
        },
        "caches": {
            name: (_row(ledger.caches[index]) if counted else {})
            | {figure: _row(state.storage.caches[index])[figure] for figure in ("price", "leased", "spend")}
            | {"reactive": float(state.plan.caches["reactive"][index])}
            | {"drained": bool(state.catalogue.caches["drained"][index])}
            for name, index in network.caches.items()
        },
        "budgets": budgets,
        "sources": _sources(state, sources),
    }


def _against_lru(total: dict[str, float], ran: bool) -> dict[str, float | None]:
    """What an LRU in each cache would have done with the same requests."""
    found = {
        "lru_hit_ratio": _ratio(total["lru_hits"], total["requests"]),
        "lru_byte_hit_ratio": _ratio(total["lru_hit_bytes"], total["bytes"]),
        "lru_utility": total["lru_utility"],
        "gain_over_lru": _ratio(total["hits"] - total["lru_hits"], total["requests"]),
    }
    return found if ran else dict.fromkeys(found)


def _origin_budget(state: State) -> dict[str, float | None]:
    budget = state.auto.origin
    found = {"max_origin": budget.multiple, "origin_budget_used": budget.used, "origin_price": budget.price}
    return {name: figure if budget.multiple else None for name, figure in found.items()}


def _budgets(state: State) -> dict[str, dict[str, Any]]:
    storage, found = state.storage, {}
    if storage.kind != UNLIMITED or storage.account.slots:
        found["storage"] = _account(storage.account, storage.obeyed) | {"excess_bound": excess_bound(state)}
        if state.auto.plans:
            found["storage"]["shadow_price"] = state.auto.shadow_price
    for name, meter in state.utilities.meters.items():
        if meter.on:
            found[name] = _account(meter.account, meter.obeyed) | {"mean": _ratio(meter.account.spend, meter.requests)}
    return found


def _account(account: Account, obeyed: bool) -> dict[str, Any]:
    return {
        "spend": account.spend,
        "budgeted_spend": max(account.balance + account.allowed, 0.0),
        "allowance": account.allowed,
        "violation": account.violation,
        "excess": max(account.balance, 0.0),
        "shadow_price": account.multiplier if obeyed else None,
    }


def _sources(state: State, sources: dict[str, int]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for name, index in sorted(sources.items()):
        source = _row(state.predictions.sources[index])
        if state.slot - source["last_slot"] <= SILENT_SLOTS:
            found[name] = {
                "predicted": source["predicted"],
                "matched": source["matched"],
                "accuracy": _ratio(source["matched"], source["predicted"]),
                "silent_slots": max(state.slot - 1 - source["last_slot"], 0),
                "weight": None,
                "utility": None,
                "chance_by_rank": [],
                "hits": None,
                "fetch_bytes": None,
            } | state.policy.judge_source(index)
    return found


def _row(record: np.void) -> dict[str, float]:
    return dict(zip(record.dtype.names or (), record.item(), strict=True))


def _hit_ratios(sums: dict[str, float]) -> dict[str, float | None]:
    return {
        "hit_ratio": _ratio(sums["hits"], sums["requests"]),
        "byte_hit_ratio": _ratio(sums["hit_bytes"], sums["bytes"]),
        "observed_hit_ratio": _ratio(sums["observed_hits"], sums["observed"]),
    }


def _origin(asked: float, hit: float, prefetched: float) -> float | None:
    return _ratio(asked - hit + prefetched, asked)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
