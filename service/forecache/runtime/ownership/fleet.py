"""The deployments that this process owns: finding each one's owner, taking it, and letting it go."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from weakref import WeakValueDictionary

from forecache.errors import ForecacheError, NotFoundError, UnavailableError, UnreadableStateError
from forecache.runtime import tokens
from forecache.runtime.diagnostics import log_about
from forecache.runtime.ownership.leases import TICK_SECONDS, Leases
from forecache.runtime.ownership.owner import Owner
from forecache.runtime.ownership.quarantine import Quarantine
from forecache.runtime.solver import Solver
from forecache.runtime.storage.journal import Journal
from forecache.runtime.storage.stored_map import read_map
from forecache.runtime.warmup import warm_up_for_defaults
from forecache.store.interface import DivergedError, FencedError, Lease, Store

log = logging.getLogger(__name__)


class OwnedElsewhereError(Exception):
    def __init__(self, holder: str):
        self.holder = holder


class Fleet:
    def __init__(self, store: Store, address: str):
        self.store, self.address = store, address
        self.leases = Leases(store, address, self._note_gone_back)
        self.quarantine = Quarantine(store)
        self.owners: dict[str, Owner] = {}
        # The deployments in the store, whoever owns them, when it last answered.
        self.stored: list[str] = []
        self.compiled = asyncio.Event()
        self._solver = Solver()
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        # What was last known of other replicas' deployments, for when the store is down.
        self._holders: dict[str, str] = {}
        self._grants: dict[str, tokens.Grants] = {}
        self._faults: dict[str, str] = {}
        self._tombstones: Collection[str] = ()
        self._tasks: list[asyncio.Task[None]] = []

    def start(self) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64, "worker"))
        self._tasks = [asyncio.create_task(job) for job in (self._keep(), self._tend())]

    async def stop(self) -> None:
        """Finish what is waiting, leave a snapshot, and hand each deployment back."""
        keeping, tending = self._tasks
        tending.cancel()
        self.leases.offering = False
        await self.leases.tick()
        await asyncio.gather(*(self._hand_back(owner) for owner in list(self.owners.values())))
        keeping.cancel()
        self._solver.close()
        self.store.close()

    async def owner(self, name: str, *, create: bool = False, insist: bool = False) -> Owner:
        """The deployment's owner, if that is or can become this process; else `OwnedElsewhereError`.

        One without an owner is left to its preferred replica, unless the caller insists.
        """
        await self.compiled.wait()
        owner = await self._serving(name)
        if owner is None:
            async with self._turn(name):
                owner = await self._serving(name) or await self._take(name, create, insist)
        if not create and owner.journal.config is None:
            raise NotFoundError(f"there is no deployment {name}")
        return owner

    async def grants(self, name: str) -> tokens.Grants:
        """The owner's are always current, and a forwarded call is checked again there."""
        if owner := await self._serving(name):
            self._heed_tombstones()
            return owner.journal.grants.entries
        try:
            found = await asyncio.to_thread(read_map, self.store, name, tokens.BLOB, tokens.Grants)
        except UnavailableError:
            if name not in self._grants:
                raise
            found = self._grants[name]
        if found or name in self._grants:
            self._grants[name] = found
        return tokens.unrevoked(name, found, self.store.tombstones())

    async def delete(self, owner: Owner) -> None:
        """If the store refuses, the owner goes on as before."""
        async with self._turn(owner.journal.name):
            await self._erase(owner.journal.lease)
            await owner.retire()

    async def delete_unopened(self, name: str) -> None:
        """One that is damaged or quarantined."""
        async with self._turn(name), self._borrow(name) as lease:
            await self._erase(lease)

    async def delete_remains(self, name: str) -> bool:
        """Remove what a killed import has left. False if there is nothing."""
        async with self._turn(name):
            if not await asyncio.to_thread(self.store.blob_keys, name):
                return False
            async with self._borrow(name, create=True) as lease:
                if (await asyncio.to_thread(self.store.head, name)).sequence:
                    return False
                await self._erase(lease)
            return True

    async def let_out(self, name: str) -> None:
        async with self._turn(name), self._borrow(name) as lease:
            await asyncio.to_thread(self.quarantine.let_out, lease)

    @asynccontextmanager
    async def _borrow(self, name: str, *, create: bool = False) -> AsyncIterator[Lease]:
        lease = Lease(name, self.address)
        if (holder := await asyncio.to_thread(self.leases.acquire, lease, create)) != self.address:
            raise UnavailableError(f"deployment {name} is held by {holder or 'another replica'}; try again shortly")
        try:
            yield lease
        finally:
            await self.leases.release(lease)

    def _note_gone_back(self, lease: Lease) -> None:
        if (owner := self.owners.get(lease.name)) and owner.journal.lease == lease:
            owner.journal.write_back.due = True

    def _heed_tombstones(self) -> None:
        if (tombstones := self.store.tombstones()) is not self._tombstones:
            self._tombstones = tombstones
            for owner in self.owners.values():
                self._drop_revoked(owner.journal)

    def _drop_revoked(self, journal: Journal) -> None:
        grants = tokens.unrevoked(journal.name, journal.grants.entries, self.store.tombstones())
        if len(grants) < len(journal.grants.entries):
            journal.grants.entries, journal.write_back.due = grants, True

    async def _keep(self) -> None:
        """Renew the leases, and have owners write back what the store has lost, until that is done."""
        while True:
            await self.leases.tick()
            self._heed_tombstones()
            for owner in self.owners.values():
                if owner.journal.write_back.due:
                    owner.recheck()
            await asyncio.sleep(TICK_SECONDS)

    def _turn(self, name: str) -> asyncio.Lock:
        return self._turns.setdefault(name, asyncio.Lock())

    async def _serving(self, name: str) -> Owner | None:
        owner = self.owners.get(name)
        return owner if owner and not owner.retired and await self.leases.holds(owner.journal.lease) else None

    async def _take(self, name: str, create: bool, insist: bool) -> Owner:
        if former := self.owners.pop(name, None):
            await former.retire()
            self.leases.drop(former.journal.lease)
        lease, preferred = Lease(name, self.address), self.leases.preferred(name)
        try:
            if insist or preferred == self.address:
                holder = await asyncio.to_thread(self.leases.acquire, lease, create)
            else:
                holder = await asyncio.to_thread(self._locate, name, preferred, create)
        except UnavailableError:
            if name in self._holders:
                raise OwnedElsewhereError(self._holders[name]) from None
            raise
        self._holders.pop(name, None)
        if holder is None:
            raise NotFoundError(f"there is no deployment {name}")
        if holder != self.address:
            self._holders[name] = holder
            raise OwnedElsewhereError(holder)
        journal = Journal(self.store, lease)
        try:
            if create:
                await asyncio.to_thread(self._clear_remains, lease)
            await self.quarantine.load(journal)
        except BaseException:
            await self.leases.release(lease)
            raise
        self._drop_revoked(journal)
        self.owners[name] = Owner(journal, self._solver)
        journal.log.info("this replica owns it, from entry %d of its log", journal.position.sequence)
        return self.owners[name]

    def _clear_remains(self, lease: Lease) -> None:
        """A new deployment must not inherit the tokens and snapshots of an import that was killed."""
        if not self.store.head(lease.name).sequence and (keys := self.store.blob_keys(lease.name)):
            self.store.drop_blobs(lease, keys)

    def _locate(self, name: str, preferred: str, create: bool) -> str | None:
        holder = self.store.holder(name)
        if holder and holder != self.address:
            return holder
        if holder:
            # The lease is that of this address's former process, and nobody else can end it early.
            self.store.acquire(lease := Lease(name, self.address), 1, create=False)
            with suppress(FencedError):
                self.store.release(lease)
        return preferred if create or self.store.head(name).sequence else None

    async def _erase(self, lease: Lease) -> None:
        await self.quarantine.end_watch(lease.name)
        await asyncio.to_thread(self.store.delete, lease)
        self.owners.pop(lease.name, None)
        self.leases.drop(lease)
        self.quarantine.since.pop(lease.name, None)
        log_about(lease.name).info("deleted")

    async def _hand_back(self, owner: Owner) -> None:
        async with self._turn(owner.journal.name):
            if self.owners.get(owner.journal.name) is owner:
                await owner.retire()
                await self.quarantine.end_watch(owner.journal.name)
                with suppress(FencedError, DivergedError, ForecacheError):
                    if owner.journal.write_back.due:
                        await asyncio.to_thread(owner.journal.resync)
                    await asyncio.to_thread(owner.journal.snapshot)
                del self.owners[owner.journal.name]
                await self.leases.release(owner.journal.lease)
                owner.journal.log.info("this replica has handed it back")

    async def _tend(self) -> None:
        """Take the deployments that should be here, so that their slots close; and pass on those that should not."""
        try:
            await asyncio.to_thread(warm_up_for_defaults)
        except Exception:
            log.exception("the step could not be compiled, so the service will not become ready")
            return
        self.leases.offering = True
        await self.leases.tick()
        self.compiled.set()
        while True:
            with suppress(UnavailableError):
                names = self.stored = await asyncio.to_thread(self.store.names)
                for known in (self._holders, self._grants, self._faults, self.quarantine.since):
                    for name in known.keys() - set(names):
                        del known[name]
                for name in {*names, *self.owners}:
                    if not self._is_settled(name):
                        await self._tend_one(name)
            await asyncio.sleep(TICK_SECONDS)

    def _is_settled(self, name: str) -> bool:
        owner = self.owners.get(name)
        if self.leases.preferred(name) != self.address:
            self.quarantine.since.pop(name, None)
            return owner is None
        return owner is not None and not owner.retired and self.leases.is_current(owner.journal.lease)

    async def _tend_one(self, name: str) -> None:
        try:
            if self.leases.preferred(name) == self.address:
                await self.owner(name)
            elif name in self.owners and not self.leases.store_fault:
                await self._hand_back(self.owners[name])
        except (OwnedElsewhereError, NotFoundError, UnavailableError, FencedError):
            pass
        except Exception as error:
            if self._faults.get(name) != str(error):
                expected = isinstance(error, UnreadableStateError)
                log_about(name).error("cannot be opened: %s", error, exc_info=not expected)
            self._faults[name] = str(error)
