"""Keeps one deployment's readers from filling the threads that all deployments share."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from forecache import limits
from forecache.errors import BusyError

# Those who share a result leave one by one, so that the event loop serves other deployments in between. Each pauses
# for this share of the time that it waited, up to a limit, so a quick read is not slowed.
PAUSE_SHARE = 0.25
LONGEST_PAUSE_SECONDS = 0.005

Result = TypeVar("Result")


class Readers:
    """Runs reads one at a time, in a thread. Callers that wait with the same key share one result."""

    def __init__(self) -> None:
        self._turn, self._leaving = asyncio.Lock(), asyncio.Lock()
        self._waiting: dict[Hashable, asyncio.Task[Any]] = {}

    async def run(
        self, key: Hashable, read: Callable[[], Result], *, immutable: bool = False, insist: bool = False
    ) -> Result:
        """A read that has begun may miss a later caller's write, so it is joined only if its input is `immutable`.

        A caller that insists is never refused.
        """
        joins, asked = key in self._waiting, time.monotonic()
        if not joins:
            if len(self._waiting) >= limits.QUEUED_READS and not insist:
                raise BusyError(f"the limit of {limits.QUEUED_READS} waiting reads is reached")
            task = self._waiting[key] = asyncio.create_task(self._in_turn(key, read, immutable))
            # Every caller may have left by the time that it fails.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        result: Result = await asyncio.shield(self._waiting[key])
        if joins:
            pause = min(PAUSE_SHARE * (time.monotonic() - asked), LONGEST_PAUSE_SECONDS)
            async with self._leaving:
                await asyncio.sleep(pause)
        return result

    async def _in_turn(self, key: Hashable, read: Callable[[], Result], immutable: bool) -> Result:
        async with self._turn:
            if not immutable:
                del self._waiting[key]
            try:
                return await asyncio.to_thread(read)
            finally:
                if immutable:
                    del self._waiting[key]
