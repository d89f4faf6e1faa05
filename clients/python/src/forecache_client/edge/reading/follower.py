"""Reads a log as it grows, through rotation by rename and by truncation, and can resume where it stopped."""

import glob
import hashlib
import logging
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 20
FINGERPRINT_BYTES = 1024
# A server goes on writing to a renamed log until it is told to reopen it.
RETIRE_SECONDS = 300.0
MOST_OPEN_FILES = 16


class Position(NamedTuple):
    """The bytes before the offset tell this file from a truncated one, and find it again under another name."""

    inode: int
    offset: int
    fingerprint: str


@dataclass
class _Cursor:
    file: int
    position: Position
    last_news: float


class Follower:
    def __init__(self, path: Path):
        self._path = path
        self._cursors: list[_Cursor] = []
        # Whether the last read left more to read at once.
        self.is_behind = False

    @property
    def positions(self) -> list[Position]:
        return [cursor.position for cursor in self._cursors]

    def start_near_end(self, most_bytes: int = 0) -> None:
        """Skips all that is there already but the whole lines in its last `most_bytes`."""
        self.watch()
        for cursor in self._cursors:
            end = max(0, os.fstat(cursor.file).st_size - most_bytes)
            start = max(0, end - CHUNK_BYTES)
            cursor.position = _position(cursor.file, start + os.pread(cursor.file, end - start, start).rfind(b"\n") + 1)

    def resume(self, positions: Iterable[Position]) -> None:
        for position in positions:
            if cursor := self._find(position):
                self._cursors.append(cursor)
            else:
                log.warning("a rotated log is gone, with whatever was unread in it", extra={"log": str(self._path)})

    def watch(self) -> None:
        """Notices rotations. A file that is open cannot be lost, so call this even when there is no time to read."""
        for cursor in list(self._cursors):
            if _position(cursor.file, cursor.position.offset) != cursor.position:
                copy, index = self._find(cursor.position), self._cursors.index(cursor)
                self._cursors[index : index + 1] = [copy] if copy else []
                os.close(cursor.file)
        try:
            if not self._is_open(self._path.stat().st_ino):
                file = os.open(self._path, os.O_RDONLY)
                self._cursors.append(_Cursor(file, _position(file, 0), time.monotonic()))
        except FileNotFoundError:
            pass
        if len(self._cursors) > MOST_OPEN_FILES:
            log.warning("too many rotated logs are unread: the oldest is given up", extra={"log": str(self._path)})
            os.close(self._cursors.pop(0).file)

    def read(self) -> list[bytes]:
        """The next whole lines, from the oldest file that has any."""
        self.watch()
        self.is_behind = False
        for cursor in list(self._cursors):
            chunk = os.pread(cursor.file, CHUNK_BYTES, cursor.position.offset)
            whole = chunk[: chunk.rfind(b"\n") + 1]
            retired = cursor is not self._cursors[-1] and time.monotonic() - cursor.last_news > RETIRE_SECONDS
            if not whole and (retired or len(chunk) == CHUNK_BYTES):
                # A line that will never end, or is past any limit, is passed on to be counted as a bad one.
                whole = chunk
            if whole:
                cursor.position = _position(cursor.file, cursor.position.offset + len(whole))
                cursor.last_news = time.monotonic()
                self.is_behind = len(chunk) == CHUNK_BYTES or cursor is not self._cursors[-1]
                return [line for line in whole.split(b"\n") if line.strip()]
            if retired:
                self._cursors.remove(cursor)
                os.close(cursor.file)
        return []

    def _is_open(self, inode: int) -> bool:
        return any(cursor.position.inode == inode for cursor in self._cursors)

    def _find(self, position: Position) -> _Cursor | None:
        """Looks beside the log for the file that was read up to `position`, or for a copy of it."""
        for path in [self._path, *sorted(self._path.parent.glob(glob.escape(self._path.name) + "?*"))]:
            try:
                file = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            except OSError:
                continue
            found = _position(file, position.offset) if path.is_file() else None
            if found and found.fingerprint == position.fingerprint and (position.offset or found == position):
                return _Cursor(file, found, time.monotonic())
            os.close(file)
        return None


def _position(file: int, offset: int) -> Position:
    start = max(0, offset - FINGERPRINT_BYTES)
    before = os.pread(file, offset - start, start)
    return Position(os.fstat(file).st_ino, offset, hashlib.blake2b(before, digest_size=16).hexdigest())
