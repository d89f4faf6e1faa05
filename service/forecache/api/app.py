"""Puts the service's routes and guards together."""

import asyncio
import gc
from argparse import Namespace
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI

from forecache.api import problems
from forecache.api.guards.access import Gate
from forecache.api.guards.calls import CallMetrics, Stopwatch
from forecache.api.guards.forwarding import peer_client
from forecache.api.guards.inflight import BodyBudget, InFlight
from forecache.api.routes import deployments, edges, health, logs, page, reads, tokens, views, webhooks, writes
from forecache.runtime.admission import Admission
from forecache.runtime.memory import Budgets
from forecache.runtime.ownership.fleet import Fleet
from forecache.version import __version__


def create_app(fleet: Fleet, settings: Namespace, budgets: Budgets, on_ready: Callable[[], None]) -> FastAPI:
    async def await_readiness() -> None:
        await fleet.compiled.wait()
        # What has been loaded so far is never garbage, and walking it again would stall every call.
        gc.freeze()
        on_ready()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        fleet.start()
        waiting = asyncio.create_task(await_readiness())
        async with peer_client() as app.state.peers:
            yield
        waiting.cancel()
        await fleet.stop()

    app = FastAPI(
        title="forecache",
        version=__version__,
        summary="Plans what each cache should hold, and where each location should fetch from.",
        lifespan=lifespan,
        redoc_url=None,
    )
    bodies, app.state.admission = BodyBudget(budgets.bodies), Admission(budgets, fleet.owners)
    app.state.fleet, app.state.fastly_services = fleet, settings.fastly_services
    app.state.calls = CallMetrics(app.state.admission, bodies)
    problems.install(app)
    for routes in (writes, logs, webhooks, reads, views, edges, deployments, tokens, health, page):
        app.include_router(routes.router)
    app.include_router(logs.challenge_router)
    app.add_middleware(InFlight, budget=bodies)
    app.add_middleware(Gate, fleet=fleet, admin_token=settings.admin_token, rate=settings.rate)
    app.add_middleware(Stopwatch, metrics=app.state.calls)
    return app
