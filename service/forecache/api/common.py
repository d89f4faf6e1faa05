"""What the routes share."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any, TypeVar

import msgspec
import xxhash
from fastapi import APIRouter, Path, Request, Response

from forecache.api import schemas
from forecache.runtime.owner import Owner

Result = TypeVar("Result")

Name = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$", examples=["demo"])]


def deployment_router(tag: str) -> APIRouter:
    return APIRouter(prefix="/v1/deployments", tags=[tag], responses=schemas.ERRORS)


async def on_owner(
    request: Request, name: str, action: Callable[[Owner], Awaitable[Result]], *, create: bool = False
) -> Result:
    return await request.app.state.fleet.call(name, action, create=create)


def json_reply(document: Any, status: int = 200, etag: str | None = None) -> Response:
    return Response(msgspec.json.encode(document), status, {"ETag": etag} if etag else None, "application/json")


def etag_of(*parts: Any) -> str:
    return f'"{xxhash.xxh3_64_hexdigest(msgspec.json.encode(parts, order="sorted"))}"'


def matches(header: str | None, etag: str) -> bool:
    return header is not None and bool({"*", etag} & {tag.strip().removeprefix("W/") for tag in header.split(",")})
