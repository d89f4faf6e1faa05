"""A log and its rotated files, which are known by their contents: rotation changes names, inodes and times."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

LONGEST_HEAD = 4096
_UNPACKERS: dict[str, Callable[[Any], io.BufferedIOBase]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_STAMP = r"[-._](\d[-._:T\d]*|old)"


class LogFile:
    """A packed one is quick to read only from front to back."""

    def __init__(self, path: Path):
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self.inode = os.fstat(self._file.fileno()).st_ino
        unpack = _UNPACKERS.get(path.suffix)
        self._unpacked = unpack(self._file) if unpack else None
        self._window_at, self._window = 0, b""
        self.is_packed = unpack is not None
        self.is_damaged = False

    def read(self, offset: int, most: int) -> bytes:
        if self._unpacked is None:
            return os.pread(self._file.fileno(), most, offset)
        skipped = offset - self._window_at
        window = bytearray()
        try:
            if 0 <= skipped <= len(self._window):
                window += self._window[skipped:]
            else:
                self._unpacked.seek(offset)
            while len(window) < most and (more := self._unpacked.read1(most - len(window))):
                window += more
        except (EOFError, OSError, zlib.error, lzma.LZMAError):
            self.is_damaged = True
        self._window_at, self._window = offset, bytes(window)
        return self._window[:most]

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def head(self) -> str | None:
        """The digest of the first line, once that is whole."""
        start = self.read(0, LONGEST_HEAD)
        line, end, _ = start.partition(b"\n")
        return digest(line) if end or len(start) == LONGEST_HEAD else None

    def close(self) -> None:
        self._file.close()


class Rotated(NamedTuple):
    path: Path
    inode: int
    written: float
    head: str | None
    # Without a number or a date, it may be another log whose name starts alike.
    is_stamped: bool


class Rotations:
    """Lists `a.log.1`, `a.log-20270101.gz`, `a.2.log` and their like beside `a.log`."""

    def __init__(self, log: Path):
        self._log = log
        name, stem, suffix = map(re.escape, (log.name, log.stem, log.suffix))
        self._stamped = re.compile(rf"({name}({_STAMP})?|{stem}{_STAMP}{suffix})(\.(gz|bz2|xz|zst))?")
        self._heads: dict[tuple[int, int, int], str | None] = {}

    def list(self) -> list[Rotated]:
        """Oldest first. Only a file that has changed is opened."""
        found, heads = [], {}
        for name in os.listdir(self._log.parent) if self._log.parent.is_dir() else ():
            is_stamped = name.startswith(self._log.stem) and bool(self._stamped.fullmatch(name))
            if name == self._log.name or not (is_stamped or name.startswith(self._log.name)):
                continue
            path = self._log.with_name(name)
            with suppress(FileNotFoundError):
                if path.is_file():
                    status = path.stat()
                    state = status.st_ino, status.st_size, status.st_ctime_ns
                    heads[state] = self._heads[state] if state in self._heads else _head(path)
                    found.append(Rotated(path, status.st_ino, status.st_mtime, heads[state], is_stamped))
        self._heads = heads
        return sorted(found, key=lambda file: (file.written, -(self.number(file) or 0), file.path))

    def number(self, file: Rotated) -> int | None:
        """Of a numbered file, which is the higher the older that is."""
        found = re.match(r"\.(\d{1,4})(\.|$)", file.path.name.removeprefix(self._log.name))
        return int(found[1]) if found else None


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()


def _head(path: Path) -> str | None:
    if path.suffix == ".zst":
        return None
    try:
        file = LogFile(path)
    except PermissionError:
        return None
    try:
        return file.head()
    finally:
        file.close()
