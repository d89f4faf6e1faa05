"""`forecache explain`: why each cache holds an object, or does not."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from forecache.commands.service import Service
from forecache.commands.targets import Target, targets_of
from forecache.commands.terminal import counts_bytes, number, percent, show, size, table
from forecache.phrases import duration, some
from forecache.traffic.ids import SLICE, file_of


def explain_objects(arguments: argparse.Namespace) -> None:
    name, targets = arguments.deployment, targets_of(arguments)
    with Service(arguments.service, arguments.token_file) as service:
        configuration = service.call("GET", name)
        found = [_explain(service, name, configuration, target, arguments.limit) for target in targets]
    if arguments.json:
        show([json.dumps({"explanations": found})])
        return
    in_bytes, lines = counts_bytes(configuration), []
    for target, explained in zip(targets, found, strict=True):
        if explained["held"]:
            lines += ["", *_holdings(target, explained, in_bytes)]
        for explanation in explained["objects"]:
            lines += ["", *_describe(explanation, in_bytes)]
    show(lines[1:])


def _explain(service: Service, name: str, configuration: dict[str, Any], target: Target, limit: int) -> dict[str, Any]:
    def holdings(query: dict[str, str]) -> dict[str, Any]:
        return {
            cache: service.call(
                "GET", f"{name}/contents", query=query | {"cache": cache, "sort": "requests", "limit": limit}
            )
            for cache in configuration["caches"]
        }

    pages, files = {}, []
    if target.kind == "object":
        files = [target.name]
        if configuration.get("log_ids", {}).get("slice"):
            slices = holdings({"prefix": target.name + SLICE})
            pages = slices if any(page["total"] for page in slices.values()) else {}
    else:
        pages = holdings({target.kind: target.name})
    if target.kind == "title":
        files = list(service.call("GET", f"{name}/titles", query={"title": target.name})["titles"][0]["files"])
    rows = sorted((row for page in pages.values() for row in page["contents"]), key=lambda row: -row["requests"])
    held = dict.fromkeys(row["object"] for row in rows)
    held_files = set(map(file_of, held))
    ids = [*held, *(file for file in files if file not in held_files)][:limit]
    return {
        target.kind: target.name,
        "held": {
            cache: {sum_: page[sum_] for sum_ in ("objects", "bytes", "requests")} for cache, page in pages.items()
        },
        "objects": [service.call("GET", f"{name}/explain", query={"object": one}) for one in ids],
    }


def _holdings(target: Target, explained: dict[str, Any], in_bytes: bool) -> Iterator[str]:
    yield f"What the caches hold of {target}:"
    rows = [
        (f"  {cache}", number(held["objects"]), size(held["bytes"], in_bytes), number(held["requests"]))
        for cache, held in explained["held"].items()
    ]
    yield from table([("  Cache", "Objects", "Size", "Requests"), *rows])
    if any(held["objects"] > len(explained["objects"]) for held in explained["held"].values()):
        yield f"The {len(explained['objects'])} most requested follow. --limit shows more."


def _describe(explanation: dict[str, Any], in_bytes: bool) -> Iterator[str]:
    known_size = size(explanation["size"], in_bytes) if explanation["size"] else "unknown"
    yield explanation["object"]
    yield f"  Size: {known_size}. Demand so far: {number(explanation['demand'])}."
    if ttl := explanation["ttl"]:
        yield f"  It expires after {duration(ttl)}{', and is revalidated' * explanation['revalidates']}."
    for file in explanation["files"]:
        if file["parts"]:
            yield f"  Slices and variants ({file['part_count']:,}): {some(file['parts'])}"
    if predicted := explanation["predicted"]:
        yield f"  Predicted by {some([f'{source} ({number(weight)})' for source, weight in predicted.items()])}."
    for cache, verdict in explanation["caches"].items():
        drained = " (drained)" if verdict["drained"] else ""
        renewed = " It is fetched again as it expires." if verdict["renewed"] else ""
        yield f"  {cache}{drained}: {_standing(verdict)}. {verdict['reason']}{_worth(verdict)}{renewed}"
    ahead = explanation["read_ahead"] or {}
    if ahead.get("fetched_at"):
        yield f"  It was read ahead at {some(ahead['fetched_at'])}, and is not used yet."
    for follower in ahead.get("followers", ()):
        action = "is read ahead" if follower["fetched"] else "is not read ahead"
        yield f"  {follower['object']} follows it {percent(follower['chance'])} of the time, and {action}."


def _standing(verdict: dict[str, Any]) -> str:
    if 0 < verdict["share"] < 1:
        return f"{percent(verdict['share'])} planned"
    return "planned" if verdict["share"] else "not planned"


def _worth(verdict: dict[str, Any]) -> str:
    """The values themselves are for a unit of size, so only their ratio reads well."""
    if verdict["code"] not in ("popular", "predicted", "outranked") or not verdict.get("value_to_beat"):
        return ""
    return f" For its size, it is worth {number(verdict['value'] / verdict['value_to_beat'])} times the worst held."
