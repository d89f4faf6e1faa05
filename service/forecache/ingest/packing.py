"""Unpacks a compressed file as it is read. The compression is told by content."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from forecache import limits
from forecache.errors import InputError
from forecache.ingest.streams import STEP_BYTES, Streams

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

GZIP_MAGIC = b"\x1f\x8b"
# Parallel zstd starts a file with a frame that is to be skipped.
ZSTD_MAGICS = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)

_PACKED_SUFFIXES = (".gz", ".tgz", ".bz2", ".xz", ".zst", ".tar", ".zip", ".parquet")


def _streams(decompressor: Callable[[], Any], padded: bool = False) -> Callable[[IO[bytes]], Any]:
    return lambda file: io.BufferedReader(Streams(file, decompressor, padded))


_COMPRESSIONS: dict[str, tuple[tuple[bytes, ...], Callable[..., Any]]] = {
    "gzip": ((GZIP_MAGIC + b"\x08",), gzip.open),
    "bzip2": (
        tuple(b"BZh%d%s" % (level, mark) for level in range(1, 10) for mark in (b"1AY", b"\x17rE")),
        _streams(bz2.BZ2Decompressor),
    ),
    "xz": ((b"\xfd7zXZ",), _streams(lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, limits.XZ_MEMORY_BYTES), True)),
    "zstd": (ZSTD_MAGICS, _streams(zstd.ZstdDecompressor)),
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield file


def compression_of(start: bytes) -> str | None:
    return next((name for name, (magics, _) in _COMPRESSIONS.items() if start.startswith(magics)), None)


@contextmanager
def unpacked(file: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    """The file must be seekable."""
    if not (compression := compression_of(peek(file))):
        yield file
        return
    try:
        with _COMPRESSIONS[compression][1](file) as stream:
            yield stream
    except DAMAGE as error:
        raise InputError(f"{name}: its {compression} data is damaged or cut short ({error})") from None


def verify(path: Path, name: str) -> None:
    """For a file that is not read to its end, where the checksum is."""
    with open_bytes(path) as file, unpacked(file, name) as stream:
        while stream is not file and stream.read(STEP_BYTES):
            pass


def verify_left_out(path: Path, name: str) -> None:
    """Damage can be the reason why a file is not understood."""
    with open_bytes(path) as file:
        start = peek(file)
    is_packed = compression_of(start) or is_tar(start) or start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PAR1\x15"))
    if name.lower().endswith(_PACKED_SUFFIXES) and not is_packed:
        raise InputError(f"{name}: does not start as its name says; it is damaged, or wrongly named")
    verify(path, name)


def most_unpacked(size: int) -> int:
    return min(max(limits.ARCHIVE_RATIO * size, limits.SMALL_ARCHIVE_BYTES), limits.ARCHIVE_BYTES)


def peek(stream: IO[bytes]) -> bytes:
    start = stream.read(512)
    stream.seek(0)
    return start


def is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ")
