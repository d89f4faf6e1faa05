"""The routes that log shippers and CDNs call."""

import hashlib
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from forecache.api import schemas
from forecache.api.bodies import read_body
from forecache.api.commands import Key, command_for
from forecache.api.common import Name, deployment_router, json_reply
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.errors import NotFoundError
from forecache.runtime.ownership.owner import Owner
from forecache.traffic.logs.columns import parse_columns
from forecache.traffic.logs.formats.registry import Form, chosen_format

router = deployment_router("reports")
challenge_router = APIRouter(tags=["reports"])

EXAMPLE = '192.0.2.7 - - [31/Dec/2026:23:59:00 +0000] "GET /film.mp4 HTTP/1.1" 200 48213 "-" "curl/8.5" HIT\n'
Format = Annotated[str | None, Query(description="A format's name, or an nginx, Apache or varnishncsa format string.")]
Columns = Annotated[str | None, Query(description="The log's own names for its fields, as in object=url,size=bytes.")]
BODY = {"requestBody": {"content": {"text/plain": {"schema": {"type": "string"}, "example": EXAMPLE}}}}


@router.post("/{name}/logs", response_model=schemas.Receipt, openapi_extra=BODY)
@on_owner
async def post_logs(
    request: Request,
    name: Name,
    key: Key = None,
    location: Annotated[str | None, Query(description="Where the requests came from.")] = None,
    cache: Annotated[str | None, Query(description="The cache that wrote the log.")] = None,
    format: Format = None,
    columns: Columns = None,
) -> Response:
    """Report an access log as the edge or its shipper wrote it. Unless it is given, the format is found by content."""
    form = form_of(format, columns)
    body = await read_body(request)
    owner = await find_owner(request, name)
    command = await command_for(request, body, key, partial(_check_log, owner, location, cache, form), parse=bytes)
    return json_reply(await owner.submit(command))


def form_of(format: str | None, columns: str | None) -> Form | None:
    return chosen_format(format or None, parse_columns(columns) if columns else None)


def _check_log(
    owner: Owner, location: str | None, cache: str | None, form: Form | None, log: bytes, network: Network
) -> Checked:
    return owner.logs.check(log, location, cache, form)


@challenge_router.get(
    "/.well-known/fastly/logging/challenge", response_class=PlainTextResponse, responses=schemas.ERRORS
)
async def fastly_challenge(request: Request) -> str:
    """Tell Fastly which of its services may send logs here: the SHA-256 of each id, on a line of its own."""
    services = request.app.state.fastly_services
    if not services:
        raise NotFoundError("no Fastly service may send logs here; name them with --fastly-services")
    return "".join(f"{hashlib.sha256(service.encode()).hexdigest()}\n" for service in services)
