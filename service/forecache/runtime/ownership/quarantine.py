"""Keeps a deployment that kills its process from killing the next one too.

A mark is stored before a deployment loads, and removed afterwards, so a mark that is found tells of a death. Memory
that was swelling points at the deployment at once. Any other death may be an ordinary kill, and has to recur.
"""

import asyncio
import mmap
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from forecache.errors import UnavailableError, UnreadableStateError
from forecache.runtime.storage import records
from forecache.runtime.storage.journal import Journal
from forecache.store.interface import FencedError, Lease, Store

BLOB = "loading"
DEATHS = 3
SWELLING_BYTES = 512 << 20
# A deployment whose loading took this much memory is watched for a while longer.
LARGE_BYTES = 64 << 20
WATCH_SECONDS = 15.0
POLL_SECONDS = 0.02
RETRY_SECONDS = 300.0


class QuarantinedError(UnreadableStateError):
    def __init__(self, name: str):
        super().__init__(
            f"deployment {name} is quarantined, because the service died while loading it. Export or delete it, "
            f"or give the service more memory and let it out with DELETE /v1/deployments/{name}/quarantine"
        )


class Mark(msgspec.Struct):
    deaths: int = 0
    swelling: bool = False


def resident_bytes() -> int:
    """0 where the system does not say."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    return 0


class Quarantine:
    def __init__(self, store: Store):
        self._store = store
        # The quarantined deployments, each with when this process first refused it.
        self.since: dict[str, float] = {}
        self._watches: dict[str, tuple[asyncio.Task[None], asyncio.Event]] = {}

    async def load(self, journal: Journal) -> None:
        await self.end_watch(journal.name)
        mark = await asyncio.to_thread(self._admit, journal.lease)
        before, over = resident_bytes(), asyncio.Event()
        self._watches[journal.name] = asyncio.create_task(self._watch(journal.lease, mark, before, over)), over
        try:
            await asyncio.to_thread(journal.load)
        except BaseException:
            await self.end_watch(journal.name)
            raise
        if resident_bytes() - before < LARGE_BYTES:
            await self.end_watch(journal.name)
        else:
            asyncio.get_running_loop().call_later(WATCH_SECONDS, over.set)

    async def end_watch(self, name: str) -> None:
        if watch := self._watches.pop(name, None):
            task, over = watch
            over.set()
            await task

    def let_out(self, lease: Lease) -> None:
        self._store.drop_blobs(lease, [BLOB])
        self.since.pop(lease.name, None)

    def _admit(self, lease: Lease) -> Mark:
        stored = self._store.get_blob(lease.name, BLOB)
        found = records.unpack(stored, Mark) if stored else Mark()
        excess = found.deaths - (1 if found.swelling else DEATHS)
        if excess >= 0:
            waited = time.monotonic() - self.since.setdefault(lease.name, time.monotonic())
            # It is tried once more by itself, in case it was innocent.
            if excess or waited < RETRY_SECONDS:
                raise QuarantinedError(lease.name)
        self.since.pop(lease.name, None)
        mark = Mark(found.deaths + 1, found.swelling)
        self._put(lease, mark)
        return mark

    async def _watch(self, lease: Lease, mark: Mark, before: int, over: asyncio.Event) -> None:
        while not over.is_set():
            if not mark.swelling and resident_bytes() - before >= SWELLING_BYTES:
                mark.swelling = True
                await asyncio.to_thread(self._put, lease, mark)
            with suppress(TimeoutError):
                await asyncio.wait_for(over.wait(), POLL_SECONDS)
        with suppress(UnavailableError, FencedError):
            await asyncio.to_thread(self.let_out, lease)

    def _put(self, lease: Lease, mark: Mark) -> None:
        # A full store must still open its deployments.
        with suppress(UnavailableError, FencedError):
            self._store.put_blob(lease, BLOB, records.pack(mark))
