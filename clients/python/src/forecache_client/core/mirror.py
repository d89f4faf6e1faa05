"""Keeps a copy of the plan current: says what to ask for, and applies the delta that comes back."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from forecache_client.core.calls import NOT_MODIFIED, Call, Reply
from forecache_client.core.errors import UnreachableError
from forecache_client.core.plans import CachePlan, Plan, Selection
from forecache_client.core.sequences import ReadAheadRules

PLAN_FIELDS = ("slot", "version", "caches", "routes", "ties", "banned", "banned_prefixes", "read_ahead")
CACHE_FIELDS = ("objects", "set", "drop", "reactive", "pinned")


class Mirror:
    """Its owner lets one call at a time pass from `call` to `apply`. Any thread may read `plan`."""

    def __init__(self, cache: str | None, upcoming: bool):
        self.plan: Plan | None = None
        self._query = {"cache": cache, "next": "true" if upcoming else None}
        self._base: Plan | None = None
        self._etag: str | None = None

    def call(self) -> Call:
        if self._base is None:
            return Call.of("GET", "plan", query=self._query)
        headers = {"If-None-Match": self._etag} if self._etag else {}
        return Call.of("GET", "plan", query=self._query | {"since": self._base.version}, headers=headers)

    def apply(self, reply: Reply) -> Plan:
        if reply.status == NOT_MODIFIED and self._base:
            return self._base
        try:
            plan = _read_plan(reply.document, self._base)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            # The last good plan stays in use, and the next call asks for a whole one.
            self._base = None
            raise UnreachableError(f"GET /plan: the reply is not a usable plan ({error!r})") from error
        self.plan, self._base, self._etag = plan, plan, reply.etag
        return plan


def _read_plan(document: Mapping[str, Any], base: Plan | None) -> Plan:
    before = base.caches if base else {}
    caches = {
        name: CachePlan(
            _objects(part, before, name), part["reactive"], _others(part, CACHE_FIELDS), _pinned(part, before, name)
        )
        for name, part in document["caches"].items()
    }
    return Plan(
        document["slot"],
        document["version"],
        MappingProxyType(caches),
        _frozen(document["routes"]),
        _frozen(document.get("ties", {})),
        frozenset(document["banned"]),
        _others(document, PLAN_FIELDS),
        tuple(document.get("banned_prefixes", ())),
        ReadAheadRules.read(document["read_ahead"]) if "read_ahead" in document else None,
    )


def _objects(part: Mapping[str, Any], before: Mapping[str, CachePlan], cache: str) -> Mapping[str, float]:
    if "objects" in part:
        return MappingProxyType(part["objects"])
    if not part["set"] and not part["drop"]:
        return before[cache].objects
    objects = before[cache].objects | part["set"]
    for name in part["drop"]:
        del objects[name]
    return MappingProxyType(objects)


def _pinned(part: Mapping[str, Any], before: Mapping[str, CachePlan], cache: str) -> Selection:
    if "pinned" not in part:
        return Selection() if "objects" in part else before[cache].pinned
    return Selection(frozenset(part["pinned"].get("objects", ())), tuple(part["pinned"].get("prefixes", ())))


def _others(document: Mapping[str, Any], known: tuple[str, ...]) -> Mapping[str, Any]:
    return MappingProxyType({name: _frozen(value) for name, value in document.items() if name not in known})


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({name: _frozen(inner) for name, inner in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
