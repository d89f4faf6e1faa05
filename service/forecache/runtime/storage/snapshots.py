"""Snapshots in the store: compressed parts, and a manifest that is written last and vouches for them."""

from collections import deque
from collections.abc import Iterable, Iterator

import msgspec
import xxhash

from forecache.errors import UnreadableStateError
from forecache.runtime.storage import records
from forecache.store.interface import Lease, Position, Store

KEPT = 2
# A copy holds this much as it is. The rest is compressed while it is taken, which is slower.
COPY_BYTES = 128 << 20


class Manifest(msgspec.Struct):
    position: Position
    checksums: list[str]
    size: int


def _manifest_key(sequence: int) -> str:
    return f"snapshot/{sequence}"


def sequence_of(key: str) -> int | None:
    """The snapshot that a blob belongs to, if any."""
    return int(key.split("/")[1]) if key.startswith("snapshot/") else None


def sequences(store: Store, name: str) -> list[int]:
    """Of the finished snapshots, newest first."""
    keys = (key.split("/") for key in store.blob_keys(name))
    return sorted((int(key[1]) for key in keys if key[0] == "snapshot" and len(key) == 2), reverse=True)


def read_manifest(store: Store, name: str, sequence: int) -> Manifest:
    return records.unpack(store.get_blob(name, _manifest_key(sequence)) or b"", Manifest)


def read_parts(store: Store, name: str, manifest: Manifest) -> Iterator[bytes]:
    return map(records.decompress, _verified(store, name, manifest))


def copy(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Take all the parts now. What it returns compresses them, and lets go of each as it is read."""
    compressed: deque[bytes] = deque()
    plain: deque[bytes] = deque()
    size = 0
    for part in parts:
        plain.append(part)
        size += len(part)
        while size > COPY_BYTES:
            size -= len(plain[0])
            compressed.append(records.compress(plain.popleft()))

    def drain() -> Iterator[bytes]:
        while compressed or plain:
            yield compressed.popleft() if compressed else records.compress(plain.popleft())

    return drain()


def write(store: Store, lease: Lease, position: Position, parts: Iterable[bytes]) -> Manifest:
    return write_compressed(store, lease, position, map(records.compress, parts))


def write_compressed(store: Store, lease: Lease, position: Position, parts: Iterable[bytes]) -> Manifest:
    key, manifest = _manifest_key(position.sequence), Manifest(position, [], 0)
    try:
        for index, part in enumerate(parts):
            store.put_blob(lease, f"{key}/{index}", part)
            manifest.checksums.append(xxhash.xxh3_128_hexdigest(part))
            manifest.size += len(part)
        _verify(store, lease.name, manifest)
        store.put_blob(lease, key, records.pack(manifest))
    except Exception:
        # Half a snapshot must not keep a full store full.
        store.drop_blobs(lease, [key, *(f"{key}/{index}" for index in range(len(manifest.checksums)))])
        raise
    return manifest


def tidy(store: Store, lease: Lease) -> None:
    """Keep the newest two snapshots that verify, and the log from the older of them on."""
    newest, *older = sequences(store, lease.name)
    kept = [newest]
    for sequence in older:
        try:
            if len(kept) < KEPT:
                _verify(store, lease.name, read_manifest(store, lease.name, sequence))
                kept.append(sequence)
        except UnreadableStateError:
            continue
    store.drop_blobs(lease, [key for key in store.blob_keys(lease.name) if sequence_of(key) not in (None, *kept)])
    if len(kept) == KEPT:
        store.trim(lease, kept[-1])


def _verify(store: Store, name: str, manifest: Manifest) -> None:
    for _ in _verified(store, name, manifest):
        pass


def _verified(store: Store, name: str, manifest: Manifest) -> Iterator[bytes]:
    sequence = manifest.position.sequence
    for index, checksum in enumerate(manifest.checksums):
        part = store.get_blob(name, f"{_manifest_key(sequence)}/{index}")
        if part is None or xxhash.xxh3_128_hexdigest(part) != checksum:
            raise UnreadableStateError(f"part {index} of the snapshot at entry {sequence} is damaged")
        yield part
