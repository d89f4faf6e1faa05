"""Keeps a deployment's figures, and its best in hindsight, reasonably fresh."""

import asyncio
import math
import time
from contextlib import suppress
from typing import Any

from forecache.control.views.regret import Hindsight, Position, is_current, pose_hindsight
from forecache.core.scoring.hindsight import Problem
from forecache.errors import BusyError, ForecacheError
from forecache.runtime.ownership.readers import Readers
from forecache.runtime.solver import Solver
from forecache.runtime.storage.journal import Journal

# Between two solves in the background, rest this many times as long as the last one took.
REST = 10
# But no longer than this, or than the solve itself.
LONGEST_REST_SECONDS = 10.0
# A reader waits this long for a refresh, which is enough for one cache and for small networks.
PATIENCE_SECONDS = 0.25
# A scrape waits this long for a busy deployment, and then takes the figures that were last collected.
SCRAPE_SECONDS = 0.5
# While nobody asks, the history of a deployment that is written to gets its regret this often, or if that is slow,
# after this many times as long as it took.
UNASKED_SECONDS = 60.0
UNASKED_REST = 100


class Scorekeeper:
    def __init__(self, journal: Journal, solver: Solver, readers: Readers):
        self._journal, self._solver, self._readers = journal, solver, readers
        self._hindsight: Hindsight | None = None
        self._solving = asyncio.Lock()
        self._background: asyncio.Task[None] | None = None
        self._rest_until = 0.0
        self._keeping_up: asyncio.Task[None] | None = None
        self._due = time.monotonic() + UNASKED_SECONDS

    async def figures(self, *, exact: bool = False) -> dict[str, Any]:
        if exact:
            await self._refresh()
        elif task := self._refresh_soon():
            await asyncio.wait([task], timeout=PATIENCE_SECONDS)
        return await self._readers.run("figures", self._collect)

    async def recent_figures(self) -> dict[str, Any]:
        with suppress(TimeoutError, BusyError):
            async with asyncio.timeout(SCRAPE_SECONDS):
                await self.figures()
        return self._journal.figures

    def keep_up(self) -> None:
        if time.monotonic() >= self._due:
            self._due = math.inf
            self._keeping_up = asyncio.create_task(self._collect_unasked())

    async def _collect_unasked(self) -> None:
        started = time.monotonic()
        with suppress(ForecacheError):
            if task := self._refresh_soon():
                await task
            await self._readers.run("figures", self._collect)
        self._due = time.monotonic() + max(UNASKED_SECONDS, UNASKED_REST * (time.monotonic() - started))

    def _refresh_soon(self) -> asyncio.Task[None] | None:
        if self._background and not self._background.done():
            return None
        if time.monotonic() < self._rest_until or is_current(self._hindsight, self._journal.controller.state):
            return None
        self._background = asyncio.create_task(self._refresh_quietly())
        return self._background

    async def _refresh_quietly(self) -> None:
        started = time.monotonic()
        try:
            await self._refresh()
        except Exception as error:
            self._journal.log.warning("no best in hindsight: %s", error)
        if (took := time.monotonic() - started) > PATIENCE_SECONDS / 10:
            self._rest_until = time.monotonic() + min(REST * took, max(LONGEST_REST_SECONDS, took))

    async def _refresh(self) -> None:
        async with self._solving:
            if posed := await self._readers.run("hindsight", self._pose):
                when, problem = posed
                self._hindsight = Hindsight(when, await self._solver.solve(problem))

    def _pose(self) -> tuple[Position, Problem] | None:
        with self._journal.lock:
            state = self._journal.controller.state
            return None if is_current(self._hindsight, state) else pose_hindsight(state)

    def _collect(self) -> dict[str, Any]:
        with self._journal.lock:
            return self._journal.collect_figures(self._hindsight)
