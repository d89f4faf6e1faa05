"""The one writer of a deployment: it queues calls and the clock's closes, and commits them in groups."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from forecache import limits
from forecache.control.agents import Standing
from forecache.control.controller import Controller
from forecache.control.receipts import Checked
from forecache.errors import BusyError, ForecacheError
from forecache.runtime.journal import Command, Journal, Receipt
from forecache.runtime.log_intake import LogIntake
from forecache.runtime.preview import Preview
from forecache.runtime.scorekeeper import Scorekeeper
from forecache.runtime.slot_clock import SlotClock
from forecache.runtime.solver import Solver
from forecache.runtime.watch import Watch, agent_command
from forecache.store.interface import DivergedError, FencedError

GROUP_BYTES = 4 << 20
IDLE_SECONDS = 1.0

Result = TypeVar("Result")
Waiting = tuple[Command, asyncio.Future[Receipt]]


def _unheeded(command: Command) -> Waiting:
    """Nobody waits for its receipt, so a failure is read here. The store's fault is logged elsewhere."""
    receipt = asyncio.get_running_loop().create_future()
    receipt.add_done_callback(asyncio.Future.exception)
    return command, receipt


class Owner:
    """Once it has `retired`, every call raises `FencedError`, and the caller looks for the owner again."""

    def __init__(self, journal: Journal, solver: Solver):
        self.journal = journal
        self.scores = Scorekeeper(journal, solver)
        self.watch = Watch(journal)
        self.preview = Preview(journal)
        self.logs = LogIntake(journal)
        self.retired = False
        self._queue: deque[Waiting] = deque()
        self._queued_bytes, self._last_fault = 0, ""
        self._wake = asyncio.Event()
        self._clock = SlotClock(journal)
        self._closing: asyncio.Future[Receipt] | None = None
        self._writer = asyncio.create_task(self._write())

    async def submit(self, command: Command) -> Receipt:
        if self.retired:
            raise FencedError(self.journal.name)
        if len(self._queue) >= limits.QUEUED_CALLS or self._queued_bytes > limits.QUEUED_BYTES:
            raise BusyError(f"the limit of {limits.QUEUED_CALLS} waiting calls, or of their bytes, is reached")
        receipt = asyncio.get_running_loop().create_future()
        self._queue.append((command, receipt))
        self._queued_bytes += command.size
        self._wake.set()
        return await receipt

    async def read(self, reader: Callable[[Controller], Result]) -> Result:
        def locked() -> Result:
            with self.journal.lock:
                return reader(self.journal.controller)

        return await asyncio.to_thread(locked)

    async def figures(self, *, exact: bool = False) -> dict[str, Any]:
        return await self.scores.figures(exact=exact) | {"edges": self.watch.describe()}

    def vitals(self) -> dict[str, Any]:
        """How this process keeps up with the deployment. Unlike the figures, these depend on the clock."""
        return {
            "plan_age_seconds": time.monotonic() - self.journal.slot_opened,
            "slot_seconds": self._clock.seconds,
            "waiting_calls": len(self._queue),
        }

    def recheck(self) -> None:
        """The store may have gone back: compare it with this process's state soon, and before the next write."""
        self.journal.unsure = True
        self._wake.set()

    async def retire(self) -> None:
        """Finish the calls that are waiting, and write no more."""
        self.retired = True
        self._wake.set()
        await self._writer

    async def _write(self) -> None:
        while self._queue or not self.retired:
            await self._note_silence()
            self._queue_due_close()
            if self._queue:
                await self._commit(self._next_group())
                if self.journal.snapshot_is_due():
                    await self._maintain(self.journal.snapshot)
            else:
                await self._rest()

    async def _rest(self) -> None:
        """Wait for a call or for the slot's end. With time to spare, or the store in doubt, check the store."""
        wait = math.inf if self.journal.unsure else self._clock.seconds_to_wait()
        self._wake.clear()
        try:
            async with asyncio.timeout(min(wait, IDLE_SECONDS)):
                await self._wake.wait()
        except TimeoutError:
            if wait > IDLE_SECONDS:
                await self._maintain(self.journal.idle)

    async def _note_silence(self) -> None:
        if not (self.retired or self.journal.unsure) and (silent := self.watch.newly_silent()):
            self.journal.log.warning("the agents of %s have fallen silent", ", ".join(silent), extra={"caches": silent})
            await self._commit([_unheeded(agent_command(cache, Standing.SILENT)) for cache in silent])

    def _queue_due_close(self) -> None:
        if self.retired or self.journal.unsure or (self._closing and not self._closing.done()):
            return
        if close := self._clock.due_close():
            command, self._closing = _unheeded(Command(lambda _: Checked(close)))
            self._queue.append((command, self._closing))

    def _next_group(self) -> list[Waiting]:
        group: list[Waiting] = []
        keys, size = set(), 0
        while self._queue and size < GROUP_BYTES:
            command = self._queue[0][0]
            if group and (command.configures or group[0][0].configures or command.key in keys):
                break
            group.append(self._queue.popleft())
            size += command.size
            if command.key is not None:
                keys.add(command.key)
        self._queued_bytes -= size
        return group

    async def _commit(self, group: list[Waiting]) -> None:
        outcomes: list[Any]
        try:
            outcomes = await asyncio.to_thread(self.journal.commit, [command for command, _ in group])
        except Exception as error:
            self.retired |= isinstance(error, FencedError)
            outcomes = [error] * len(group)
        for (_, receipt), outcome in zip(group, outcomes, strict=True):
            with suppress(asyncio.InvalidStateError):
                if isinstance(outcome, Exception):
                    receipt.set_exception(outcome)
                else:
                    receipt.set_result(outcome)

    async def _maintain(self, chore: Callable[[], None]) -> None:
        try:
            await asyncio.to_thread(chore)
        except FencedError:
            self.retired = True
        except (ForecacheError, DivergedError) as error:
            if str(error) != self._last_fault:
                self.journal.log.warning("%s failed: %s", chore.__name__, error)
            self._last_fault = str(error)
        except Exception:
            self.journal.log.exception("%s failed", chore.__name__)
