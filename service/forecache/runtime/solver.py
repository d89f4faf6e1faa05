"""Solves for the best in hindsight in another process, so that no request waits behind a solver."""

import asyncio
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from forecache.core.scoring.hindsight import Best, Problem, solve
from forecache.errors import UnavailableError


class Solver:
    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    async def solve(self, problem: Problem) -> Best:
        if problem.has_closed_form:
            return await asyncio.to_thread(solve, problem)
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_parent)
        try:
            return await asyncio.wrap_future(self._pool.submit(solve, problem))
        except BrokenProcessPool:
            self._pool = None
            raise UnavailableError("the solver's process ended; the next call starts another") from None

    def close(self) -> None:
        if self._pool:
            for child in multiprocessing.active_children():
                child.kill()
            self._pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Yield the processor to the service, and end with it, even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    threading.Thread(target=watch, daemon=True).start()
