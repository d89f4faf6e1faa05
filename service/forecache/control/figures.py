"""The figures of /stats, /metrics and a replay."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecache.control.network import Network
from forecache.core.bounds import regret_bound
from forecache.core.hindsight import Best, Problem
from forecache.core.state import State


@dataclass(frozen=True)
class Standing:
    """Where the deployment stood when its best in hindsight was asked for."""

    slots: int
    epoch: int
    utility: float
    utility_since_restart: float
    bound: float | None


@dataclass(frozen=True)
class Hindsight:
    standing: Standing
    best: Best


def totals(state: State) -> dict[str, float]:
    """The sums over closed slots."""
    ledger = state.ledger
    tables = ((ledger.locations, ledger.former_locations), (ledger.caches, ledger.former_caches))
    return {
        name: float(present[name].sum() + former[name][0]) for present, former in tables for name in present.dtype.names
    }


def restate_totals(state: State, published: dict[str, float]) -> None:
    """Make the sums what an earlier version of the algorithms published for the same events."""
    ledger, now = state.ledger, totals(state)
    for former in (ledger.former_locations, ledger.former_caches):
        for name in published.keys() & set(former.dtype.names):
            former[name] += published[name] - now[name]
    ledger.utility += published["utility"] - now["utility"]


def is_current(hindsight: Hindsight | None, state: State) -> bool:
    now = (state.slot - 1, state.ledger.epoch)
    return hindsight is not None and (hindsight.standing.slots, hindsight.standing.epoch) == now


def pose_hindsight(state: State) -> tuple[Standing, Problem]:
    catalogue, ledger = state.catalogue, state.ledger
    earned = ledger.paths[: catalogue.path_count]
    path = np.flatnonzero((earned["epoch"] == ledger.epoch) & (earned["gain"] > 0))
    cell = catalogue.paths["cell"][path]
    item = catalogue.cells["object"][cell]
    if catalogue.one_cache:
        pair = path
    else:
        pair = np.searchsorted(catalogue.pairs["first_path"][: catalogue.pair_count], path, side="right") - 1
    problem = Problem(
        capacity=catalogue.caches["capacity"].copy(),
        gain=earned["gain"][path],
        bulk=catalogue.objects["bulk"][item],
        cache=catalogue.cells["cache"][cell],
        cell=cell,
        pair=pair,
        item=item,
    )
    standing = Standing(state.slot - 1, ledger.epoch, totals(state)["utility"], ledger.utility, regret_bound(state))
    return standing, problem


def collect_figures(state: State, network: Network, hindsight: Hindsight | None) -> dict[str, Any]:
    ledger, total = state.ledger, totals(state)
    counted = state.publishes
    return {
        "slots": state.slot - 1,
        "requests": int(total["requests"] + ledger.open_locations["requests"].sum()),
        "late_requests": 0,
        "utility": total["utility"],
        **_hit_ratios(total),
        **_regret(state, hindsight),
        "prediction_error": ledger.prediction_error,
        "prefetches": total["prefetches"] if counted else None,
        "prefetch_bytes": total["prefetch_bytes"] if counted else None,
        "origin_ratio": _origin(total["requests"], total["hits"], total["prefetches"]) if counted else None,
        "origin_byte_ratio": (
            _origin(total["bytes"], total["hit_bytes"], total["prefetch_bytes"]) if counted else None
        ),
        "objects": state.catalogue.object_count,
        "locations": {
            name: _row(ledger.locations[index]) | _hit_ratios(_row(ledger.locations[index]))
            for name, index in network.locations.items()
        },
        "caches": {name: _row(ledger.caches[index]) for name, index in network.caches.items() if counted},
    }


def _regret(state: State, hindsight: Hindsight | None) -> dict[str, Any]:
    """The regret and its bound describe the same slots, which may be a few behind the other figures."""
    found: dict[str, Any] = dict.fromkeys(("hindsight_utility", "regret", "hindsight_slots", "hindsight_exact"))
    found |= {"regret_bound": regret_bound(state), "regret_since_slot": state.ledger.since_slot}
    if hindsight and hindsight.standing.epoch == state.ledger.epoch:
        standing, regret = (
            hindsight.standing,
            hindsight.best.utility - hindsight.standing.utility_since_restart,
        )
        found |= {
            "hindsight_utility": hindsight.best.utility
            + (standing.utility - standing.utility_since_restart if state.ledger.since_slot > 1 else 0),
            "regret": regret,
            "regret_bound": standing.bound,
            "hindsight_slots": standing.slots,
            "hindsight_exact": hindsight.best.exact,
        }
    return found


def _row(record: np.void) -> dict[str, float]:
    return dict(zip(record.dtype.names or (), record.item(), strict=True))


def _hit_ratios(sums: dict[str, float]) -> dict[str, float | None]:
    return {
        "hit_ratio": ratio(sums["hits"], sums["requests"]),
        "byte_hit_ratio": ratio(sums["hit_bytes"], sums["bytes"]),
        "observed_hit_ratio": ratio(sums["observed_hits"], sums["observed"]),
    }


def _origin(asked: float, hit: float, prefetched: float) -> float | None:
    return ratio(asked - hit + prefetched, asked)


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
