"""The client for asyncio."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from typing import Any, Self

import httpx

from forecache_client.base import BaseClient
from forecache_client.core.batches import Batch
from forecache_client.core.calls import Call, Reply, availability_body
from forecache_client.core.errors import ForecacheError
from forecache_client.core.plans import Plan


class AsyncClient(BaseClient):
    """Its tasks run in the first event loop that uses it, until that closes. Any thread may record."""

    _http: httpx.AsyncClient | None
    _tasks: list[asyncio.Task[None]]

    async def call(
        self,
        method: str,
        route: str,
        body: Any = None,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        attempts: int = 3,
    ) -> Any:
        """Calls a route under the deployment now, and returns the reply's JSON. Raises `ForecacheError`."""
        self._keep_running()
        call = Call.of(method, route, body, query, headers)
        for failures in count(1):
            try:
                return (await self._exchange(call)).document
            except ForecacheError as error:
                await asyncio.sleep(self._pause_before_retry(error, failures, attempts))

    async def availability(self, objects: Iterable[str | int], location: str | None = None) -> dict[str, float]:
        """The share of each object, or of a title's opening, that would hit now. One try; raises `ForecacheError`."""
        return (await self.call("POST", "availability", availability_body(objects, location), attempts=1))["cached"]

    async def refresh_plan(self, *, upcoming: bool = False) -> Plan:
        """Fetches the plan now, or with `upcoming` the next slot's. Raises `ForecacheError`."""
        self._keep_running()
        mirror = self._upcoming if upcoming else self._current
        async with self._fetching:
            return mirror.apply(await self._exchange(mirror.call()))

    async def flush(self, timeout: float = 10.0) -> bool:
        """True once the service has acknowledged every row buffered so far.

        False if the time runs out, which keeps the rows; or if a batch was lost since a flush last ran to its end.
        """
        mark = self._start_flush()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not self._has_passed(mark):
                    await self._progress.wait()
        return self._finish_flush(mark)

    async def close(self, timeout: float = 10.0) -> bool:
        """Flushes, and then drops whatever is left. Returns what the flush did."""
        self._stop_recording()
        try:
            return await self.flush(timeout)
        finally:
            self._abandon()
            self._tell_progress()
            tasks, http, self._tasks, self._http = self._tasks, self._http, [], None
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if http:
                await http.aclose()

    async def __aenter__(self) -> Self:
        self._keep_running()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._move_to(None)

    def _move_to(self, loop: asyncio.AbstractEventLoop | None) -> None:
        self._http = None
        self._connecting, self._fetching = asyncio.Lock(), asyncio.Lock()
        self._news, self._progress = asyncio.Event(), asyncio.Event()
        self._tasks = []
        self._loop = loop

    def _keep_running(self) -> None:
        if self._closed or (self._loop and not self._loop.is_closed()):
            return
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            return
        self._move_to(loop)
        self._tasks.append(loop.create_task(self._send_batches()))
        if self._follows_plan:
            self._tasks.append(loop.create_task(self._follow_plan()))

    def _wake_sender(self) -> None:
        if self._loop:
            # A loop that has closed leaves the rows to the next one.
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._news.set)

    def _tell_progress(self) -> None:
        self._progress.set()
        self._progress.clear()

    async def _send_batches(self) -> None:
        while not self._closed:
            self._news.clear()
            batch_or_wait = self._next_batch()
            if not isinstance(batch_or_wait, Batch):
                with suppress(TimeoutError):
                    async with asyncio.timeout(batch_or_wait):
                        await self._news.wait()
                continue
            try:
                self._settle(batch_or_wait, await self._exchange(batch_or_wait.call))
            except ForecacheError as error:
                self._settle(batch_or_wait, error)
            self._tell_progress()

    async def _follow_plan(self) -> None:
        failures = 0
        while not self._closed:
            try:
                await self.refresh_plan()
                failures, pause = 0, self.settings.plan_seconds
            except ForecacheError as error:
                failures += 1
                pause = self._pause_after_plan_failure(error, failures)
            await asyncio.sleep(pause)

    async def _exchange(self, call: Call) -> Reply:
        self._check_open()
        try:
            async with self._connecting:
                # In a thread, because loading certificates would stall the loop.
                http = self._http or await asyncio.to_thread(lambda: httpx.AsyncClient(**self._endpoint.http_options))
                self._http = http
            response = await http.request(**self._endpoint.request(call))
        except Exception as error:
            # Not httpx's errors alone: whatever a transport raises, the background tasks must live on.
            raise self._endpoint.unreachable(call, error) from error
        return self._endpoint.reply(call, response)
