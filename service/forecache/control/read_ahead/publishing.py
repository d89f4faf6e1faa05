"""What edges and operators are told: the rules in force, the figures, and what follows one object."""

import math
from typing import Any

from forecache.control.config import Deployment
from forecache.control.names import Names
from forecache.control.network import Network
from forecache.control.read_ahead.rules import HINTS, Rule, Rules
from forecache.control.rules.scope import cells_of
from forecache.core.model.catalogue import NONE
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.read_ahead.interface import OPENING, POSITIONS, SEQUENCE
from forecache.core.state import State
from forecache.traffic.sequences import PLAYLISTS


def published_rules(state: State, rules: list[Rule], config: Deployment) -> dict[str, Any] | None:
    """A sequence that is not in force is listed too, because it keeps an id's earlier numbers from counting."""
    if not (state.read_ahead.on and state.read_ahead.rules_in_force):
        return None
    listed = [(rule, judged["ahead"].tolist()) for rule in rules if (judged := _judged(state, rule)) is not None]
    openings: dict[str, list[str]] = {}
    for rule, ahead in listed:
        if rule.kind == OPENING and ahead[0]:
            openings.setdefault(rule.pattern, []).append(rule.path)
    return {
        "sequences": [
            {"pattern": rule.pattern, "step": rule.step, "ahead": _without_repeats_at_end(ahead)}
            for rule, ahead in listed
            if rule.kind == SEQUENCE
        ],
        "openings": openings,
        "hints": any(rule.row == HINTS and ahead[0] for rule, ahead in listed),
        "limits": config.fill_limits,
    }


def read_ahead_figures(state: State) -> dict[str, Any] | None:
    if not state.read_ahead.on:
        return None
    total = state.read_ahead.totals[0]
    return {
        "fetches": float(total["fetches"]),
        "fetch_bytes": float(total["fetch_bytes"]),
        "hits": float(total["hits"]),
        "too_soon": float(total["joined"]),
        "too_soon_bytes": float(total["joined_bytes"]),
        "wasted_bytes": max(float(total["fetch_bytes"] - total["used_bytes"]), 0.0),
        "accuracy": float(total["used"] / total["fetches"]) if total["fetches"] else None,
        "rules": state.read_ahead.rules_in_force,
    }


def explain_read_ahead(state: State, network: Network, names: Names, rules: Rules, name: str) -> dict[str, Any] | None:
    if not state.read_ahead.on:
        return None
    cells, shadows = cells_of(state, names.get(name, NONE)), state.shadows
    unused = {j for j, cell in cells.items() if state.read_ahead.cells["unused"][cell]}
    held = {j for j, cell in cells.items() if shadows.rows["queued"][shadows.row_of[cell]] >> PUBLISHED & 1}
    return {
        "followers": _opening(state, rules, name) if name.endswith(PLAYLISTS) else _sequence(state, rules, name),
        "fetched_at": [cache for cache, j in network.caches.items() if j in unused & held],
    }


def _opening(state: State, rules: Rules, playlist: str) -> list[dict[str, Any]]:
    return [
        _follower(follower, rule, judged["chance"][0], judged["seconds"][0], judged["ahead"][0] > 0)
        for rule, follower in rules.opening_of(playlist)
        if (judged := _judged(state, rule)) is not None
    ]


def _sequence(state: State, rules: Rules, name: str) -> list[dict[str, Any]]:
    """Those that are fetched, or else the one that would be."""
    found = rules.next_in_sequence(name)
    if not found or (judged := _judged(state, found[0])) is None:
        return []
    rule, position, _ = found
    followers: list[dict[str, Any]] = []
    ahead, chance, seconds = int(judged["ahead"][position]), 1.0, 0.0
    while found and found[2] and len(followers) < max(ahead, 1):
        at = min(position + len(followers), POSITIONS - 1)
        chance, seconds = chance * judged["chance"][at], seconds + judged["seconds"][at]
        followers.append(_follower(found[2], rule, chance, seconds, ahead > 0))
        found = rules.next_in_sequence(found[2])
    return followers


def _follower(name: str, rule: Rule, chance: float, seconds: float, fetched: bool) -> dict[str, Any]:
    wait = float(seconds) if math.isfinite(seconds) else None
    return {"object": name, "rule": str(rule), "chance": float(chance), "seconds": wait, "fetched": bool(fetched)}


def _judged(state: State, rule: Rule) -> Any:
    """What the core made of a rule at the last close, or None if it had not met it by then."""
    rows = state.read_ahead.rules
    is_judged = rule.row < len(rows) and rows["serial"][rule.row] == rule.serial and rows["listed"][rule.row]
    return rows[rule.row] if is_judged else None


def _without_repeats_at_end(ahead: list[int]) -> list[int]:
    while len(ahead) > 1 and ahead[-1] == ahead[-2]:
        ahead.pop()
    return ahead
