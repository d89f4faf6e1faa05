"""Gathers how a deployment is doing. What it returns is what `forecache status --json` prints."""

from collections.abc import Iterator
from typing import Any

from forecache.commands.service import Service
from forecache.commands.terminal import count, duration, number, some
from forecache.errors import NotFoundError, UnavailableError

Status = dict[str, Any]

# The thresholds of the alerts in deploy/prometheus.
HIT_RATIO_BEHIND = 0.02
MOST_ORIGIN = 1.5
MOST_SPEND = 1.05
# Fewer requests than these say little about a hit ratio.
LEAST_REQUESTS = 1000


def survey(service: Service, name: str) -> Status:
    status = {"name": name} | service.call("GET", f"{name}/stats")
    status["configuration"] = service.call("GET", name)
    status["controls"] = service.call("GET", f"{name}/controls")
    status["capacity"] = service.call("GET", f"{name}/capacity")
    status["last_hour"] = _add_up(service.call("GET", f"{name}/history")["points"])
    status["lifetime"] = _lifetime(status)
    return status | {"attention": list(_faults(status))}


def survey_all(service: Service) -> dict[str, Status]:
    """One that cannot be read, such as a quarantined one, has only an `error`, and does not hide the others."""
    found = {}
    for name in service.call("GET", "")["deployments"]:
        try:
            found[name] = survey(service, name)
        except NotFoundError:
            if name in service.call("GET", "")["deployments"]:
                raise
        except UnavailableError as error:
            found[name] = {"name": name, "error": str(error)}
    return found


def _add_up(points: list[dict[str, Any]]) -> dict[str, Any] | None:
    """What the edges saw is never mixed with what the model says."""
    counted = [point for point in points if point["basis"] == "edges"] or points
    sums = ("requests", "hits", "lru_hits", "origin_bytes", "lru_origin_bytes")
    total = {name: sum(point[name] or 0 for point in counted) for name in sums}
    if not total["requests"]:
        return None
    allowances = [point["allowance"] for point in points if point["allowance"] is not None]
    return {
        "basis": counted[0]["basis"],
        "requests": total["requests"],
        "hit_ratio": total["hits"] / total["requests"],
        "lru_hit_ratio": total["lru_hits"] / total["requests"],
        "origin_bytes": total["origin_bytes"],
        "lru_origin_bytes": total["lru_origin_bytes"],
        "seconds": sum(point["seconds"] for point in points),
        "spend": sum(point["spend"] for point in points),
        "allowance": sum(allowances) if allowances else None,
    }


def _lifetime(stats: Status) -> dict[str, Any] | None:
    def total(name: str) -> float:
        return sum(location[name] for location in stats["locations"].values())

    if (seen := stats["observed"])["requests"]:
        return {
            "basis": "edges",
            "requests": seen["requests"],
            "hit_ratio": seen["edge_hit_ratio"],
            "lru_hit_ratio": seen["lru_hit_ratio"],
            "origin_bytes": seen["edge_origin_byte_ratio"] * total("compared_bytes"),
            "lru_origin_bytes": seen["lru_origin_byte_ratio"] * total("compared_bytes"),
        }
    if stats["lru_hit_ratio"] is None or stats["origin_byte_ratio"] is None:
        return None
    return {
        "basis": "model",
        "requests": total("requests"),
        "hit_ratio": stats["hit_ratio"],
        "lru_hit_ratio": stats["lru_hit_ratio"],
        "origin_bytes": stats["origin_byte_ratio"] * total("bytes"),
        "lru_origin_bytes": (1 - stats["lru_byte_hit_ratio"]) * total("bytes"),
    }


def _faults(status: Status) -> Iterator[str]:
    for cache, edge in status["edges"].items():
        yield from _edge_faults(cache, edge)
    if not (recent := status["last_hour"]):
        return
    if recent["requests"] >= LEAST_REQUESTS:
        if (behind := recent["lru_hit_ratio"] - recent["hit_ratio"]) > HIT_RATIO_BEHIND:
            yield f"The hit ratio is {100 * behind:.1f} points below an LRU's. Check the policy, pins and capacities."
        if recent["basis"] == "edges" and recent["origin_bytes"] > MOST_ORIGIN * recent["lru_origin_bytes"] > 0:
            times = recent["origin_bytes"] / recent["lru_origin_bytes"]
            yield f"The edges fetch {times:.1f} times an LRU's origin bytes. Check the capacities, or limit the fills."
    if (
        recent["allowance"] is not None
        and status["budget_excess"]
        and recent["spend"] > MOST_SPEND * recent["allowance"]
    ):
        yield f"Storage is {number(status['budget_excess'])} over budget. Check the prices, or make the budget hard."


def _edge_faults(cache: str, edge: dict[str, Any]) -> Iterator[str]:
    if not edge["up"]:
        silence = duration(edge["silent_seconds"])
        yield f"The agent of {cache} has been silent for {silence}. Check its server, and read its log."
    if edge.get("paused"):
        yield f"The agent of {cache} has paused: {edge['paused']}"
    if edge.get("purge_failure"):
        yield f"The agent of {cache} cannot purge, so it may serve withdrawn content: {edge['purge_failure']}"
    if returning := edge.get("returning_bans"):
        names = some([f"{name} ({count(times, 'time')})" for name, times in returning.items()])
        yield f"Viewers keep bringing banned objects back into {cache}. Remove them at the origin: {names}"
    if failed := edge.get("failed"):
        reasons = some([f"{name} ({reason})" for name, reason in failed.items()])
        yield f"The agent of {cache} could not fill {count(len(failed), 'object')}: {reasons}"
