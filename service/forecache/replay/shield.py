"""What a shield would save: each policy is played with one more cache above all the others, and without it."""

from typing import Any

from forecache.errors import InputError
from forecache.replay.player import Figures
from forecache.replay.verdict.scores import total_of
from forecache.traffic.sizes import format_bytes

NAME = "shield"
POLICIES = ("lru", "auto")
COMPARED = ("hit_ratio", "byte_hit_ratio", "origin_ratio", "origin_byte_ratio")


def with_shield(document: dict[str, Any], capacity: float | str) -> dict[str, Any]:
    """Takes a deployment that is known to be valid."""
    if NAME in document["caches"]:
        raise InputError(f"the deployment already has a cache named {NAME}")
    below = {name: cache | {"parent": cache.get("parent") or NAME} for name, cache in document["caches"].items()}
    return document | {"caches": below | {NAME: {"capacity": capacity}}}


def beside(shielded: Figures, bare: Figures) -> Figures:
    return shielded | {"without_shield": {name: bare[name] for name in COMPARED}}


def describe_saving(policy: str, figures: Figures) -> str:
    asked = total_of(figures, "bytes")
    before, after = (asked * (found["origin_byte_ratio"] or 0) for found in (figures["without_shield"], figures))
    amount = "{:,.0f} objects".format if asked == total_of(figures, "requests") else format_bytes
    change = f" ({after / before - 1:+z.1%})" if before else ""
    return f"Under {policy}, the origin sends {amount(before)} without the shield, and {amount(after)} with it{change}."
