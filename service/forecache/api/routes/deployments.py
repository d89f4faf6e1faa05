"""Creating, reading, changing and deleting deployments."""

import asyncio
import time
from typing import Annotated, Any

from fastapi import Header, Query, Request, Response

from forecache import limits
from forecache.api import schemas, view_schemas
from forecache.api.bodies import read_json
from forecache.api.commands import WithinBudget
from forecache.api.common import Name, deployment_router, etag_of, json_reply, matches
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.control import events
from forecache.control.config import Deployment, parse_deployment
from forecache.control.controller import Controller
from forecache.control.intake.receipts import Checked
from forecache.control.views.dry_run import rehearse
from forecache.control.views.listings import Finish
from forecache.errors import NewerFormatError, NotFoundError, PreconditionError, UnreadableStateError
from forecache.runtime.ownership.quarantine import QuarantinedError
from forecache.runtime.storage.journal import Command

router = deployment_router("deployments")
Condition = Annotated[str | None, Header()]


@router.get("", response_model=schemas.Listing)
async def list_deployments(request: Request) -> Response:
    """All of them for the admin, and its own for a reader."""
    if own := getattr(request.state, "own_deployment", None):
        return json_reply({"deployments": [own]})
    return json_reply({"deployments": await asyncio.to_thread(request.app.state.fleet.store.names)})


@router.put(
    "/{name}",
    response_model=Deployment | view_schemas.DryRun,
    responses={201: {"model": Deployment}},
    openapi_extra=schemas.DEPLOYMENT,
)
@on_owner
async def put_deployment(
    request: Request,
    name: Name,
    dry_run: Annotated[bool, Query(description="Check it, say what would change, and change nothing.")] = False,
    if_match: Condition = None,
    if_none_match: Condition = None,
) -> Response:
    """Create a deployment, or replace its configuration. What it has learned is kept."""
    document = parse_deployment(await read_json(request, limits.CONFIG_BYTES)).document()
    if dry_run:
        return json_reply(await _dry_run(request, name, document, if_match, if_none_match))
    created = False

    def check(controller: Controller | None) -> Checked:
        nonlocal created
        created = controller is None
        _check_conditions(controller.config if controller else None, if_match, if_none_match)
        return Checked(events.Configure(document, time.time()))

    try:
        owner = await find_owner(request, name, create=if_match is None)
        await owner.submit(Command(WithinBudget(request, check), configures=True))
    except NotFoundError:
        raise PreconditionError(f"If-Match: there is no deployment {name}") from None
    owner.journal.log.info("created" if created else "configured anew")
    return json_reply(document, 201 if created else 200, etag_of(document))


@router.get("/{name}", response_model=Deployment)
@on_owner
async def get_deployment(request: Request, name: Name) -> Response:
    """The configuration as it was written. It is safe to edit and PUT back."""
    owner = await find_owner(request, name)
    document = owner.journal.controller.config.document()
    return json_reply(document, etag=etag_of(document))


@router.delete("/{name}", status_code=204)
@on_owner
async def delete_deployment(request: Request, name: Name, if_match: Condition = None) -> Response:
    """Remove a deployment and all its state."""
    try:
        owner = await find_owner(request, name)
        _check_conditions(owner.journal.config, if_match, None)
        await request.app.state.fleet.delete(owner)
    except NewerFormatError:
        raise
    except UnreadableStateError:
        await request.app.state.fleet.delete_unopened(name)
    except NotFoundError:
        if not await request.app.state.fleet.delete_remains(name):
            raise
    return Response(status_code=204)


@router.delete("/{name}/quarantine", status_code=204)
@on_owner
async def end_quarantine(request: Request, name: Name) -> Response:
    """Let a quarantined deployment be loaded again. Any other is left as it is."""
    try:
        await find_owner(request, name)
    except QuarantinedError:
        await request.app.state.fleet.let_out(name)
    return Response(status_code=204)


async def _dry_run(
    request: Request, name: str, document: dict[str, Any], if_match: str | None, if_none_match: str | None
) -> dict[str, Any]:
    def begin(controller: Controller | None) -> Finish:
        config, event = controller.config if controller else None, events.Configure(document, time.time())
        _check_conditions(config, if_match, if_none_match)
        request.app.state.admission.check_configuration(name, controller, event)
        etag, finish = etag_of(config.document()) if config else None, rehearse(controller, event)
        return lambda: {"dry_run": True, "etag": etag} | finish() | {"configuration": document}

    try:
        owner = await find_owner(request, name)
    except NotFoundError:
        if if_match is not None:
            raise PreconditionError(f"If-Match: there is no deployment {name}") from None
        await asyncio.to_thread(request.app.state.fleet.leases.check_room)
        return await asyncio.to_thread(lambda: begin(None)())
    return await owner.view(begin)


def _check_conditions(config: Deployment | None, if_match: str | None, if_none_match: str | None) -> None:
    etag = etag_of(config.document()) if config else None
    if if_match is not None and not (etag and matches(if_match, etag)):
        raise PreconditionError("If-Match: the configuration has changed since it was read")
    if etag and matches(if_none_match, etag):
        raise PreconditionError("If-None-Match: the deployment exists")
