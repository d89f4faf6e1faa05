"""This process's leases, its place among the replicas, and whether the store answers."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import xxhash

from forecache import limits
from forecache.errors import InputError, UnavailableError
from forecache.runtime.diagnostics import log_about
from forecache.store.interface import FencedError, Lease, Store

log = logging.getLogger(__name__)

LEASE_SECONDS = 4.0
TICK_SECONDS = 1.0
CLOCK_JUMP_SECONDS = 5.0


class Leases:
    """All times here are monotonic, and the store times the leases itself, so no two clocks are compared."""

    def __init__(self, store: Store, address: str, on_gone_back: Callable[[Lease], None]):
        """`on_gone_back` is called in another thread, when the store has lost a write made under that lease."""
        self.store, self.address, self._on_gone_back = store, address, on_gone_back
        self.store_full = False
        self.store_fault: str | None = "the store has not been reached yet"
        # Whether to tell the other replicas that this one can take deployments.
        self.offering = False
        self._replicas: list[str] = []
        self._expiry: dict[Lease, float] = {}
        self._clock_offset = time.time() - time.monotonic()
        # Renewals have their own thread, so that busy deployments cannot starve them.
        self._thread = ThreadPoolExecutor(1, "leases")

    def preferred(self, name: str) -> str:
        """The replica that should own a deployment: a rendezvous hash over those that are alive."""
        replicas = {*self._replicas, self.address} if self.offering else set(self._replicas) - {self.address}
        return max(replicas, key=lambda at: xxhash.xxh3_64_intdigest(f"{name} {at}".encode()), default=self.address)

    def check_room(self) -> None:
        if len(self.store.names()) >= limits.DEPLOYMENTS:
            raise InputError(f"the limit of {limits.DEPLOYMENTS} deployments is reached")

    def acquire(self, lease: Lease, create: bool) -> str | None:
        asked = time.monotonic()
        holder = self.store.acquire(lease, LEASE_SECONDS, create=False)
        if holder is None and create:
            self.check_room()
            holder = self.store.acquire(lease, LEASE_SECONDS, create=True)
        if holder == self.address:
            self._expiry[lease] = asked + LEASE_SECONDS
        return holder

    async def holds(self, lease: Lease) -> bool:
        """After a pause, ask the store. While that is down nobody else can have taken over either."""
        if lease in self._expiry and time.monotonic() > self._expiry[lease] and not self.store_fault:
            with suppress(UnavailableError):
                await asyncio.to_thread(self._renew, [lease])
        return lease in self._expiry

    def is_current(self, lease: Lease) -> bool:
        return time.monotonic() <= self._expiry.get(lease, 0.0)

    def drop(self, lease: Lease) -> None:
        self._expiry.pop(lease, None)

    async def release(self, lease: Lease) -> None:
        self.drop(lease)
        with suppress(FencedError, UnavailableError):
            await asyncio.to_thread(self.store.release, lease)

    async def tick(self) -> None:
        self._watch_clock()
        try:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._renew_all)
            self.store_fault = None
        except UnavailableError as error:
            if self.store_fault != str(error):
                log.error("%s", error)
            self.store_fault = str(error)

    def _renew_all(self) -> None:
        self._replicas = self.store.attend(self.address, LEASE_SECONDS if self.offering else 0)
        if self.store_fault:
            log.info("the store answers")
            for warning in self.store.warnings():
                log.warning("%s", warning)
        self._renew(list(self._expiry))
        was_full, self.store_full = self.store_full, not self.store.has_room()
        if self.store_full and not was_full:
            log.error("the store is full, and refuses writes")
        elif was_full and not self.store_full:
            log.info("the store has room again")

    def _renew(self, leases: list[Lease]) -> None:
        asked = time.monotonic()
        fenced, gone_back = self.store.renew(leases, LEASE_SECONDS)
        for lease in fenced:
            if self._expiry.pop(lease, None):
                log_about(lease.name).warning("this process has lost its lease, and gives the deployment up")
        for lease in leases:
            if lease in self._expiry:
                self._expiry[lease] = asked + LEASE_SECONDS
        for lease in gone_back:
            self._on_gone_back(lease)

    def _watch_clock(self) -> None:
        offset = time.time() - time.monotonic()
        if abs(offset - self._clock_offset) > CLOCK_JUMP_SECONDS:
            log.warning(
                "the machine's clock jumped by %+.0f seconds; slots and leases keep their length",
                offset - self._clock_offset,
            )
        self._clock_offset = offset
