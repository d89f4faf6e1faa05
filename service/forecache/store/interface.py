"""What a store promises.

Each deployment has a log, some named blobs, and at most one owner. Every write carries the owner's lease,
and the store itself refuses a lease that another has replaced. A store that cannot be reached, or is full,
raises `UnavailableError`; a write that did so may or may not have happened.
"""

import secrets
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

FULL_SECONDS = 5.0


class FencedError(Exception):
    """The lease is no longer the deployment's."""


class DivergedError(Exception):
    """The log does not end where the writer thinks it does."""


@dataclass(frozen=True)
class Lease:
    name: str
    # The address at which other replicas reach the owner.
    holder: str
    token: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)


class Position(NamedTuple):
    """A place in a log. The digest covers all entries up to it: after a failover a number alone can lie."""

    sequence: int = 0
    digest: str = ""


class Entry(NamedTuple):
    position: Position
    data: bytes


class Renewal(NamedTuple):
    fenced: list[Lease]
    # The leases under which the store has lost a write that it had acknowledged.
    gone_back: list[Lease]


class Store(Protocol):
    def names(self) -> list[str]:
        """The deployments that have a log."""

    def acquire(self, lease: Lease, seconds: float, *, create: bool) -> str | None:
        """Try to become the owner. Returns the owner's address, or None if there is no such deployment.

        A lease in the caller's own name is taken over at once: only one process can listen at an address.
        """

    def renew(self, leases: Sequence[Lease], seconds: float) -> Renewal:
        """All in one round trip. A lease that the store has forgotten, and not replaced, is put back."""

    def release(self, lease: Lease) -> None: ...

    def head(self, name: str) -> Position: ...

    def append(self, lease: Lease, after: Position, entries: Sequence[Entry]) -> None:
        """Append all the entries or none. Repeating the last append changes nothing."""

    def replace_log(self, lease: Lease, last: Entry) -> None:
        """Make this the log's only entry."""

    def read(self, name: str, after: int, count: int) -> list[Entry]: ...

    def trim(self, lease: Lease, through: int) -> None: ...

    def put_blob(self, lease: Lease, key: str, data: bytes) -> None: ...

    def get_blob(self, name: str, key: str) -> bytes | None: ...

    def blob_keys(self, name: str) -> list[str]: ...

    def drop_blobs(self, lease: Lease, keys: Sequence[str]) -> None: ...

    def delete(self, lease: Lease) -> None: ...

    def holder(self, name: str) -> str | None:
        """The address of the owner, if its lease has not run out."""

    def attend(self, address: str, seconds: float) -> list[str]:
        """Say for how long a replica can be taken to be alive. Returns all those that are."""

    def add_tombstone(self, tombstone: str) -> None:
        """Have every replica remember that something is gone, in case the store goes back."""

    def tombstones(self) -> Collection[str]:
        """As of the last `attend`, with no I/O. It is the same object until they change."""

    def has_room(self) -> bool:
        """False while writes are refused, and for `FULL_SECONDS` after, so that a nearly full store does not flap."""

    def warnings(self) -> list[str]:
        """Settings under which the store can lose what it has acknowledged."""

    def close(self) -> None: ...
