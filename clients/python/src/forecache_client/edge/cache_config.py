"""The deployment's configuration, as far as it concerns this cache."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from forecache_client import Client, ReadAheadRules
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.traffic.ids import IdRule
from forecache_client.traffic.limits import PROTOCOL

LEAST_CHANCE = 0.5


@dataclass(frozen=True)
class CacheConfig:
    capacity: float
    counts_objects: bool
    shadow: bool
    # Empty at a parent that no location reaches.
    location: str
    timeout_seconds: float
    ids: IdRule
    log_format: LogFormat = field(default_factory=LogFormat)
    # The limits on reading ahead by manifests, which needs no rule of the plan's. None if that is off.
    read_ahead: ReadAheadRules | None = None
    # A follower that is less likely would take the origin's bytes past `fills.max_origin`.
    least_chance: float = LEAST_CHANCE
    # Its log repeats what the caches below it have reported, so it is no demand and has no followers.
    is_parent: bool = False
    # What the ids of the manifests that sources name start and end with.
    manifests: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, reply: Mapping[str, Any], cache: str, location: str | None, log_format: LogFormat) -> "CacheConfig":
        """From a reply of /edges/{cache}. Raises if the agent cannot follow it."""
        if reply["placement"] != "whole":
            raise SetupError(
                'the deployment has fractional plans, and a cache server holds whole objects: set "placement": "whole"'
            )
        reaching, is_parent = reply["locations"], reply.get("is_parent", False)
        location = location or (reaching[0] if len(reaching) == 1 else cache)
        if location not in reaching and is_parent:
            location = ""
        elif location not in reaching:
            raise SetupError(f"--location: must be one that reaches {cache}: {', '.join(reaching) or 'there is none'}")
        counts_objects, ids = reply["unit"] == "objects", IdRule.of(reply["log_ids"])
        fills, rules = reply["fills"], None
        if reply["read_ahead"]:
            rules = ReadAheadRules.read({"sequences": (), "openings": {}, "hints": False, "limits": fills})
        least_chance = max(LEAST_CHANCE, 1 / (fills["max_origin"] or math.inf))
        capacity, shadow, timeout = reply["capacity"], reply["shadow"], reply["timeout_seconds"]
        manifests = tuple(map(tuple, reply.get("manifests", ())))
        terms = rules, least_chance, is_parent, manifests
        return cls(capacity, counts_objects, shadow, location, timeout, ids, log_format, *terms)


def edge_route(cache: str) -> str:
    return f"edges/{quote(cache, safe='')}"


def ask_for_config(client: Client, cache: str) -> dict[str, Any]:
    """Asking is no sign of life. Raises `ForecacheError`."""
    reply: dict[str, Any] = client.call("GET", edge_route(cache), query={"protocol": str(PROTOCOL)}, attempts=1)
    if not isinstance(reply, dict) or reply.get("protocol", 0) < PROTOCOL:
        raise SetupError("the service is of an earlier release than this agent: upgrade it first")
    return reply
