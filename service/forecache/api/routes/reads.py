"""The routes that ask a deployment. None of them changes it."""

import time
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Header, Query, Request, Response

from forecache import limits
from forecache.api import schemas
from forecache.api.bodies import read_json
from forecache.api.common import Name, deployment_router, etag_of, json_reply, matches
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.api.plan_replies import render_plan, with_base
from forecache.control.controller import Controller
from forecache.control.intake.bodies import AvailabilityBody
from forecache.control.validation import parse
from forecache.control.views.availability import availability
from forecache.control.views.parts import explain_with_parts

router = deployment_router("plans")


@router.get("/{name}/plan", response_model=schemas.Plan, responses={304: {"description": "Not modified"}})
@on_owner
async def get_plan(
    request: Request,
    name: Name,
    cache: Annotated[str | None, Query(description="Only this cache.")] = None,
    since: Annotated[str | None, Query(description="A version that the caller holds, for a delta.")] = None,
    upcoming: Annotated[bool, Query(alias="next", description="The next slot's, as it looks now.")] = False,
    if_none_match: Annotated[str | None, Header()] = None,
) -> Response:
    """What each cache should hold in the open slot."""
    owner = await find_owner(request, name)
    await owner.finish_draft()
    wanted = await owner.preview.plan() if upcoming else owner.journal.plan
    plan, base = with_base(owner, wanted, cache, since)
    etag = etag_of(plan.slot, plan.version, cache, base.version if base else None)
    if matches(if_none_match, etag):
        return Response(status_code=304, headers={"ETag": etag})
    return json_reply(await render_plan(owner, plan, cache, base), etag=etag)


@router.get("/{name}/route", response_model=schemas.Route)
@on_owner
async def get_route(
    request: Request,
    name: Name,
    object: Annotated[str, Query(examples=["a"])],
    location: Annotated[str | None, Query(examples=["nl"])] = None,
) -> Response:
    """How much of an object a location takes from each cache, and from the origin."""
    return await _ask(request, name, lambda controller: controller.route(object, location))


@router.post("/{name}/availability", response_model=schemas.Availability, openapi_extra=schemas.AVAILABILITY)
@on_owner
async def post_availability(request: Request, name: Name) -> Response:
    """The share of each object, or of a title's opening, that a location would hit now."""
    asked = parse(AvailabilityBody, await read_json(request, limits.AVAILABILITY_BYTES))
    owner = await find_owner(request, name)
    return json_reply(await owner.read(lambda controller: availability(controller, asked, time.time()), drafts=False))


@router.get("/{name}/stats", response_model=dict[str, Any])
@on_owner
async def get_stats(
    request: Request,
    name: Name,
    exact: Annotated[bool, Query(description="Wait for an up-to-date best in hindsight.")] = False,
) -> Response:
    """The deployment's figures.

    `expired` counts copies found past their lifetime, `revalidated` those that took no body. For a source's
    lists, `chance_by_rank` is the learned chance of a request at each rank, `hits` the requests that found what was
    fetched for them, and `fetch_bytes` what that cost.
    """
    owner = await find_owner(request, name)
    return json_reply(await owner.figures(exact=exact, fresh=True))


@router.get("/{name}/controls", response_model=dict[str, Any])
@on_owner
async def get_controls(request: Request, name: Name) -> Response:
    """The pins, bans, drains and freeze in force."""
    return await _ask(request, name, Controller.controls)


@router.get("/{name}/purges", response_model=schemas.Purges)
@on_owner
async def get_purges(
    request: Request,
    name: Name,
    after: Annotated[str | None, Query(description="The last reply's cursor. An unknown one gives all.")] = None,
    cache: Annotated[str | None, Query(description="The cache that asks, which purges after its parents.")] = None,
) -> Response:
    """What edges must purge, oldest first."""
    above = (await find_owner(request, name)).watch.purged_above(cache)
    return await _ask(request, name, lambda controller: controller.overrides.purges.page(after, above, time.time()))


@router.get("/{name}/explain", response_model=dict[str, Any])
@on_owner
async def get_explanation(request: Request, name: Name, object: Annotated[str, Query(examples=["a"])]) -> Response:
    """Why each cache holds an object, or does not; and how much it holds of a title's files or a file's parts."""
    owner, key = await find_owner(request, name), (request.url.path, request.url.query)
    return json_reply(await owner.view(lambda controller: explain_with_parts(controller, object), key))


async def _ask(request: Request, name: str, question: Callable[[Controller], Any]) -> Response:
    owner = await find_owner(request, name)
    return json_reply(await owner.read(question, (request.url.path, request.url.query)))
