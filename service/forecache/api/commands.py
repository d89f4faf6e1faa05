"""Turns a call that writes into a command for its deployment's owner."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import xxhash
from fastapi import Header, Request

from forecache import limits
from forecache.api.bodies import QUICK_BYTES, parsed_bytes, unpack
from forecache.control.controller import Controller
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.ingest.documents import parse_json
from forecache.runtime.storage.journal import Command

Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=limits.KEY_LENGTH,
        description="Repeating a key with the same body changes nothing, and gets the same receipt.",
    ),
]
Check = Callable[[Any, Network], Checked]


@dataclass
class BodyCheck:
    """A body that waits to be parsed and checked in its deployment's writer thread."""

    body: bytes
    parse: Callable[[bytes], Any]
    check: Check

    def __call__(self, controller: Controller) -> Checked:
        return self.check(self.parse(self.body), controller.network)


@dataclass
class WithinBudget:
    """Runs a command's check, and then refuses an event that does not fit the memory budgets."""

    request: Request
    check: Callable[[Any], Checked]

    def __call__(self, controller: Controller | None) -> Checked:
        request, checked = self.request, self.check(controller)
        settle = request.app.state.admission.admit(request.path_params["name"], controller, checked.event)
        request.state.hold.cleanup.callback(settle)
        return checked


async def command_for(
    request: Request,
    body: bytes,
    key: str | None,
    check: Check,
    *,
    parse: Callable[[bytes], Any] = parse_json,
    query: bool = True,
    most: int = limits.BODY_BYTES,
) -> Command:
    """`check` gets the body, unzipped to at `most` so many bytes and then parsed.

    With `query`, a retry under the same key must repeat the query as well as the body.
    """
    body = await unpack(request, body, most)
    target = request.scope["path"].encode() + (request.scope["query_string"] if query else b"")
    # A call that was forwarded, and came back here after a takeover, keeps the key that it was given.
    key = key or getattr(request.state, "key", None)
    # Counted from now: calls that wait together are parsed together, and their events are all held until applied.
    request.state.hold.count("parsed", parsed_bytes(body), displace=True)
    digest = await asyncio.to_thread(_digest, body, target) if len(body) > QUICK_BYTES else _digest(body, target)
    return Command(WithinBudget(request, BodyCheck(body, parse, check)), key, digest, len(body))


def _digest(body: bytes, target: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(body, seed=xxhash.xxh64_intdigest(target))
