"""Which caches can be relied on to follow their plans, going by the configuration and by their agents."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from forecache.control import events, layout
from forecache.control.network import Network
from forecache.control.rules import suspensions
from forecache.control.rules.scope import Scope
from forecache.core import step
from forecache.core.state import State


class Standing(IntEnum):
    """The numbers are stored. A cache that has no agent is taken to follow its plan by other means."""

    NONE = 0
    LIVE = 1
    SHADOW = 2
    LRU = 3
    SILENT = 4


def standings(state: State, network: Network) -> dict[str, Standing]:
    """Of the caches that have an agent."""
    known = state.controls.caches["agent"].tolist()
    return {name: Standing(known[index]) for name, index in network.caches.items() if known[index]}


class Stored(NamedTuple):
    """What is stored of an agent's reports, beside its standing. Any thread may read it."""

    least_reactive: float
    surplus: float
    filled: tuple[float, float] | None
    suspended: dict[str, events.Suspension]


def stored_news(state: State, network: Network, suspended: suspensions.Suspensions) -> dict[str, Stored]:
    rows = state.controls.caches[["least_reactive", "surplus", "fills", "fill_bytes", "counted"]].tolist()
    return {
        cache: Stored(least, surplus, (fills, fill_bytes) if counted else None, suspended.get(cache, {}))
        for cache, (least, surplus, fills, fill_bytes, counted) in zip(network.caches, rows, strict=True)
    }


def hear(scope: Scope, suspended: suspensions.Suspensions, event: events.Agent) -> None:
    """A silent agent's floor stays, for it will need that when it is back. Its suspensions would never end."""
    state, cache = scope.state, list(scope.network.caches)[event.cache]
    _count_fills(state, event)
    _note_absent(scope, event.absent)
    _set_standing(state, scope.network, event.cache, event.standing)
    for name, given in (("least_reactive", event.least_reactive), ("surplus", event.surplus)):
        share = 0.0 if event.standing == Standing.NONE else given
        if share is not None and share != state.controls.caches[name][event.cache]:
            state.controls.caches[name][event.cache] = share
            scope.redraft()
    before = suspended.pop(cache, {})
    ending = set(before if event.standing in (Standing.NONE, Standing.SILENT) else event.resume)
    if now := {name: why for name, why in before.items() if name not in ending} | event.suspend:
        suspended[cache] = now
    if now != before:
        suspensions.enforce(scope, suspended, cache)


def _note_absent(scope: Scope, absent: list[str]) -> None:
    """One that a viewer has been served does exist, as at a live stream's edge by the time that the report comes."""
    items = [scope.names[name] for name in absent if name in scope.names]
    scope.state.read_ahead.objects["absent"][items] = ~scope.state.read_ahead.links["seen"][items]


def _count_fills(state: State, event: events.Agent) -> None:
    """A counter that falls has started again from 0. Those of an agent from format 2 count from their next report."""
    known, total = state.controls.caches[event.cache], state.ledger.caches[event.cache]
    known["counted"] |= known["agent"] == Standing.NONE
    if event.filled is None:
        return
    fills, fill_bytes = event.filled
    if known["counted"]:
        continues = fills >= known["fills"] and fill_bytes >= known["fill_bytes"]
        total["agent_fills"] += fills - known["fills"] * continues
        total["agent_fill_bytes"] += fill_bytes - known["fill_bytes"] * continues
    known["fills"], known["fill_bytes"], known["counted"] = fills, fill_bytes, True


def _set_standing(state: State, network: Network, cache: int, standing: int) -> None:
    before = state.catalogue.caches["withheld"][cache]
    state.controls.caches["agent"][cache] = standing
    set_reliance(state, network)
    if state.catalogue.caches["withheld"][cache] != before:
        layout.signal(state, step.RECONFIGURE)


def set_reliance(state: State, network: Network) -> None:
    """A location that reaches only withheld caches keeps its links, so that it still learns what it would gain."""
    caches, links = state.catalogue.caches, state.catalogue.links
    in_shadow = np.array([network.config.caches[name].shadow for name in network.caches])
    caches["withheld"] = in_shadow | (state.controls.caches["agent"] > Standing.LIVE)
    reliable = ~caches["withheld"] & ~caches["drained"] & (caches["capacity"] > 0)
    location = np.repeat(np.arange(len(network.locations)), state.catalogue.locations["link_count"])
    served = np.bincount(location, reliable[links["cache"]], len(network.locations)) > 0
    links["bypassed"] = caches["withheld"][links["cache"]] & served[location]
    state.controls.bypasses = links["bypassed"].any()
