"""What to replay, and the deployment that the flags describe."""

import re
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from forecache.control.config import Deployment, parse_deployment
from forecache.core.baselines.registry import BASELINES
from forecache.errors import InputError
from forecache.ingest.deployment_files import log_id_flags, read_deployment
from forecache.replay.shield import with_shield

# The files besides the trace.
INPUTS = ("deployment", "predictions", "prices", "links", "objects", "titles")
# About what an edge needs to fetch a segment of video. A deployment's own default, 0, would flatter read-ahead.
FILL_SECONDS = 1


@dataclass
class Options:
    trace: Path
    capacity: str | None = None
    deployment: Path | None = None
    # The capacity of one more cache, above all the others.
    shield: str | None = None
    policies: list[str] = field(default_factory=list)
    # A number of requests, or a time.
    slot: int | timedelta | None = None
    limit: int | None = None
    predictions: Path | None = None
    prices: Path | None = None
    prices_per: str = "slot"
    links: Path | None = None
    objects: Path | None = None
    titles: Path | None = None
    follow: float | None = None
    seed: int = 0
    plans: Path | None = None
    report: Path | None = None
    skip_bad_lines: bool = False
    more_traces: list[Path] = field(default_factory=list)
    format: str | None = None
    columns: str | None = None
    # Fields of `log_ids`, and its `slice`.
    ids: dict[str, Any] | None = None
    slice: str | None = None
    nginx_conf: Path | None = None
    zone: str | None = None
    objective: str | None = None
    fill_seconds: float | None = None
    # Whether a log is played by its times, and beside its rivals.
    verdict: bool = False


def deployments(options: Options, *, timed: bool = False) -> dict[str, Deployment]:
    """One for each policy. The flags apply before any default is filled in. `timed` takes the service's slots."""
    document = read_deployment(options.deployment) if options.deployment else _one_cache(options.capacity or "")
    flags = {"slot": _slot(options.slot), "objective": options.objective, "fill_seconds": options.fill_seconds}
    document |= {name: value for name, value in flags.items() if value is not None}
    if document.get("slot", {"manual": True}) == {"manual": True}:
        document["slot"] = Deployment.model_fields["slot"].default.model_dump(exclude_none=True) if timed else _slot(1)
    if timed and isinstance(document["slot"], dict) and document["slot"].get("seconds"):
        document.setdefault("fill_seconds", FILL_SECONDS)
    if (given := log_id_flags(options.ids, options.slice)) and isinstance(written := document.get("log_ids", {}), dict):
        document["log_ids"] = written | given
    policy = document.get("policy", {})
    try:
        if options.shield:
            document = with_shield(document, _capacity(options.shield))
        if not options.policies or not isinstance(policy, dict):
            config = parse_deployment(document)
            return {config.policy.name: config}
        return {name: under(document, name) for name in options.policies}
    except InputError as error:
        advice = "; fields are written in lower case" if re.search(r"[A-Z]\w*: unknown field", str(error)) else ""
        source = "--shield" if options.shield else options.deployment or "--capacity"
        raise InputError(f"{source}: {error}{advice}") from None


def under(document: dict[str, Any], name: str) -> Deployment:
    """The deployment with another policy. A baseline needs only the network, which any policy's has."""
    if name in BASELINES:
        caches = document.get("caches")
        has_tiers = isinstance(caches, dict) and any(
            isinstance(one, dict) and one.get("parent") for one in caches.values()
        )
        policy = {"name": "auto" if has_tiers else "obc"}
        return parse_deployment(document | {"policy": policy, "placement": "whole", "read_ahead": False})
    return parse_deployment(document | {"policy": document.get("policy", {}) | {"name": name}})


def scaled(config: Deployment, factor: float) -> dict[str, Any]:
    document = config.document()
    for name, cache in document["caches"].items():
        cache["capacity"] = round(config.caches[name].room * factor, 6)
    return document


def _slot(length: int | timedelta | None) -> dict[str, float] | None:
    if isinstance(length, timedelta):
        return {"seconds": length.total_seconds()}
    return {"requests": length} if length else None


def _capacity(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _one_cache(text: str) -> dict[str, Any]:
    capacity = _capacity(text)
    return {"caches": {"cache": {"capacity": capacity}}} | ({} if isinstance(capacity, str) else {"unit": "objects"})
