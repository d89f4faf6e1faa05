"""Gets a call to its deployment's owner, in this process or in another replica."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import wraps
from typing import Any
from urllib.parse import quote

import httpx
from fastapi import Request, Response

from forecache.errors import UnavailableError
from forecache.runtime import signatures
from forecache.runtime.ownership.fleet import Fleet, OwnedElsewhereError
from forecache.runtime.ownership.owner import Owner
from forecache.runtime.storage.backup import IMPORTER
from forecache.store.interface import FencedError

TAKEOVER_WAIT_SECONDS = 15.0
RETRY_SECONDS = 0.1
WATCH_SECONDS = 0.5
FORWARDED = "x-forecache-forwarded"
MISDIRECTED = 421
REQUEST_HEADERS = (
    "authorization",
    "content-encoding",
    "idempotency-key",
    "if-match",
    "if-none-match",
    *signatures.HEADERS,
)
REPLY_HEADERS = ("cache-control", "content-type", "etag", "retry-after", "www-authenticate")

Route = Callable[..., Awaitable[Response]]


def peer_client() -> httpx.AsyncClient:
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=32, keepalive_expiry=2)
    return httpx.AsyncClient(timeout=httpx.Timeout(300, connect=1), limits=limits, trust_env=False)


async def find_owner(request: Request, name: str, *, create: bool = False) -> Owner:
    """For a route under `on_owner`, which forwards the call if this raises `OwnedElsewhereError`.

    Read the body first, so that it can be forwarded.
    """
    return await request.app.state.fleet.owner(name, create=create, insist=FORWARDED in request.headers)


def on_owner(route: Route) -> Route:
    """Has a route answered by the replica that owns its deployment. It is run again if the owner changes under it."""

    @wraps(route)
    async def answer(request: Request, name: str, **arguments: Any) -> Response:
        return await _run_or_forward(route, request, name, arguments)

    return answer


async def _run_or_forward(route: Route, request: Request, name: str, arguments: dict[str, Any]) -> Response:
    """If the owner has died, wait for the takeover."""
    fleet: Fleet = request.app.state.fleet
    forwarded, deadline, holder = FORWARDED in request.headers, None, "another replica"
    while deadline is None or time.monotonic() < deadline:
        try:
            return await route(request, name, **arguments)
        except FencedError:
            pass
        except OwnedElsewhereError as elsewhere:
            if forwarded:
                return Response(status_code=MISDIRECTED)
            holder = elsewhere.holder
            if not holder.startswith(IMPORTER) and (reply := await _forward(request, name, holder)):
                return reply
            if fleet.leases.store_fault:
                raise UnavailableError(fleet.leases.store_fault) from None
        deadline = deadline or time.monotonic() + TAKEOVER_WAIT_SECONDS
        await asyncio.sleep(RETRY_SECONDS)
    if holder.startswith(IMPORTER):
        raise UnavailableError(f"deployment {name} is being created by {holder}")
    raise UnavailableError(f"deployment {name} belongs to {holder}, which does not answer; check its --advertise")


async def _forward(request: Request, name: str, holder: str) -> Response | None:
    """None if the call should be tried again."""
    headers = [(key, value) for key, value in request.headers.raw if key.decode() in REQUEST_HEADERS]
    headers.append((FORWARDED.encode(), b"1"))
    if request.method == "POST" and "idempotency-key" not in request.headers:
        # The owner may die having stored the call, and then the retry must not count again.
        request.state.key = getattr(request.state, "key", None) or secrets.token_hex(16)
        headers.append((b"idempotency-key", request.state.key.encode()))
    body = getattr(request.state, "body", b"")
    sending = asyncio.ensure_future(_send(request, holder, headers, body))
    try:
        # A paused owner never answers, so watch for it to lose its lease.
        while not (await asyncio.wait([sending], timeout=WATCH_SECONDS))[0]:
            with suppress(UnavailableError):
                fleet: Fleet = request.app.state.fleet
                current = await asyncio.to_thread(fleet.store.holder, name)
                if holder != (current or fleet.leases.preferred(name)):
                    return None
        reply = sending.result()
    except (httpx.HTTPError, httpx.InvalidURL):
        return None
    finally:
        sending.cancel()
    if reply.status_code == MISDIRECTED:
        return None
    return Response(reply.content, reply.status_code, {k: v for k, v in reply.headers.items() if k in REPLY_HEADERS})


async def _send(request: Request, holder: str, headers: list[tuple[bytes, bytes]], body: bytes) -> httpx.Response:
    url = httpx.URL(holder + quote(request.scope["path"]), params=request.query_params.multi_items())
    return await request.app.state.peers.request(request.method, url, headers=headers, content=body)
