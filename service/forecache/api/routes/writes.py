"""The routes that report to a deployment. A 200 means that the call is stored."""

import time
from functools import partial
from typing import Any

from fastapi import Request, Response

from forecache.api import schemas
from forecache.api.bodies import read_body
from forecache.api.commands import Check, Key, command_for
from forecache.api.common import Name, deployment_router, json_reply
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.api.plan_replies import render_plan, with_base
from forecache.control import events
from forecache.control.intake import checks as intake
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.control.validation import check_known
from forecache.runtime.admission import Admission

router = deployment_router("reports")


@router.post("/{name}/requests", response_model=schemas.Receipt, openapi_extra=schemas.REQUESTS)
@on_owner
async def post_requests(
    request: Request, name: Name, key: Key = None, cache: str | None = None, since: str | None = None
) -> Response:
    """Report requests, as rows or as columns. With `cache`, the receipt also holds that cache's plan."""
    body = await read_body(request)
    owner = await find_owner(request, name)
    receipt = await owner.submit(await command_for(request, body, key, partial(_check_requests, cache), query=False))
    if cache is not None:
        plan, base = with_base(owner, owner.journal.plan, cache, since)
        receipt = receipt | {"plan": await render_plan(owner, plan, cache, base, insist=True)}
    return json_reply(receipt)


@router.post("/{name}/predictions", response_model=schemas.Receipt, openapi_extra=schemas.PREDICTIONS)
@on_owner
async def post_predictions(request: Request, name: Name, key: Key = None) -> Response:
    """Say what is expected, from the earliest slot that has no request yet."""
    return await _write(request, name, key, partial(_check_predictions, request.app.state.admission))


@router.post("/{name}/objects", response_model=schemas.Receipt, openapi_extra=schemas.OBJECTS)
@on_owner
async def post_objects(request: Request, name: Name, key: Key = None) -> Response:
    """Declare objects' sizes and utilities. Objects need no registration otherwise."""
    return await _write(request, name, key, intake.check_objects)


@router.post("/{name}/prices", response_model=schemas.Receipt, openapi_extra=schemas.PRICES)
@on_owner
async def post_prices(request: Request, name: Name, key: Key = None) -> Response:
    """Set storage prices, which stay until they are changed, and one slot's allowance."""
    return await _write(request, name, key, intake.check_prices)


@router.post("/{name}/links", response_model=schemas.Receipt, openapi_extra=schemas.LINKS)
@on_owner
async def post_links(request: Request, name: Name, key: Key = None) -> Response:
    """Change the utilities of links."""
    return await _write(request, name, key, intake.check_links)


@router.post("/{name}/titles", response_model=schemas.Receipt, openapi_extra=schemas.TITLES)
@on_owner
async def post_titles(request: Request, name: Name, key: Key = None) -> Response:
    """Map titles to their files. A later prediction for a title is spread over them."""
    return await _write(request, name, key, intake.check_titles)


@router.post("/{name}/controls", response_model=schemas.Receipt, openapi_extra=schemas.CONTROLS)
@on_owner
async def post_controls(request: Request, name: Name, key: Key = None) -> Response:
    """Pin, ban or purge by id, prefix or title; drain caches, or freeze the plan; or undo any of these."""
    return await _write(request, name, key, intake.check_controls)


@router.post("/{name}/slots", response_model=schemas.Receipt)
@on_owner
async def close_slot(request: Request, name: Name, key: Key = None) -> Response:
    """Close the open slot, in any mode."""
    return await _write(request, name, key, _close_now, parse=bytes)


async def _write(request: Request, name: str, key: str | None, check: Check, **options: Any) -> Response:
    body = await read_body(request)
    owner = await find_owner(request, name)
    return json_reply(await owner.submit(await command_for(request, body, key, check, **options)))


def _check_requests(cache: str | None, document: Any, network: Network) -> Checked:
    check_known("cache", cache, network.caches)
    return intake.check_requests(document, network)


def _check_predictions(admission: Admission, document: Any, network: Network) -> Checked:
    return intake.check_predictions(document, network, partial(admission.admit_rows, network))


def _close_now(body: bytes, network: Network) -> Checked:
    return Checked(events.Close(time=time.time()))
