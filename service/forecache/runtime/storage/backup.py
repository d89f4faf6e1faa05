"""A deployment as one file: its blobs and its log, exactly as they are stored.

The file is a series of frames, each its length in eight bytes and then a record. The last has a checksum of the others.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import msgspec
import xxhash

from forecache.errors import ConflictError, InputError, NotFoundError, UnavailableError, UnreadableStateError
from forecache.runtime.ownership import quarantine
from forecache.runtime.ownership.leases import LEASE_SECONDS, TICK_SECONDS
from forecache.runtime.storage import records, snapshots
from forecache.runtime.storage.image import ENTRIES_PER_READ
from forecache.store.interface import Entry, FencedError, Lease, Position, Store

MAGIC = b"forecache backup\n"
LENGTH_BYTES = 8
LARGEST_FRAME = 1 << 30
ATTEMPTS = 10
IMPORTER = "an import"


class Frame(msgspec.Struct, omit_defaults=True):
    name: str | None = None
    blob: tuple[str, bytes] | None = None
    entry: Entry | None = None
    checksum: str | None = None


def export(store: Store, name: str, file: IO[bytes]) -> None:
    """The service may go on meanwhile. If it trims the log under the reader, the file is written again."""
    for _ in range(ATTEMPTS):
        before, head = snapshots.sequences(store, name), store.head(name)
        if not head.sequence:
            raise NotFoundError(f"there is no deployment {name}")
        file.seek(0)
        file.truncate()
        file.write(MAGIC)
        checksum, whole = xxhash.xxh3_128(), False
        for frame in _frames(store, name, before, head):
            checksum.update(_write(file, frame))
            whole = frame.entry is not None and frame.entry.position == head
        if whole and snapshots.sequences(store, name) == before:
            _write(file, Frame(checksum=checksum.hexdigest()))
            return
    raise UnavailableError(f"deployment {name} kept changing its snapshots during the export; try again")


def _write(file: IO[bytes], frame: Frame) -> bytes:
    data = records.pack(frame)
    file.write(len(data).to_bytes(LENGTH_BYTES) + data)
    return data


def _frames(store: Store, name: str, sequences: list[int], head: Position) -> Iterator[Frame]:
    yield Frame(name=name)
    for key in sorted(store.blob_keys(name)):
        snapshot = snapshots.sequence_of(key)
        finished = snapshot is None or snapshot in sequences
        if finished and key != quarantine.BLOB and (data := store.get_blob(name, key)) is not None:
            yield Frame(blob=(key, data))
    after = 0
    while after < head.sequence and (entries := store.read(name, after, ENTRIES_PER_READ)):
        yield from (Frame(entry=entry) for entry in entries if entry.position.sequence <= head.sequence)
        after = entries[-1].position.sequence


def restore(store: Store, file: IO[bytes], name: str | None) -> str:
    """Returns the deployment's name. The file is checked first, and the deployment appears only once it is whole."""
    (stored_name,) = (frame.name for frame in _read(file) if frame.name)
    lease = Lease(name or stored_name, f"{IMPORTER} ({os.getpid()})")
    _acquire(store, lease)
    try:
        with _renewing(store, lease):
            store.drop_blobs(lease, store.blob_keys(lease.name))
            entries = []
            for frame in _read(file):
                if frame.blob:
                    store.put_blob(lease, *frame.blob)
                elif frame.entry:
                    entries.append(frame.entry)
        store.append(lease, Position(), entries)
    except FencedError:
        raise ConflictError(f"deployment {lease.name} was created by someone else during the import") from None
    finally:
        with suppress(FencedError, UnavailableError):
            if store.head(lease.name).sequence:
                store.release(lease)
            else:
                store.delete(lease)
    return lease.name


def _acquire(store: Store, lease: Lease) -> None:
    """The lease of an import that was killed runs out within the wait."""
    deadline = time.monotonic() + LEASE_SECONDS + TICK_SECONDS
    while not store.head(lease.name).sequence:
        if (holder := store.acquire(lease, LEASE_SECONDS, create=True)) == lease.holder:
            if not store.head(lease.name).sequence:
                return
            store.release(lease)
        elif time.monotonic() > deadline:
            raise ConflictError(f"deployment {lease.name} is being created by {holder}")
        time.sleep(TICK_SECONDS / 10)
    raise ConflictError(f"deployment {lease.name} exists: delete it, or import under another --name")


@contextmanager
def _renewing(store: Store, lease: Lease) -> Iterator[None]:
    done, gone_back = threading.Event(), []

    def renew() -> None:
        while not done.wait(TICK_SECONDS):
            with suppress(UnavailableError):
                gone_back.extend(store.renew([lease], LEASE_SECONDS).gone_back)

    thread = threading.Thread(target=renew)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if gone_back or store.renew([lease], LEASE_SECONDS).gone_back:
        raise UnavailableError("the store lost a part of the import; try again")


def _read(file: IO[bytes]) -> Iterator[Frame]:
    file.seek(0)
    if file.read(len(MAGIC)) != MAGIC:
        raise InputError("that file is not a forecache backup")
    checksum = xxhash.xxh3_128()
    while 0 < (length := int.from_bytes(file.read(LENGTH_BYTES))) <= LARGEST_FRAME:
        data = file.read(length)
        frame = records.unpack(data, Frame)
        if frame.checksum is not None:
            if frame.checksum == checksum.hexdigest():
                return
            break
        if frame.blob:
            records.check_version(frame.blob[1])
        if frame.entry:
            records.check_version(frame.entry.data)
        checksum.update(data)
        yield frame
    raise UnreadableStateError("the backup is damaged or cut short")
