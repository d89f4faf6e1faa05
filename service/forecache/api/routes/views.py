"""The routes that show an operator what a deployment holds, and how it has done. None of them changes it."""

import time
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Query, Request, Response

from forecache import limits
from forecache.api import view_schemas
from forecache.api.common import Name, deployment_router, json_reply
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.control.controller import Controller
from forecache.control.views.contents import Grouping, Question, Sort, list_contents
from forecache.control.views.listings import Finish, list_predictions, list_titles
from forecache.control.views.paging import Page

router = deployment_router("views")
Offset = Annotated[int, Query(ge=0, le=limits.OBJECTS, description="The last reply's `next`.")]
Limit = Annotated[int, Query(ge=1, le=limits.PAGE_ROWS)]
Prefix = Annotated[str, Query(max_length=limits.ID_BYTES)]
Id = Annotated[str | None, Query(max_length=limits.ID_BYTES)]


@router.get("/{name}/contents", response_model=view_schemas.Contents)
@on_owner
async def get_contents(
    request: Request,
    name: Name,
    cache: Annotated[str | None, Query(description="Required where there are several.", examples=["ams"])] = None,
    sort: Sort = "size",
    prefix: Prefix = "",
    title: Id = None,
    group: Grouping | None = None,
    offset: Offset = 0,
    limit: Limit = limits.DEFAULT_PAGE_ROWS,
) -> Response:
    """What a cache holds in the model, largest or most requested first."""
    question = Question(cache, Page(offset, limit), sort, prefix, title, group)
    return await _view(request, name, lambda controller: list_contents(controller, question))


@router.get("/{name}/titles", response_model=view_schemas.Titles)
@on_owner
async def get_titles(
    request: Request,
    name: Name,
    prefix: Prefix = "",
    title: Id = None,
    offset: Offset = 0,
    limit: Limit = limits.DEFAULT_PAGE_ROWS,
) -> Response:
    """The titles in the order of their declaration, each with its first files. With `title`, that one with all."""
    return await _view(request, name, lambda controller: list_titles(controller, prefix, title, Page(offset, limit)))


@router.get("/{name}/predictions", response_model=view_schemas.Predictions)
@on_owner
async def get_predictions(
    request: Request,
    name: Name,
    source: Id = None,
    object: Id = None,
    offset: Offset = 0,
    limit: Limit = limits.DEFAULT_PAGE_ROWS,
) -> Response:
    """The predictions that are pending, oldest first."""
    page = Page(offset, limit)
    return await _view(request, name, lambda controller: list_predictions(controller, source, object, page))


@router.get("/{name}/history", response_model=view_schemas.History)
@on_owner
async def get_history(
    request: Request,
    name: Name,
    since: Annotated[float, Query(ge=0, le=limits.LATEST_TIME, description="Only points after this Unix time.")] = 0,
) -> Response:
    """The figures of the last hour."""
    owner = await find_owner(request, name)
    return json_reply(owner.journal.trend.describe(time.time(), since))


@router.get("/{name}/verdict", response_model=dict[str, Any])
@on_owner
async def get_verdict(request: Request, name: Name) -> Response:
    """Whether it is helping, and what needs attention, going by the last hour."""
    owner = await find_owner(request, name)
    return json_reply(owner.verdict(await owner.figures()))


@router.get("/{name}/capacity", response_model=view_schemas.Capacity)
@on_owner
async def get_capacity(request: Request, name: Name) -> Response:
    """What an LRU would give with smaller and larger caches, estimated from a sample of the latest requests."""
    owner = await find_owner(request, name)
    return json_reply(await owner.view_readers.run("capacity", owner.capacity.current))


async def _view(request: Request, name: str, begin: Callable[[Controller], Finish]) -> Response:
    owner = await find_owner(request, name)
    return json_reply(await owner.view(begin, (request.url.path, request.url.query)))
