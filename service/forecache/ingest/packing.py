"""Unpacks a compressed file as it is read. The compression is told by content."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from forecache.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

GZIP_MAGIC = b"\x1f\x8b"
# Parallel zstd starts a file with a frame that is to be skipped.
ZSTD_MAGICS = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)

_COMPRESSIONS: dict[str, tuple[tuple[bytes, ...], Callable[..., Any]]] = {
    "gzip": ((GZIP_MAGIC + b"\x08",), gzip.open),
    "bzip2": (tuple(b"BZh%d%s" % (level, mark) for level in range(1, 10) for mark in (b"1AY", b"\x17rE")), bz2.open),
    "xz": ((b"\xfd7zXZ",), lzma.open),
    "zstd": (ZSTD_MAGICS, zstd.open),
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


def peek(stream: IO[bytes]) -> bytes:
    start = stream.read(512)
    stream.seek(0)
    return start


def is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ")
