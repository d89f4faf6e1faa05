"""Published plans: immutable, versioned by their content, and able to say how they differ."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
import xxhash

from forecache import limits
from forecache.control.names import in_parts
from forecache.control.network import Network
from forecache.control.paths import list_paths
from forecache.core.planning.plan import NOISE
from forecache.core.state import State


class Orders(NamedTuple):
    """What the operator tells edges: what they must not hold, the cursor of the latest purge, and what is pinned."""

    banned: list[str]
    banned_prefixes: list[str]
    purged: str
    # For each cache that has pins, their `objects` and `prefixes`.
    pinned: dict[str, dict[str, list[str]]]

    def beside_banned(self) -> dict[str, Any]:
        """A plan has these fields only once it needs them, so that other plans keep their versions."""
        fields = {"banned_prefixes": self.banned_prefixes, "purged": self.purged}
        return {name: value for name, value in fields.items() if value}


@dataclass(frozen=True, eq=False)
class Holdings:
    """A plan's content. Nothing in it changes, so any thread may read it."""

    ids: list[str]
    caches: dict[str, int]
    routes: dict[str, list[str]]
    # For each location that has any, the runs of its route whose caches are equally good.
    ties: dict[str, list[list[str]]]
    cache: np.ndarray
    item: np.ndarray
    share: np.ndarray
    salt: np.ndarray
    reactive: dict[str, float]
    lease: dict[str, float]
    orders: Orders
    # Under a budget on routing: by location, object and cache, the share of a request that goes there.
    shares: dict[str, dict[str, dict[str, float]]] | None
    # The rules of read-ahead, while any is in force.
    read_ahead: dict[str, Any] | None
    # For each cache that has any, the objects to fetch again as they expire, with their lifetimes.
    renew: dict[str, dict[str, float]]

    @classmethod
    def of(
        cls, state: State, network: Network, ids: list[str], orders: Orders, rules: dict[str, Any] | None
    ) -> "Holdings":
        catalogue, (cell, share) = state.catalogue, _drafted(state)
        cache, item = catalogue.cells["cache"][cell], catalogue.cells["object"][cell]
        salt = catalogue.objects["salt"][item] * (catalogue.caches["salt"][cache] | np.uint64(1))
        routes: dict[str, list[str]] = {location: [] for location in network.locations}
        links, routed = list(network.links), _routed(state)
        for link in np.argsort(-catalogue.links["utility"], kind="stable").tolist():
            if routed[catalogue.links["cache"][link]]:
                routes[links[link][0]].append(links[link][1])
        reactive = dict(zip(network.caches, map(_plain, state.plan.caches["reactive"].tolist()), strict=True))
        lease = dict(zip(network.caches, state.storage.caches["leased"].tolist(), strict=True))
        shares = _learned_shares(state, network, ids) if state.follows_learner else None
        ties = _ties(routes, dict(zip(links, catalogue.links["utility"].tolist(), strict=False)))
        others = reactive, lease, orders, shares, rules, _renewed(state, network, ids)
        return cls(ids, network.caches, routes, ties, cache, item, share, salt, *others)

    @cached_property
    def version(self) -> str:
        bits = self.share.view(np.uint64)
        mixed = (self.salt ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        content = int((mixed ^ (mixed >> np.uint64(29))).sum())
        parts = [content, self.reactive, self.routes, self.orders.banned, self.shares]
        parts += filter(None, [self.ties, self.orders.beside_banned(), self.read_ahead, self.orders.pinned, self.renew])
        return xxhash.xxh3_64_hexdigest(msgspec.msgpack.encode(parts, order="sorted"))

    def objects(self, cache: str) -> dict[str, float]:
        return self._named(*self.rows(cache))

    def describe(self, cache: str, since: "Holdings | None") -> dict[str, Any]:
        pinned = self.orders.pinned.get(cache, {})
        if since is None or cache not in since.caches:
            part, pinned_before = {"objects": self.objects(cache)}, {}
        else:
            part, pinned_before = self._change(cache, since), since.orders.pinned.get(cache, {})
        part |= {"renew": self.renew[cache]} if cache in self.renew else {}
        return part | {"reactive": self.reactive[cache]} | ({} if pinned == pinned_before else {"pinned": pinned})

    def _change(self, cache: str, since: "Holdings") -> dict[str, Any]:
        if since is self:
            return difference({}, {})
        if since.ids is not self.ids:
            # The objects have been numbered anew, so only their ids can be compared.
            return difference(since.objects(cache), self.objects(cache))
        (item, share), (item_before, share_before) = self.rows(cache), since.rows(cache)
        before = np.zeros(max(item.max(initial=0), item_before.max(initial=0)) + 1)
        stays = np.zeros(len(before), bool)
        before[item_before], stays[item] = share_before, True
        changed, dropped = before[item] != share, item_before[~stays[item_before]]
        return {"set": self._named(item[changed], share[changed]), "drop": [self.ids[n] for n in dropped.tolist()]}

    def rows(self, cache: str) -> tuple[np.ndarray, np.ndarray]:
        """A cache's objects, and their shares."""
        rows = slice(None) if len(self.caches) == 1 else np.flatnonzero(self.cache == self.caches[cache])
        return self.item[rows], self.share[rows]

    def _named(self, item: np.ndarray, share: np.ndarray) -> dict[str, float]:
        held: dict[str, float] = {}
        for part in in_parts(len(item)):
            held.update(zip(map(self.ids.__getitem__, item[part].tolist()), share[part].tolist(), strict=True))
        return held


def _drafted(state: State) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the open slot's plan, and their shares."""
    plan = state.plan
    draft = plan.draft[: plan.draft_count]
    held = plan.held[: 0 if plan.complete else plan.held_count]
    if len(draft):
        held = held[draft["cell"][np.minimum(plan.cells["drafted_at"][held], len(draft) - 1)] != held]
    draft = draft[draft["share"] > 0]
    return np.concatenate([held, draft["cell"]]), np.concatenate([plan.cells["share"][held], draft["share"]])


def _renewed(state: State, network: Network, ids: list[str]) -> dict[str, dict[str, float]]:
    expiry, caches = state.expiry, list(network.caches)
    cells = expiry.candidates[: expiry.candidate_count if state.auto.plans else 0]
    known, lifetimes = state.catalogue.cells[cells], expiry.renewals["lifetime"][cells]
    listed = (lifetimes > 0) & ~(known["suspended"] | state.catalogue.objects["banned"][known["object"]])
    renewed: dict[str, dict[str, float]] = {}
    for (cache, item), lifetime in zip(known[listed][["cache", "object"]].tolist(), lifetimes[listed], strict=True):
        renewed.setdefault(caches[cache], {})[ids[item]] = float(lifetime)
    return renewed


def _routed(state: State) -> np.ndarray:
    return ~(state.catalogue.caches["drained"] | state.catalogue.caches["withheld"])


def _ties(routes: dict[str, list[str]], utility: dict[tuple[str, str], float]) -> dict[str, list[list[str]]]:
    ties = {}
    for location, caches in routes.items():
        equals: dict[float, list[str]] = {}
        for cache in caches:
            equals.setdefault(utility[location, cache], []).append(cache)
        if len(equals) < len(caches):
            ties[location] = [run for run in equals.values() if len(run) > 1]
    return ties


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and number < 2**53 else number


def _learned_shares(state: State, network: Network, ids: list[str]) -> dict[str, dict[str, dict[str, float]]]:
    catalogue, (cell, share), links = state.catalogue, _drafted(state), list(network.links)
    held = np.zeros(catalogue.cell_count)
    held[cell] = share * _routed(state)[catalogue.cells["cache"][cell]]
    pair, link, path = list_paths(catalogue)
    held, learned = held[catalogue.paths["cell"][path]], state.learner.tracker.paths[path]
    carried = np.where(learned["tied"], held, np.minimum(learned["share"], held))
    shares: dict[str, dict[str, dict[str, float]]] = {location: {} for location in network.locations}
    for row in np.flatnonzero(carried > NOISE).tolist():
        location, cache = links[link[row]]
        shares[location].setdefault(ids[catalogue.pairs["object"][pair[row]]], {})[cache] = float(carried[row])
    return shares


def difference(before: dict[str, float], now: dict[str, float]) -> dict[str, Any]:
    return {
        "set": {name: share for name, share in now.items() if before.get(name) != share},
        "drop": [name for name in before if name not in now],
    }


@dataclass(frozen=True)
class Plan:
    slot: int
    holdings: Holdings

    @property
    def version(self) -> str:
        return self.holdings.version

    def document(
        self, cache: str | None = None, since: Holdings | None = None, pack: Callable[[Any], Any] = dict
    ) -> dict[str, Any]:
        """Each cache's part goes through `pack` as soon as it is made, so that only one is unpacked at a time."""
        holdings = self.holdings
        return {
            "slot": self.slot,
            "version": self.version,
            "caches": {name: pack(holdings.describe(name, since)) for name in ([cache] if cache else holdings.caches)},
            "routes": holdings.routes,
            **({"ties": holdings.ties} if holdings.ties else {}),
            "banned": holdings.orders.banned,
            **holdings.orders.beside_banned(),
            **({"read_ahead": holdings.read_ahead} if holdings.read_ahead else {}),
            "lease": {cache: holdings.lease[cache]} if cache else holdings.lease,
        } | ({} if holdings.shares is None else {"shares": holdings.shares})


class History:
    """The latest versions, for deltas. One that nobody has fetched goes first: nobody can hold it."""

    def __init__(self) -> None:
        self._versions: OrderedDict[str, Holdings] = OrderedDict()
        self._fetched: set[str] = set()

    def get(self, version: str | None) -> Holdings | None:
        return self._versions.get(version or "")

    def note_fetch(self, version: str) -> None:
        self._fetched.add(version)

    def add(self, holdings: Holdings) -> None:
        versions = self._versions
        versions[holdings.version] = holdings
        versions.move_to_end(holdings.version)
        while len(versions) > 2 and (
            len(versions) > limits.PLAN_VERSIONS
            or sum(len(kept.share) for kept in versions.values()) > limits.PLAN_HISTORY_SHARES
        ):
            older = list(versions)[:-1]
            del versions[next((version for version in older if version not in self._fetched), older[0])]
        self._fetched &= set(versions)
