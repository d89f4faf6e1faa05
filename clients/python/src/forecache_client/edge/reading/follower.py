"""Reads a log as it grows, through any number of rotations, and can resume where it stopped."""

import logging
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from forecache_client.edge.reading.logfiles import LogFile, Rotated, Rotations, digest

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 20
FINGERPRINT_BYTES = 1024
# A server goes on writing to a renamed log until it is told to reopen it.
RETIRE_SECONDS = 300.0
LISTING_SECONDS = 1.0
# Further rotated files wait on the disk.
MOST_OPEN_FILES = 16
# Beyond those whose files are still there.
MOST_HEADS_KEPT = 64


class Position(NamedTuple):
    """The bytes before the offset tell this file from a truncated one, and find it again under another name."""

    inode: int
    offset: int
    fingerprint: str


@dataclass(eq=False)
class _Cursor:
    file: LogFile
    head: str | None
    offset: int = 0
    before: bytes = b""
    # The most that the file was seen to hold.
    size: int = 0
    last_news: float = field(default_factory=time.monotonic)

    @classmethod
    def at(cls, path: Path, offset: int = 0) -> "_Cursor":
        file = LogFile(path)
        cursor = cls(file, file.head())
        cursor.move_to(offset)
        return cursor

    @property
    def position(self) -> Position:
        return Position(self.file.inode, self.offset, digest(self.before))

    def move_to(self, offset: int) -> None:
        start = max(0, offset - FINGERPRINT_BYTES)
        self.offset, self.before = offset, self.file.read(start, offset - start)

    def was_truncated(self) -> bool:
        if self.file.is_packed:
            return False
        if self.offset:
            return self.file.read(self.offset - len(self.before), len(self.before)) != self.before
        return self.head is not None and self.file.head() != self.head


class Follower:
    def __init__(self, path: Path):
        self._path, self._rotations = path, Rotations(path)
        # Oldest first.
        self._cursors: list[_Cursor] = []
        # The heads of the files that have been begun or were there at the start, oldest first. Any other is unread.
        self._seen: dict[str, None] = {}
        self._listed_at: float | None = None
        self._has_backlog = False
        self._last_read: tuple[_Cursor, bytes] | None = None
        # Whether the last read left more to read at once.
        self.is_behind = False
        # How often a part of the log was gone before it was read.
        self.gaps = 0

    @property
    def positions(self) -> list[Position]:
        return [cursor.position for cursor in self._cursors]

    @property
    def seen(self) -> list[str]:
        return list(self._seen)

    def start_near_end(self, most_bytes: int = 0) -> None:
        """Skips all that is there already but the whole lines in its last `most_bytes`."""
        self.watch()
        for cursor in self._cursors:
            end = max(0, cursor.file.size() - most_bytes)
            start = max(0, end - CHUNK_BYTES)
            cursor.move_to(start + cursor.file.read(start, end - start).rfind(b"\n") + 1)
            self._note_begun(cursor)

    def resume(
        self, positions: Iterable[Position], seen: Iterable[str] | None = None, saved_at: float = math.inf
    ) -> None:
        """Without `seen`, the rotated files that were written after `saved_at` are taken to be the unread ones."""
        rotated, positions = self._rotations.list(), list(positions)
        if seen is None:
            seen = [file.head for file in rotated if file.head and file.written <= saved_at]
        self._seen, self._listed_at = dict.fromkeys(seen), -math.inf
        unread = [file for file in rotated if self._is_unread(file)]
        for position in positions:
            if cursor := self._find(position, rotated):
                self._cursors.append(cursor)
                self._note_begun(cursor)
            elif position.offset or not unread:
                self._note_gap("a rotated log is gone")
        numbers = {number for file in unread if (number := self._rotations.number(file))}
        if numbers and set(range(1, max(numbers))) - set(map(self._rotations.number, rotated)):
            self._note_gap("a number is missing among the rotated logs")
        if any(file.is_stamped and not file.head and file.written > saved_at and _is_full(file) for file in rotated):
            self._note_gap("a rotated log cannot be read")

    def watch(self) -> None:
        """Notices rotations. A file that is open cannot be lost, so call this even when there is no time to read."""
        if self._listed_at is None:
            self._seen = dict.fromkeys(file.head for file in self._rotations.list() if file.head)
            self._listed_at = time.monotonic()
        for cursor in [cursor for cursor in self._cursors if cursor.was_truncated()]:
            self._move_to_copy(cursor)
        with suppress(FileNotFoundError):
            status = self._path.stat()
            if current := next((cursor for cursor in self._cursors if cursor.file.inode == status.st_ino), None):
                current.size = max(current.size, status.st_size)
            else:
                self._cursors.append(_Cursor.at(self._path))
                self._listed_at = -math.inf
        if time.monotonic() - self._listed_at > LISTING_SECONDS:
            self._open_unread()

    def read(self) -> list[bytes]:
        """The next whole lines, from the oldest file that has any."""
        self.watch()
        self.is_behind = False
        for cursor in list(self._cursors):
            is_last = cursor is self._cursors[-1]
            if is_last and self._has_backlog:
                self._listed_at, self.is_behind = -math.inf, True
                break
            chunk = cursor.file.read(cursor.offset, CHUNK_BYTES)
            if cursor.was_truncated():
                # Since `watch`, so the chunk is from the middle of another file.
                self.is_behind = True
                break
            whole = chunk[: chunk.rfind(b"\n") + 1]
            is_over = time.monotonic() - cursor.last_news > RETIRE_SECONDS or len(self._cursors) >= MOST_OPEN_FILES
            retired = cursor.file.is_packed or (is_over and not is_last)
            if not whole and (retired or len(chunk) == CHUNK_BYTES):
                # A line that will never end, or is past any limit, is passed on to be counted as a bad one.
                whole = chunk
            if whole:
                cursor.offset += len(whole)
                cursor.before = (cursor.before + whole[-FINGERPRINT_BYTES:])[-FINGERPRINT_BYTES:]
                cursor.last_news = time.monotonic()
                self._note_begun(cursor)
                self.is_behind = len(chunk) == CHUNK_BYTES or not is_last
                if lines := [line for line in whole.split(b"\n") if line.strip()]:
                    self._last_read = cursor, whole
                    return lines
            elif retired:
                if cursor.file.is_damaged:
                    self._note_gap("a packed log breaks off")
                self._close(cursor)
        return []

    def unread(self, lines: list[bytes]) -> None:
        """Gives back the last lines of the last read."""
        assert self._last_read is not None
        cursor, whole = self._last_read
        start = len(whole)
        for line in reversed(lines):
            start = whole.rindex(line, 0, start)
        cursor.move_to(cursor.offset - len(whole) + start)
        self.is_behind = True

    def fork(self) -> "Follower":
        """Another follower that goes on from here."""
        other = Follower(self._path)
        other.resume(self.positions, self.seen)
        return other

    def close(self) -> None:
        for cursor in list(self._cursors):
            self._close(cursor)

    def _move_to_copy(self, cursor: _Cursor) -> None:
        """A file that was not begun needs no search: its copy is an unread file like any other."""
        rotated = self._rotations.list()
        if cursor.offset and (copy := self._find(cursor.position, rotated)):
            self._cursors.insert(self._cursors.index(cursor), copy)
        elif cursor.size > cursor.offset and (cursor.offset or all(file.head != cursor.head for file in rotated)):
            self._note_gap("the log was truncated, and no copy is beside it")
        self._close(cursor)

    def _open_unread(self) -> None:
        rotated = self._rotations.list()
        self._listed_at, self._has_backlog = time.monotonic(), False
        # After the listing, so that the copy of a file that is about to be truncated is known for one.
        for cursor in self._cursors:
            cursor.head = cursor.head or cursor.file.head()
        # While a file is being packed, only the plain one is whole.
        plain = {file.head: file for file in rotated if file.path.with_name(file.path.name + ".gz").exists()}
        for file in filter(self._is_unread, rotated):
            if any(file.head == cursor.head or file.inode == cursor.file.inode for cursor in self._cursors):
                continue
            if len(self._cursors) >= MOST_OPEN_FILES:
                self._has_backlog = True
                break
            with suppress(FileNotFoundError):
                cursor = _Cursor.at(plain.get(file.head, file).path)
                if cursor.head == file.head:
                    self._cursors.insert(max(0, len(self._cursors) - 1), cursor)
                else:
                    # It was rotated again since the listing.
                    cursor.file.close()
        present = {file.head for file in rotated} | {cursor.head for cursor in self._cursors}
        for head in [head for head in self._seen if head not in present][:-MOST_HEADS_KEPT]:
            del self._seen[head]

    def _is_unread(self, file: Rotated) -> bool:
        return file.is_stamped and file.head is not None and file.head not in self._seen

    def _find(self, position: Position, rotated: list[Rotated]) -> _Cursor | None:
        """Looks for the file that was read up to `position`, or for a copy of it."""
        likely_first = sorted(rotated, key=lambda file: (file.inode != position.inode, -file.written))
        paths = [file.path for file in likely_first]
        paths.insert(1 if paths and likely_first[0].inode == position.inode else 0, self._path)
        for path in paths:
            with suppress(FileNotFoundError, PermissionError):
                cursor = _Cursor.at(path, position.offset)
                is_free = all(other.file.inode != cursor.file.inode for other in self._cursors)
                # An empty file has only its inode to be known by, and a later file may have been given that.
                is_same = position.offset or (cursor.file.inode == position.inode and cursor.head not in self._seen)
                if is_free and is_same and digest(cursor.before) == position.fingerprint:
                    return cursor
                cursor.file.close()
        return None

    def _note_begun(self, cursor: _Cursor) -> None:
        cursor.head = cursor.head or cursor.file.head()
        if cursor.offset and cursor.head:
            self._seen[cursor.head] = None

    def _note_gap(self, reason: str) -> None:
        self.gaps += 1
        log.error("requests may be lost", extra={"log": str(self._path), "reason": reason})

    def _close(self, cursor: _Cursor) -> None:
        self._cursors.remove(cursor)
        cursor.file.close()


def _is_full(file: Rotated) -> bool:
    """Even an empty log packs to a few dozen bytes."""
    return file.path.stat().st_size > 100
