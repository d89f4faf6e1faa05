"""Says why each cache holds an object, or does not."""

from typing import Any

import numpy as np

from forecache.control.events import Suspension
from forecache.control.network import Network
from forecache.control.rules.scope import cells_of
from forecache.core.model.catalogue import NONE
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.scoring import lookup
from forecache.core.state import State

REASONS = {
    "banned": "It is banned.",
    "suspended": "The cache's agent cannot hold it for now.",
    "unstorable": "Its replies may not be stored.",
    "in_parts": "It stands for separate slices or files, each with its own reason.",
    "pinned": "It is pinned.",
    "pin_waiting": "It is pinned, but the pin does not fit, or waits for the next slot or the end of a freeze.",
    "unseen": "No location that reaches this cache has requested or predicted it.",
    "frozen": "The plan is frozen.",
    "predicted": "It is predicted, and worth its room.",
    "popular": "It is requested often enough to be worth its room.",
    "reactive": "It is not in the plan, but the reactive share should have it from a recent request.",
    "too_large": "It is larger than the room that the plan has.",
    "outranked": "What the cache holds is worth more for its size.",
    "rounded_out": "The policy wants only a part of it, and rounding to whole objects left it out.",
    "fill_limit": "It is worth its room, but fills are capped, outside their window, or held back by max_origin.",
    "not_yet": "It is not expected to pay for a fill yet, or it became popular after this slot's plan was fixed.",
}


def explain(
    state: State, network: Network, sources: dict[str, int], item: int, banned: bool, suspended: dict[str, Suspension]
) -> dict[str, Any]:
    """`suspended` is by cache."""
    catalogue, cells = state.catalogue, cells_of(state, item)
    pending = state.predictions.rows[: state.predictions.row_count]
    pending = pending[(catalogue.pairs["object"][pending["pair"]] == item) & (pending["last"] >= state.slot)]
    predicted = {name: float(pending["weight"][pending["source"] == k].sum()) for name, k in sources.items()}
    predicted = {name: weight for name, weight in predicted.items() if weight}
    size = 0.0 if item == NONE else float(state.sizes.objects["latest"][item])
    pairs = np.flatnonzero(catalogue.pairs["object"][: catalogue.pair_count] == item)
    return {
        "slot": state.slot,
        "size": size or None,
        "demand": float(state.ledger.demand[pairs].sum()),
        "predicted": predicted,
        **_lifetime(state, item),
        "caches": {
            name: _at_cache(state, item, j, cells.get(j, NONE), bool(predicted)) | _barred(banned, suspended.get(name))
            for name, j in network.caches.items()
        },
    }


def _lifetime(state: State, item: int) -> dict[str, Any]:
    if item == NONE or not state.expiry.on:
        return {"ttl": None, "revalidates": False}
    known = state.expiry.objects[item]
    ttl = 0.0 if known["unstorable"] else float(known["ttl"]) or None
    return {"ttl": ttl, "revalidates": bool(known["revalidates"])}


def _barred(banned: bool, suspension: Suspension | None) -> dict[str, Any]:
    if banned:
        return {"code": "banned", "reason": REASONS["banned"]}
    if suspension:
        reason = f"{REASONS['suspended']} It says: {suspension.reason}"
        return {"code": "suspended", "reason": reason, "cacheable": suspension.cacheable}
    return {}


def _at_cache(state: State, item: int, cache: int, cell: int, predicted: bool) -> dict[str, Any]:
    found: dict[str, Any] = {"share": 0.0, "drained": bool(state.catalogue.caches["drained"][cache])}
    found["renewed"] = bool(cell != NONE and state.expiry.on and state.expiry.renewals["renews"][cell])
    code = "unseen"
    if cell != NONE and state.catalogue.objects["footprint"][item]:
        found["share"], value = lookup.appraise(state, cell)
        if state.auto.plans:
            pace = max(float(state.auto.counts.caches["pace"][cache]), 1.0)
            found["value"] = value * pace / float(state.catalogue.objects["footprint"][item])
            found["value_to_beat"] = float(state.auto.caches["bar"][cache]) * pace
        code = _reason(state, item, cache, cell, found, predicted)
    return found | {"code": code, "reason": REASONS[code]}


def _reason(state: State, item: int, cache: int, cell: int, found: dict[str, Any], predicted: bool) -> str:
    controls = state.controls
    if state.expiry.on and state.expiry.objects["unstorable"][item]:
        return "unstorable"
    if cell in controls.pins[: controls.pin_count]:
        return "pinned" if found["share"] == 1 else "pin_waiting"
    if not found["share"] and state.shadows.rows["queued"][state.shadows.row_of[cell]] >> PUBLISHED & 1:
        return "reactive"
    if controls.frozen:
        return "frozen"
    if found["share"]:
        return "predicted" if predicted else "popular"
    if state.plan.whole and state.catalogue.objects["footprint"][item] > state.plan.caches["room"][cache]:
        return "too_large"
    if state.auto.plans:
        deserves = found["value"] > found["value_to_beat"]
    else:
        deserves = state.learner.tracker.cells["threshold"][cell] > state.learner.tracker.caches["price"][cache]
    if not deserves:
        return "outranked"
    if controls.fill_allowance < np.inf or state.auto.origin.price > 0:
        return "fill_limit"
    return "not_yet" if state.auto.plans or not state.plan.whole else "rounded_out"
