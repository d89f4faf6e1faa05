"""nginx's cache files: reading them, and making nginx take one for a miss."""

import hashlib
import os
import re
import struct
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import httpx

from forecache_client.edge.errors import SetupError
from forecache_client.edge.folder import Folder, Parts

# A file starts with: the format's version, five times (its expiry first), a checksum, milliseconds, and where the
# headers and the body start. The line with the key ends just before the headers.
_HEADER = struct.Struct("@Nq4qIHHH")
_EXPIRY_AT = struct.calcsize("@N0q")
# That of every release from 1.11.10 to 1.31.
_VERSION = 5
_KEY_LINE = b"\nKEY: "
MOST_HEADER_BYTES = 16384
# A file that is still being written has a suffix.
_NAME = re.compile(r"[0-9a-f]{32}(\.\d+)?")
_STATUS = re.compile(rb"HTTP/[\d.]+ +(\d{3})")
_LENGTH = re.compile(rb"(?i)\ncontent-length: *(\d+)")


class Stored(NamedTuple):
    name: str
    key: str
    size: int
    expires: int
    written: float
    # The status line and the headers, as they came.
    head: bytes
    # The whole second in which they came.
    received: float = 0.0
    version: int = _VERSION

    @classmethod
    def of(cls, name: str, start: bytes, status: os.stat_result) -> "Stored | None":
        """From a file's first bytes. None if they are not those of a cache file."""
        if (key_at := start.find(_KEY_LINE, _HEADER.size)) < 0:
            return None
        version, expires, _, _, _, received, _, _, headers_at, body_at = _HEADER.unpack_from(start)
        key_at += len(_KEY_LINE)
        if version != _VERSION:
            # Every version has the key and the headers as text, which is all that a purge needs.
            headers_at = start.find(b"\n", key_at) + 1
            expires, received, body_at = 0, status.st_mtime, start.find(b"\r\n\r\n", headers_at) + 4
        key, head = os.fsdecode(start[key_at : headers_at - 1]), start[headers_at:body_at]
        return cls(name, key, status.st_size - body_at, expires, status.st_mtime, head, received, version)

    @property
    def status(self) -> int | None:
        """None if the origin spoke HTTP/2, whose headers nginx stores as frames."""
        return int(found[1]) if (found := _STATUS.match(self.head)) else None

    @property
    def is_arriving(self) -> bool:
        return "." in self.name

    @property
    def is_whole(self) -> bool:
        promised = _LENGTH.search(self.head)
        return self.size >= 0 and not (promised and int(promised[1]) != self.size)

    @property
    def can_be_renewed(self) -> bool:
        """Without fetching the body again. A stored time of expiry would overrule each renewal."""
        head = self.head.lower()
        return (b"\netag:" in head or b"\nlast-modified:" in head) and b"\nx-accel-expires: @" not in head

    @property
    def headers(self) -> httpx.Headers:
        fields = (line.partition(b":") for line in self.head.splitlines()[1:] if line)
        return httpx.Headers([(name, value.strip()) for name, _, value in fields], encoding="latin-1")


def scan(folder: Folder, top: Parts) -> Iterator[tuple[Parts, Stored | None]]:
    """Every file at any depth, with None for one that holds no reply."""
    for parts, start, status in folder.read_all(top, MOST_HEADER_BYTES):
        yield parts, Stored.of(parts[-1], start, status) if _NAME.fullmatch(parts[-1]) else None


def written_since(root: Path, since: float, parts: Parts = ()) -> Generator[Parts, None, bool]:
    """Looks into few of the lowest folders, since a file's arrival dates its folder. Returns whether this is one."""
    has_files = is_above_files = False
    with suppress(FileNotFoundError), os.scandir(root.joinpath(*parts)) as listing:
        for entry in listing:
            with suppress(FileNotFoundError):
                is_recent = entry.stat(follow_symlinks=False).st_mtime >= since
                if entry.is_dir(follow_symlinks=False):
                    if is_recent or not is_above_files:
                        is_above_files |= yield from written_since(root, since, (*parts, entry.name))
                elif _NAME.fullmatch(entry.name):
                    has_files = True
                    if is_recent:
                        yield (*parts, entry.name)
    return has_files


class Zone:
    """The files of one cache zone with `levels=1:2`."""

    def __init__(self, folder: Folder, name: str):
        self._folder, self._name = folder, name

    def read(self, name: str) -> Stored | None:
        found = self._folder.read(self._parts(name), MOST_HEADER_BYTES)
        return _of_known_version(Stored.of(name, *found)) if found else None

    def remove(self, name: str) -> None:
        self._folder.remove(self._parts(name))

    def vacate(self, name: str) -> None:
        """Leaves a placeholder, which is a link to nothing.

        nginx cannot open that, so proxy_cache_lock covers the next fetch, as it would not with any file in its place.
        Yet nginx can delete it, so it has no failed unlink() to log when it evicts the entry.
        """
        try:
            self._folder.replace_with_dead_link(self._parts(name))
        except OSError:
            self.remove(name)

    def remove_placeholders(self) -> None:
        """For an nginx that has just started. It knows none of them, and its cache loader would log each."""
        for parts in self._folder.walk((self._name,), links=True):
            self._folder.remove(parts)

    def date_as(self, name: str, original: Stored) -> None:
        """A copy expires when its original would have, and is as old to a purge."""
        self._folder.patch(self._parts(name), _EXPIRY_AT, struct.pack("@q", original.expires), original.written)

    def scan(self) -> Iterator[Stored | None]:
        """None for each file that holds no reply."""
        return (_of_known_version(stored) for _, stored in scan(self._folder, (self._name,)))

    def _parts(self, name: str) -> Parts:
        return self._name, name[31], name[29:31], name


def _of_known_version(stored: Stored | None) -> Stored | None:
    if stored and stored.version != _VERSION:
        raise SetupError(f"this nginx writes cache files of version {stored.version}, and the agent reads {_VERSION}")
    return stored


def file_name(key: str) -> str:
    """Of an object's first variant. The names of others depend on the requests that made them."""
    return hashlib.md5(os.fsencode(key), usedforsecurity=False).hexdigest()
