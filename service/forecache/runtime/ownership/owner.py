"""The one writer of a deployment: it queues calls and the clock's closes, and commits them in groups."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

from forecache import limits
from forecache.control import events
from forecache.control.agents import Standing
from forecache.control.controller import Controller
from forecache.control.intake.receipts import Checked
from forecache.control.views.health import assess
from forecache.errors import BusyError, ForecacheError, NotFoundError
from forecache.runtime.capacity import CapacityEstimate
from forecache.runtime.log_intake import LogIntake
from forecache.runtime.ownership.readers import Readers
from forecache.runtime.ownership.slot_clock import SlotClock
from forecache.runtime.ownership.watch import Watch, agent_command
from forecache.runtime.preview import Preview
from forecache.runtime.scorekeeper import Scorekeeper
from forecache.runtime.solver import Solver
from forecache.runtime.storage.journal import Command, Journal, Receipt
from forecache.store.interface import DivergedError, FencedError

GROUP_BYTES = 4 << 20
RETRY_SECONDS = 1.0
# After this long with nothing to write, figures that the log lacks get an entry of their own.
IDLE_SECONDS = 1.0
# A reader waits this long for a deferred draft, and then takes the plan that was last published.
DRAFT_SECONDS = 2.0
# Each snapshot on its way to the store is a copy in memory, so the process has few at a time.
_SNAPSHOT_TURNS = threading.Semaphore(2)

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
        # Published plans need no lock, so those who ask for them do not queue behind those who wait for it.
        self._readers, self.plan_readers = Readers(), Readers()
        # Views may take seconds, and other reads should not wait for them.
        self.view_readers, self.capacity = Readers(), CapacityEstimate(journal)
        self.scores = Scorekeeper(journal, solver, self._readers)
        self.watch = Watch(journal)
        self.preview = Preview(journal)
        self.logs = LogIntake(journal)
        self.retired = False
        self._queue: deque[Waiting] = deque()
        self._queued_bytes, self._last_fault = 0, ""
        self._wake = asyncio.Event()
        self._clock = SlotClock(journal)
        self._closing: asyncio.Future[Receipt] | None = None
        self._drafting: asyncio.Future[Receipt] | None = None
        self._snapshotting: asyncio.Task[None] | None = None
        self._saving_hour: asyncio.Task[None] | None = None
        self._recheck_asked = self._called_since_idle = False
        self._writer = asyncio.create_task(self._write())

    async def submit(self, command: Command) -> Receipt:
        if self.retired:
            raise FencedError(self.journal.name)
        if len(self._queue) >= limits.QUEUED_CALLS or self._queued_bytes > limits.QUEUED_BYTES:
            raise BusyError(f"the limit of {limits.QUEUED_CALLS} waiting calls, or of their bytes, is reached")
        receipt = asyncio.get_running_loop().create_future()
        self._queue.append((command, receipt))
        self._queued_bytes += command.size
        self._called_since_idle = True
        self.scores.keep_up()
        self._wake.set()
        return await receipt

    async def finish_draft(self) -> None:
        """Have the plan take in all predictions that are stored. It is logged, because fills are timed from it."""
        if self.journal.draft_is_deferred and not self.retired:
            if self._drafting is None or self._drafting.done():
                command, self._drafting = _unheeded(Command(lambda _: Checked(events.Draft())))
                self._queue.append((command, self._drafting))
                self._wake.set()
            await asyncio.wait([self._drafting], timeout=DRAFT_SECONDS)

    async def read(
        self, reader: Callable[[Controller], Result], key: Hashable = None, *, drafts: bool = True
    ) -> Result:
        """Callers that wait with the same `key` share one result. Unless it `drafts`, a deferred draft stays so."""

        def locked() -> Result:
            with self.journal.lock:
                return reader(self.journal.controller)

        if drafts:
            await self.finish_draft()
        return await self._readers.run(key or reader, locked)

    async def view(self, begin: Callable[[Controller], Callable[[], Result]], key: Hashable = None) -> Result:
        """As `read`, but writes wait only for `begin`, and not for the function that it returns."""

        def in_two_parts() -> Result:
            with self.journal.lock:
                finish = begin(self.journal.controller)
            return finish()

        await self.finish_draft()
        return await self.view_readers.run(key or begin, in_two_parts)

    async def figures(self, *, exact: bool = False, fresh: bool = False) -> dict[str, Any]:
        """Unless they must be `fresh` or `exact`, a busy deployment gives those that were last collected."""
        if fresh or exact:
            await self.finish_draft()
            found = await self.scores.figures(exact=exact)
        else:
            found = await self.scores.recent_figures()
        return found | {"edges": self.watch.describe()}

    def vitals(self) -> dict[str, Any]:
        """How this process keeps up with the deployment. Unlike the figures, these depend on the clock."""
        return {
            "plan_age_seconds": time.monotonic() - self.journal.slot_opened,
            "slot_seconds": self._clock.seconds,
            "waiting_calls": len(self._queue),
        }

    def verdict(self, figures: dict[str, Any]) -> dict[str, Any]:
        if (config := self.journal.config) is None:
            raise NotFoundError("the deployment has been deleted")
        return assess(config, figures | self.vitals(), self.journal.trend, time.time())

    def recheck(self) -> None:
        """The store may have gone back: compare it with this process's state soon, and before the next write."""
        # The writer's thread may be about to clear the journal's own flag.
        self._recheck_asked = True
        self._wake.set()

    async def retire(self) -> None:
        """Finish the calls that are waiting, and write no more."""
        self.retired = True
        self._wake.set()
        await self._writer

    async def _write(self) -> None:
        while self._queue or not self.retired:
            if self._recheck_asked:
                self._recheck_asked, self.journal.unsure = False, True
                await self._maintain(self.journal.resync)
            await self._note_silence()
            self._queue_due_close()
            if self._queue:
                await self._commit(self._next_group())
                await self._snapshot_if_due()
            elif not (self.retired or self._recheck_asked):
                await self._rest()
        await asyncio.gather(*filter(None, (self._snapshotting, self._saving_hour)))
        if not self.journal.unsure:
            await self._maintain(self.journal.last_hour.save_last_hour)

    async def _rest(self) -> None:
        """Sleep until there is something to do."""
        journal, chore = self.journal, None
        silence = self.watch.seconds_to_wait()
        wait = min(self._clock.seconds_to_wait(), silence if silence > 0 else RETRY_SECONDS)
        if journal.unsure:
            wait, chore = RETRY_SECONDS, journal.resync
        elif wait > IDLE_SECONDS and self._called_since_idle and journal.has_unlogged_figures():
            wait, chore = IDLE_SECONDS, journal.log_figures
        self._wake.clear()
        try:
            async with asyncio.timeout(None if wait == math.inf else wait):
                await self._wake.wait()
        except TimeoutError:
            if chore:
                self._called_since_idle &= chore != journal.log_figures
                await self._maintain(chore)

    async def _snapshot_if_due(self) -> None:
        """Writes wait while the state is copied, but not while it is stored."""
        if self._snapshotting and not self._snapshotting.done():
            return
        if self.journal.snapshot_is_due() and _SNAPSHOT_TURNS.acquire(blocking=False):
            store = await self._maintain(self.journal.copy_for_snapshot)
            self._snapshotting = asyncio.create_task(self._maintain(store or (lambda: None)))
            self._snapshotting.add_done_callback(lambda _: _SNAPSHOT_TURNS.release())

    async def _note_silence(self) -> None:
        if not (self.retired or self.journal.unsure) and (silent := self.watch.newly_silent()):
            self.journal.log.warning("the agents of %s have fallen silent", ", ".join(silent), extra={"caches": silent})
            self.journal.last_hour.note_silent(self.watch.last_reports())
            await self._commit([_unheeded(agent_command(cache, Standing.SILENT)) for cache in silent])

    def _queue_due_close(self) -> None:
        if self.retired or self.journal.unsure or (self._closing and not self._closing.done()):
            return
        if close := self._clock.due_close():
            command, self._closing = _unheeded(Command(lambda _: Checked(close)))
            place = len(self._queue)
            if self._queue and (close.slots > 1 or self._clock.behind):
                # Slots that are long over close before the calls that wait, though not for ever before a configuration.
                place = int(self._queue[0][0].configures)
            self._queue.insert(place, (command, self._closing))
        self.journal.slots_behind = self._clock.behind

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
        self._save_hour_if_due()

    def _save_hour_if_due(self) -> None:
        """Writes do not wait for it."""
        hour, is_saving = self.journal.last_hour, self._saving_hour and not self._saving_hour.done()
        if hour.is_due() and not (is_saving or self.retired or self.journal.unsure):
            self._saving_hour = asyncio.create_task(self._maintain(hour.save_last_hour))

    async def _maintain(self, chore: Callable[[], Result]) -> Result | None:
        try:
            return await asyncio.to_thread(chore)
        except FencedError:
            self.retired = True
            self._wake.set()
        except (ForecacheError, DivergedError) as error:
            if str(error) != self._last_fault:
                self.journal.log.warning("%s failed: %s", chore.__name__, error)
            self._last_fault = str(error)
        except Exception:
            self.journal.log.exception("%s failed", chore.__name__)
        return None
