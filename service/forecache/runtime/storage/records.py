"""The stored form of log entries and snapshot parts: a format version in one byte, then the content."""

from typing import Any, TypeVar

import msgspec
import numpy as np
import xxhash

from forecache.control.events import Event
from forecache.errors import NewerFormatError, UnreadableStateError
from forecache.ingest.packing import zstd
from forecache.store.interface import Position

# 2 added the times of events and requests, windows, and agents' standings.
# 3 added purges, rules by prefix and title, agents' floors, suspensions and fills, and deferred drafts.
# 4 added lifetimes, tiers, what a fleet learns together, and the trials of lists.
# What an earlier one lacks reads as absent.
FORMAT_VERSION = 4

_COMPRESSION: dict[int, int] = {
    zstd.CompressionParameter.compression_level: 1,
    zstd.CompressionParameter.checksum_flag: 1,
}

Kind = TypeVar("Kind")


class Record(msgspec.Struct, omit_defaults=True):
    """One entry of the log."""

    algorithm: int
    event: Event | None = None
    # The call's Idempotency-Key, a digest of its body, and its receipt's account of the rows.
    key: str | None = None
    body_digest: str | None = None
    account: dict[str, Any] | None = None
    # The sums that had been published before this entry, if a slot has closed since they were last logged.
    totals: dict[str, float] | None = None
    # The Unix time at which the event arrived, if plans date from then, as with slots in seconds, or a purge may.
    time: float | None = None


def pack(value: Any) -> bytes:
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(value, enc_hook=_from_array)


def unpack(data: bytes, kind: type[Kind]) -> Kind:
    try:
        return msgspec.msgpack.decode(_content(data), type=kind, dec_hook=_to_array)
    except msgspec.DecodeError as error:
        raise UnreadableStateError(f"a stored record is damaged: {error}") from None


def compress(part: bytes) -> bytes:
    return bytes([FORMAT_VERSION]) + zstd.compress(part, options=_COMPRESSION)


def decompress(data: bytes) -> bytes:
    return zstd.decompress(_content(data))


def position_after(before: Position, data: bytes) -> Position:
    digest = xxhash.xxh3_128(before.digest.encode())
    digest.update(data)
    return Position(before.sequence + 1, digest.hexdigest())


def _content(data: bytes) -> memoryview:
    check_version(data)
    return memoryview(data)[1:]


def check_version(data: bytes) -> None:
    if not data:
        raise UnreadableStateError("a stored record is empty")
    if data[0] > FORMAT_VERSION:
        raise NewerFormatError(
            f"the stored state has format version {data[0]}, and this release reads up to {FORMAT_VERSION}. "
            "It was left untouched: upgrade forecache to open it"
        )


def _from_array(array: np.ndarray) -> tuple[str, bytes, tuple[int, ...]]:
    return array.dtype.str, array.tobytes(), array.shape


def _to_array(kind: type, stored: Any) -> np.ndarray:
    return np.frombuffer(stored[1], stored[0]).reshape(stored[2])
