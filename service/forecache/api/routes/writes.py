"""The routes that report to a deployment. A 200 means that the call is stored."""

import time
from functools import partial
from typing import Any

from fastapi import Request, Response

from forecache.api import schemas
from forecache.api.bodies import read_body
from forecache.api.commands import Check, JsonCheck, Key, as_json, command_for
from forecache.api.common import Name, deployment_router, json_reply
from forecache.api.guards.forwarding import on_owner
from forecache.api.plan_replies import render_plan, with_base
from forecache.control import events
from forecache.control.intake import checks as intake
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.control.validation import check_known
from forecache.runtime.ownership.owner import Owner

router = deployment_router("reports")


async def _write(request: Request, name: str, key: str | None, check: Check) -> Response:
    body = await read_body(request)

    async def submit(owner: Owner) -> Response:
        return json_reply(await owner.submit(await command_for(request, body, key, check)))

    return await on_owner(request, name, submit)


@router.post("/{name}/requests", response_model=schemas.Receipt, openapi_extra=schemas.REQUESTS)
async def post_requests(
    request: Request, name: Name, key: Key = None, cache: str | None = None, since: str | None = None
) -> Response:
    """Report requests, as rows or as columns. With `cache`, the receipt also holds that cache's plan."""
    body = await read_body(request)

    def check(document: Any, network: Network) -> Checked:
        check_known("cache", cache, network.caches)
        return intake.check_requests(document, network)

    async def submit(owner: Owner) -> Response:
        receipt = await owner.submit(await command_for(request, body, key, as_json(check), query=False))
        if cache is not None:
            plan, base = with_base(owner, owner.journal.plan, cache, since)
            receipt = receipt | {"plan": await render_plan(owner, plan, cache, base, insist=True)}
        return json_reply(receipt)

    return await on_owner(request, name, submit)


def _add_json_route(route: str, check: JsonCheck, body: dict[str, Any], description: str) -> None:
    @router.post(
        f"/{{name}}/{route}",
        name=f"post_{route}",
        description=description,
        response_model=schemas.Receipt,
        openapi_extra=body,
    )
    async def post(request: Request, name: Name, key: Key = None) -> Response:
        return await _write(request, name, key, as_json(check))


@router.post("/{name}/predictions", response_model=schemas.Receipt, openapi_extra=schemas.PREDICTIONS)
async def post_predictions(request: Request, name: Name, key: Key = None) -> Response:
    """Say what is expected, from the earliest slot that has no request yet."""

    def check(document: Any, network: Network) -> Checked:
        return intake.check_predictions(document, network, partial(request.app.state.admission.admit_rows, network))

    return await _write(request, name, key, as_json(check))


_add_json_route(
    "objects",
    intake.check_objects,
    schemas.OBJECTS,
    "Declare objects' sizes and utilities. Objects need no registration otherwise.",
)
_add_json_route(
    "prices",
    intake.check_prices,
    schemas.PRICES,
    "Set storage prices, which stay until they are changed, and one slot's allowance.",
)
_add_json_route("links", intake.check_links, schemas.LINKS, "Change the utilities of links.")
_add_json_route(
    "titles",
    intake.check_titles,
    schemas.TITLES,
    "Map titles to their files. A later prediction for a title is spread over them.",
)
_add_json_route(
    "controls",
    intake.check_controls,
    schemas.CONTROLS,
    "Pin, ban or purge by id, prefix or title; drain caches, or freeze the plan; or undo any of these.",
)


@router.post("/{name}/slots", response_model=schemas.Receipt)
async def close_slot(request: Request, name: Name, key: Key = None) -> Response:
    """Close the open slot, in any mode."""
    return await _write(request, name, key, lambda *_: Checked(events.Close(time=time.time())))
