"""The routes for the edges' agents."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response

from forecache import limits
from forecache.api import schemas
from forecache.api.bodies import read_json
from forecache.api.commands import WithinBudget
from forecache.api.common import Name, deployment_router, json_reply
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.control.agents import Standing
from forecache.control.intake.reports import Report, briefing
from forecache.control.validation import check_known, parse
from forecache.errors import InputError, NotFoundError, quote
from forecache.runtime.ownership.owner import Owner
from forecache.runtime.ownership.watch import agent_command
from forecache.runtime.storage.journal import Command
from forecache.traffic.limits import PROTOCOL

router = deployment_router("edges")
Cache = Annotated[str, Path(examples=["ams"])]
Protocol = Annotated[int, Query(examples=[PROTOCOL])]


def _briefing(owner: Owner, cache: str, pool_mark: str | None = None) -> dict[str, Any]:
    config = owner.journal.config
    if config is None or cache not in config.caches:
        raise NotFoundError(f"there is no cache {quote(cache)}")
    return briefing(config, cache) | {"protocol": PROTOCOL, "pool_mark": owner.watch.pool_mark(pool_mark)}


@router.post("/{name}/edges/{cache:path}", response_model=dict[str, Any], openapi_extra=schemas.REPORT)
@on_owner
async def post_report(request: Request, name: Name, cache: Cache) -> Response:
    """An agent's sign of life, with what its cache really holds."""
    report = parse(Report, await read_json(request, limits.BODY_BYTES))
    owner = await find_owner(request, name)
    told = _briefing(owner, cache, report.pool_mark)
    check_known("location", report.location, owner.journal.config.links if owner.journal.config else ())
    if command := owner.watch.hear(cache, report):
        await owner.submit(Command(WithinBudget(request, command.check)))
    await owner.finish_draft()
    told["judgement"] = owner.watch.judge(cache, report, [report.location] if report.location else told["locations"])
    plan = owner.journal.plan
    return json_reply(({"slot": plan.slot, "version": plan.version} if plan else {}) | told)


@router.get("/{name}/edges/{cache:path}", response_model=dict[str, Any])
@on_owner
async def get_briefing(request: Request, name: Name, cache: Cache, protocol: Protocol = 0) -> Response:
    """The settings that an agent needs. Asking is no sign of life, so one that cannot meet them leaves no trace."""
    if protocol < PROTOCOL:
        raise InputError(f"the agent is too old for this service, which needs ?protocol={PROTOCOL}: upgrade it")
    return json_reply(_briefing(await find_owner(request, name), cache))


@router.get("/{name}/edges", response_model=dict[str, Any])
@on_owner
async def list_edges(request: Request, name: Name) -> Response:
    """Each agent's standing and latest report."""
    owner = await find_owner(request, name)
    return json_reply({"edges": owner.watch.describe()})


@router.delete("/{name}/edges/{cache:path}", status_code=204)
@on_owner
async def forget_agent(request: Request, name: Name, cache: Cache) -> Response:
    """Forget a cache's agent. The cache is then taken to follow its plan by other means."""
    owner = await find_owner(request, name)
    await owner.submit(agent_command(cache, Standing.NONE))
    return Response(status_code=204)
