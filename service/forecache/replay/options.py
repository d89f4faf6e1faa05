"""What to replay, and the deployment that the flags describe."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from forecache.control.config import Deployment, parse_deployment
from forecache.core.baselines.registry import BASELINES
from forecache.errors import InputError
from forecache.ingest.deployment_files import log_id_flags, read_deployment

INPUTS = ("trace", "deployment", "predictions", "prices", "links", "objects", "titles")


@dataclass
class Options:
    trace: Path
    capacity: str | None = None
    deployment: Path | None = None
    policies: list[str] = field(default_factory=list)
    slot: int | None = None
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
    format: str | None = None
    columns: str | None = None
    # Fields of `log_ids`, and its `slice`.
    ids: dict[str, Any] | None = None
    slice: str | None = None


def deployments(options: Options) -> dict[str, Deployment]:
    """One for each policy. The flags apply before any default is filled in."""
    document = read_deployment(options.deployment) if options.deployment else _one_cache(options.capacity or "")
    if options.slot or document.get("slot", {"manual": True}) == {"manual": True}:
        document["slot"] = {"requests": options.slot or 1}
    if (given := log_id_flags(options.ids, options.slice)) and isinstance(written := document.get("log_ids", {}), dict):
        document["log_ids"] = written | given
    policy = document.get("policy", {})
    try:
        if not options.policies or not isinstance(policy, dict):
            config = parse_deployment(document)
            return {config.policy.name: config}
        return {name: under(document, name) for name in options.policies}
    except InputError as error:
        advice = "; fields are written in lower case" if re.search(r"[A-Z]\w*: unknown field", str(error)) else ""
        raise InputError(f"{options.deployment or '--capacity'}: {error}{advice}") from None


def under(document: dict[str, Any], name: str) -> Deployment:
    """The deployment with another policy. A baseline needs only the network, which any policy's has."""
    if name in BASELINES:
        return parse_deployment(document | {"policy": {"name": "obc"}, "placement": "whole", "read_ahead": None})
    return parse_deployment(document | {"policy": document.get("policy", {}) | {"name": name}})


def _one_cache(capacity: str) -> dict[str, Any]:
    try:
        return {"caches": {"cache": {"capacity": float(capacity)}}, "unit": "objects"}
    except ValueError:
        return {"caches": {"cache": {"capacity": capacity}}}
