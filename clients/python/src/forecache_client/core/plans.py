"""A plan as an immutable snapshot, which answers lookups without a call."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xxhash

from forecache_client.core.rows import as_id
from forecache_client.core.sequences import ReadAheadRules
from forecache_client.traffic.ids import file_of

_WORD = 2**64 - 1


@dataclass(frozen=True)
class Route:
    """The share of a request that each cache serves, best first; the rest; and the LRU that a miss goes through."""

    shares: Mapping[str, float]
    origin: float
    via: str | None

    @property
    def cache(self) -> str | None:
        """Where to send the request. None is the origin."""
        return next(iter(self.shares), self.via)


@dataclass(frozen=True)
class Selection:
    """What pins or bans cover: ids, their slices and variants, and whatever starts with a prefix."""

    objects: frozenset[str] = frozenset()
    prefixes: tuple[str, ...] = ()

    def __contains__(self, name: str) -> bool:
        if name in self.objects or file_of(name) in self.objects:
            return True
        after = bisect_right(self._outer_prefixes, name)
        return after > 0 and name.startswith(self._outer_prefixes[after - 1])

    @cached_property
    def _outer_prefixes(self) -> list[str]:
        """In order, and none inside another, so that only an id's predecessor can be its prefix."""
        outer: list[str] = []
        for prefix in sorted(self.prefixes):
            if not (outer and prefix.startswith(outer[-1])):
                outer.append(prefix)
        return outer


@dataclass(frozen=True)
class CachePlan:
    objects: Mapping[str, float]
    reactive: float
    # Whatever else the service said of this cache.
    extra: Mapping[str, Any]
    pinned: Selection = Selection()


@dataclass(frozen=True)
class Plan:
    """Lookups are made on a request path, so none raises: what the plan does not know, no cache holds."""

    slot: int
    version: str
    caches: Mapping[str, CachePlan]
    routes: Mapping[str, tuple[str, ...]]
    # By location, the runs of its route whose caches are equally good.
    ties: Mapping[str, tuple[tuple[str, ...], ...]]
    banned: frozenset[str]
    # The reply's other fields, such as `lease` and `purged`.
    extra: Mapping[str, Any]
    banned_prefixes: tuple[str, ...] = ()
    # None while no rule is in force.
    read_ahead: ReadAheadRules | None = None

    def followers(self, object: str | int, next: str | int | None = None) -> tuple[str, ...]:
        """What a cache should fetch, unless it holds it, when it gets a request for an object. The nearest is first.

        `next` is the id that the player itself names as its next, as with CMCD's `nor`.
        """
        name = _known_as(object)
        if not (name and self.read_ahead) or self.bans(name):
            return ()
        found = dict.fromkeys(self.read_ahead.followers(name, "" if next is None else _known_as(next)))
        return tuple(follower for follower in found if follower != name and not self.bans(follower))

    def bans(self, object: str | int) -> bool:
        """Whether an object is banned: by its id, by that of the file that it is a slice of, or by a prefix."""
        return bool(self.banned or self.banned_prefixes) and _known_as(object) in self._bans

    @cached_property
    def _bans(self) -> Selection:
        return Selection(self.banned, self.banned_prefixes)

    def is_pinned(self, cache: str, object: str | int) -> bool:
        """Whether the operator pinned an object at a cache: by its id, its title or a prefix. A ban overrules that."""
        held = self.caches.get(_known_as(cache))
        return held is not None and _known_as(object) in held.pinned and not self.bans(object)

    def share(self, object: str | int, cache: str | None = None) -> float:
        """How much of an object a cache should hold. With no `cache`, the most that any should."""
        name = _known_as(object)
        if cache is None:
            return max((held.objects.get(name, 0.0) for held in self.caches.values()), default=0.0)
        held = self.caches.get(_known_as(cache))
        return held.objects.get(name, 0.0) if held else 0.0

    def holds(self, object: str | int, cache: str | None = None) -> bool:
        return self.share(object, cache) > 0

    def route(self, object: str | int, location: str | None = None) -> Route:
        """What `GET /route` answers, over the caches in this copy.

        A location that is unknown, or left out where there are several, goes to the origin.
        """
        name = _known_as(object)
        location = next(iter(self.routes)) if location is None and len(self.routes) == 1 else _known_as(location)
        reached = self._best_first(name, location) if name else []
        if (learned := self.extra.get("shares")) is not None:
            given = learned.get(location, {}).get(name, {})
            taken = {cache: given[cache] for cache in reached if cache in given}
            return Route(taken, max(0.0, 1 - sum(taken.values())), None)
        taken, missing = {}, 1.0
        for cache in reached:
            if (share := min(self.caches[cache].objects.get(name, 0.0), missing)) > 0:
                taken[cache], missing = share, missing - share
        if taken or self.bans(name):
            return Route(taken, missing, None)
        return Route(taken, missing, next((cache for cache in reached if self.caches[cache].reactive > 0), None))

    def _best_first(self, name: str, location: str) -> list[str]:
        order = list(self.routes.get(location, ()))
        for run in self.ties.get(location, ()):
            start = order.index(run[0])
            order[start : start + len(run)] = sorted(run, key=lambda cache: rendezvous(name, cache), reverse=True)
        return [cache for cache in order if cache in self.caches]


def rendezvous(object: str, cache: str) -> int:
    """Between caches of equal utility, the higher comes first. The mixing is SplitMix64's finaliser."""
    word = xxhash.xxh3_64_intdigest(object.encode()) ^ xxhash.xxh3_64_intdigest(cache.encode())
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & _WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB & _WORD
    return word ^ word >> 31


def _known_as(value: Any) -> str:
    """The text that recording would send; or, for what it would drop, the empty one, which names nothing."""
    try:
        return as_id(value)
    except Exception:
        return ""
