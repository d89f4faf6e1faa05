"""Creates the deployment, or adds this cache to it, and names what differs from the server. Nothing set is changed."""

import json
import logging
from collections.abc import Iterator
from typing import Any

import httpx

from forecache_client import RefusedError
from forecache_client.core.calls import Call, Reply
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import SetupError
from forecache_client.edge.settings import Settings
from forecache_client.endpoint import Endpoint
from forecache_client.traffic.nginx.keys import Key
from forecache_client.traffic.sizes import exact_bytes, format_bytes

log = logging.getLogger(__name__)

# Half a second for the agent to read the plan, and as long to fetch a file.
FILL_SECONDS = 1
TIMEOUT_SECONDS = 20.0
# Each time that another agent has changed the deployment first.
MOST_TRIES = 20
CHANGED_MEANWHILE = 412
# Capacities that differ by less than this share are the same. With no size to compare, a smaller one has lost its unit.
CAPACITY_TOLERANCE = 0.1
LEAST_CAPACITY = 64 << 10


def enrol(settings: Settings, *, dry_run: bool = False) -> None:
    """Raises `ForecacheError`, and `SetupError` if the cache has no known size."""
    endpoint = Endpoint(settings.service, settings.deployment, settings.token, TIMEOUT_SECONDS, {})
    with httpx.Client(**endpoint.http_options) as http:
        for tries_left in reversed(range(MOST_TRIES)):
            try:
                return _enrol(settings, http, endpoint, dry_run)
            except RefusedError as error:
                if error.status != CHANGED_MEANWHILE or not tries_left:
                    raise


def _enrol(settings: Settings, http: httpx.Client, endpoint: Endpoint, dry_run: bool) -> None:
    """It makes its own calls, because a `Client` does not give a reply's ETag."""

    def send(call: Call) -> Reply:
        try:
            return endpoint.reply(call, http.request(**endpoint.request(call)))
        except httpx.HTTPError as error:
            raise endpoint.unreachable(call, error) from error

    try:
        reply = send(Call.of("GET", ""))
        document, condition = reply.document, {"If-Match": reply.etag or ""}
    except RefusedError as error:
        if error.status != 404:
            raise
        document = {"caches": {}, "log_ids": settings.found.log_ids, "fill_seconds": FILL_SECONDS}
        condition = {"If-None-Match": "*"}
    if settings.cache not in document["caches"]:
        event = "added the cache to the deployment" if document["caches"] else "created the deployment"
        send(Call.of("PUT", "", _with_cache(document, settings), {"dry_run": dry_run or None}, condition))
        if not dry_run:
            log.info(event, extra={"cache": document["caches"][settings.cache], "log_ids": document.get("log_ids")})


def _with_cache(document: dict[str, Any], settings: Settings) -> dict[str, Any]:
    if not (capacity := settings.found.capacity):
        zone = settings.found.zone
        cause = f"{zone.directive.place}: the zone has no max_size" if zone else "Varnish's storage has no limit"
        raise SetupError(f"{cause}, so give the cache's size with --capacity")
    document["caches"][settings.cache] = {"capacity": exact_bytes(capacity)}
    if document.get("locations") or settings.location:
        locations = document.get("locations") or {
            name: {name: 1} for name in document["caches"] if name != settings.cache
        }
        locations.setdefault(settings.location or settings.cache, {})[settings.cache] = 1
        document["locations"] = locations
    return document


def differences(settings: Settings, config: CacheConfig) -> Iterator[str]:
    """Between the deployment and the server, as far as that is known."""
    size, capacity, ids = settings.found.capacity, config.capacity, config.ids
    is_off = abs(capacity / size - 1) > CAPACITY_TOLERANCE if size else capacity < LEAST_CAPACITY
    if is_off and not config.counts_objects:
        advice = f'the server\'s is "{exact_bytes(size)}"' if size else 'write it with a unit, as in "50GiB"'
        yield f"caches.{settings.cache}.capacity is {format_bytes(capacity)} in the deployment: {advice}"
    query = ids.query if isinstance(ids.query, bool) else sorted(ids.query) or False
    given = {"host": ids.host, "query": query, "slice": ids.slice or None, "drop": list(ids.drop)}
    for name, needed in needed_ids(settings).items():
        # The operator's own patterns may say the same in other words, or more.
        if _plain(given[name]) != _plain(needed) and not (name == "drop" and ids.drop):
            has, needs = json.dumps(given[name]), json.dumps(needed)
            yield f"log_ids.{name} is {has} in the deployment: the server's key needs {needs}"
    if not settings.found.zone and "slice_range" in (settings.cache_key or "") and not ids.slice:
        yield "log_ids.slice is null in the deployment: --cache-key has $slice_range, so give it nginx's `slice`"


def needed_ids(settings: Settings) -> dict[str, Any]:
    """The fields of `log_ids` that nginx's key settles. --cache-key alone settles few."""
    if zone := settings.found.zone:
        return {"host": False, "query": False, "slice": None, "drop": []} | zone.log_ids
    key = Key.of_text(settings.cache_key or "")
    return {"query": key.query} | ({"host": True} if key.has_host else {}) if settings.cache_key else {}


def _plain(value: object) -> object:
    return sorted(str(one).lower() for one in value) if isinstance(value, list) else value
