"""The routes for probes and for Prometheus."""

import asyncio

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from forecache.api import metrics, schemas
from forecache.api.common import json_reply
from forecache.errors import UnavailableError
from forecache.runtime.ownership.fleet import Fleet
from forecache.traffic.limits import PROTOCOL

router = APIRouter(tags=["health"], responses=schemas.ERRORS)


@router.get("/healthz")
async def healthz() -> Response:
    """The process lives, and speaks this protocol."""
    return json_reply({"status": "ok", "protocol": PROTOCOL})


@router.get("/readyz")
async def readyz(request: Request) -> Response:
    """The step is compiled, and the store answers."""
    fleet: Fleet = request.app.state.fleet
    if not fleet.compiled.is_set():
        raise UnavailableError("still compiling; only the first start after an install takes long")
    if fleet.leases.store_fault:
        raise UnavailableError(fleet.leases.store_fault)
    return json_reply({"status": "ready"})


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(request: Request) -> Response:
    """Every figure of the deployments that this process owns, for Prometheus."""
    fleet: Fleet = request.app.state.fleet
    owners = {name: owner for name, owner in fleet.owners.items() if owner.journal.config and not owner.retired}
    found = await asyncio.gather(*(owner.figures() for owner in owners.values()))
    figures = {
        name: own | owner.vitals() | owner.verdict(own)
        for (name, owner), own in zip(owners.items(), found, strict=True)
        if owner.journal.config
    }
    replica: dict[str, float] = {
        "store_up": not (fleet.leases.store_fault or fleet.leases.store_full),
        "quarantined_deployments": len(fleet.quarantine.since),
        "ready": fleet.compiled.is_set() and not fleet.leases.store_fault,
        "stored_deployments": len(fleet.stored),
        "owned_deployments": len(owners),
    }
    text = await asyncio.to_thread(metrics.render, figures, replica, request.app.state.calls)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")
