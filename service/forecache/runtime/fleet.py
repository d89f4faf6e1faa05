"""The deployments that this process owns: taking them, keeping their leases, and letting them go."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from forecache import limits
from forecache.errors import ForecacheError, InputError, NotFoundError, UnavailableError
from forecache.runtime.journal import Journal
from forecache.runtime.owner import Owner
from forecache.runtime.solver import Solver
from forecache.runtime.warmup import warm_up
from forecache.store.interface import FencedError, Lease, Store

log = logging.getLogger(__name__)

LEASE_SECONDS = 4.0
TICK_SECONDS = 1.0
TAKEOVER_WAIT_SECONDS = 15.0
RETRY_SECONDS = 0.1

Result = TypeVar("Result")


class OwnedElsewhereError(Exception):
    def __init__(self, holder: str):
        self.holder = holder


class Fleet:
    def __init__(self, store: Store, address: str):
        self.store, self.address = store, address
        self.owners: dict[str, Owner] = {}
        self.store_fault: str | None = "the store has not been reached yet"
        self.compiled = asyncio.Event()
        self._solver = Solver()
        self._leases: set[Lease] = set()
        self._taking: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._faults: dict[str, str] = {}
        self._tasks: list[asyncio.Task[None]] = []
        # Renewals have their own thread, so that busy deployments cannot starve them.
        self._renewer = ThreadPoolExecutor(1, "leases")

    def start(self) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64, "worker"))
        self._tasks = [asyncio.create_task(job) for job in (self._keep_leases(), self._adopt_orphans())]

    async def stop(self) -> None:
        """Finish what is waiting, leave a snapshot, and hand each deployment back."""
        keeping, adopting = self._tasks
        adopting.cancel()
        await asyncio.gather(*(self._hand_back(owner) for owner in list(self.owners.values())))
        keeping.cancel()
        self._solver.close()
        self.store.close()

    async def call(self, name: str, action: Callable[[Owner], Awaitable[Result]], *, create: bool = False) -> Result:
        """Run an action on a deployment's owner, waiting out a dead owner's lease if need be."""
        await self.compiled.wait()
        deadline = time.monotonic() + TAKEOVER_WAIT_SECONDS
        while time.monotonic() < deadline:
            try:
                return await action(await self._owner(name, create))
            except (FencedError, OwnedElsewhereError):
                await asyncio.sleep(RETRY_SECONDS)
        raise UnavailableError(f"deployment {name} is owned by another process, which did not hand it over")

    async def delete(self, owner: Owner) -> None:
        lease = owner.journal.lease
        async with self._taking[lease.name]:
            await owner.retire()
            try:
                await asyncio.to_thread(self.store.delete, lease)
            finally:
                self._forget(lease)

    async def _owner(self, name: str, create: bool) -> Owner:
        owner = self.owners.get(name)
        if owner is None or owner.retired:
            try:
                async with self._taking[name]:
                    owner = self.owners.get(name)
                    if owner is None or owner.retired:
                        owner = await self._take(name, create)
            except NotFoundError:
                self._taking.pop(name, None)
                raise
        if not create and owner.journal.config is None:
            raise NotFoundError(f"there is no deployment {name}")
        return owner

    async def _take(self, name: str, create: bool) -> Owner:
        if former := self.owners.get(name):
            await former.retire()
            self._forget(former.journal.lease)
        lease = Lease(name, self.address)
        holder = await asyncio.to_thread(self._acquire, lease, create)
        if holder is None:
            raise NotFoundError(f"there is no deployment {name}")
        if holder != self.address:
            raise OwnedElsewhereError(holder)
        self._leases.add(lease)
        journal = Journal(self.store, lease)
        try:
            await asyncio.to_thread(journal.load)
        except BaseException:
            await self._release(lease)
            raise
        self.owners[name] = Owner(journal, self._solver)
        return self.owners[name]

    def _acquire(self, lease: Lease, create: bool) -> str | None:
        holder = self.store.acquire(lease, LEASE_SECONDS, create=False)
        if holder is None and create:
            if len(self.store.names()) >= limits.DEPLOYMENTS:
                raise InputError(f"the limit of {limits.DEPLOYMENTS} deployments is reached")
            return self.store.acquire(lease, LEASE_SECONDS, create=True)
        return holder

    def _forget(self, lease: Lease) -> None:
        self._leases.discard(lease)
        if lease.name in self.owners and self.owners[lease.name].journal.lease == lease:
            del self.owners[lease.name]

    async def _release(self, lease: Lease) -> None:
        self._forget(lease)
        with suppress(FencedError, UnavailableError):
            await asyncio.to_thread(self.store.release, lease)

    async def _hand_back(self, owner: Owner) -> None:
        async with self._taking[owner.journal.name]:
            await owner.retire()
            with suppress(FencedError, ForecacheError):
                await asyncio.to_thread(owner.journal.snapshot)
            await self._release(owner.journal.lease)

    async def _keep_leases(self) -> None:
        while True:
            try:
                for lease in await asyncio.get_running_loop().run_in_executor(self._renewer, self._renew):
                    owner = self.owners.get(lease.name)
                    if owner and owner.journal.lease == lease:
                        log.warning("deployment %s now belongs to another process", lease.name)
                        owner.retired = True
                    self._forget(lease)
                self.store_fault = None
            except UnavailableError as error:
                if self.store_fault != str(error):
                    log.error("%s", error)
                self.store_fault = str(error)
            await asyncio.sleep(TICK_SECONDS)

    def _renew(self) -> list[Lease]:
        """Returns the leases that are lost."""
        self.store.ping()
        if self.store_fault:
            for warning in self.store.warnings():
                log.warning("%s", warning)
        lost = []
        for lease in list(self._leases):
            try:
                self.store.renew(lease, LEASE_SECONDS)
            except FencedError:
                lost.append(lease)
        return lost

    async def _adopt_orphans(self) -> None:
        """Take each deployment that has no owner, so that its slots close and its figures show."""
        await asyncio.to_thread(warm_up)
        self.compiled.set()
        while True:
            with suppress(UnavailableError):
                for name in await asyncio.to_thread(self.store.names):
                    await self._adopt(name)
            await asyncio.sleep(TICK_SECONDS)

    async def _adopt(self, name: str) -> None:
        try:
            await self._owner(name, False)
        except (OwnedElsewhereError, NotFoundError, UnavailableError, FencedError):
            pass
        except Exception as error:
            if self._faults.get(name) != str(error):
                log.error("deployment %s cannot be opened: %s", name, error)
            self._faults[name] = str(error)
