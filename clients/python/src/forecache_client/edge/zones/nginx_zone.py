"""The files of one nginx cache zone with `levels=1:2`."""

import hashlib
import os
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from forecache_client.edge.errors import SetupError
from forecache_client.edge.folder import Folder, Parts

# A file starts with: the format's version, five times (its expiry first), a checksum, milliseconds, and where the
# headers and the body start. The line with the key ends just before the headers.
_HEADER = struct.Struct("@Nq4qIHHH")
_VERSION = 5
_KEY_LINE = b"\nKEY: "
_MOST_HEADER_BYTES = 16384
# A file that is still being written has a suffix.
_FINISHED = re.compile("[0-9a-f]{32}")


class Stored(NamedTuple):
    name: str
    key: str
    size: int
    expires: int
    written: float
    # Whether nginx can renew it without fetching the body again.
    has_validator: bool


class Zone:
    def __init__(self, folder: Folder, name: str):
        self._folder, self._name = folder, name

    def read(self, name: str) -> Stored | None:
        """None too for a file that is damaged."""
        found = self._folder.read(self._parts(name), _MOST_HEADER_BYTES)
        if found is None or _KEY_LINE not in found[0][_HEADER.size :]:
            return None
        start, status = found
        version, expires, *_, headers_at, body_at = _HEADER.unpack_from(start)
        if version != _VERSION:
            raise SetupError(f"this nginx writes cache files of version {version}, and the agent reads {_VERSION}")
        key = os.fsdecode(start[start.index(_KEY_LINE, _HEADER.size) + len(_KEY_LINE) : headers_at - 1])
        size = status.st_size - body_at
        promised = re.search(rb"(?im)^content-length: *(\d+)", start[headers_at:body_at])
        if size < 0 or (promised and int(promised[1]) != size):
            return None
        has_validator = bool(re.search(rb"(?im)^(etag|last-modified):", start[headers_at:body_at]))
        return Stored(name, key, size, expires, status.st_mtime, has_validator)

    def remove(self, name: str) -> None:
        self._folder.remove(self._parts(name))

    def scan(self) -> Iterator[Stored]:
        for parts in self._folder.walk((self._name,)):
            if _FINISHED.fullmatch(parts[-1]) and (stored := self.read(parts[-1])):
                yield stored

    def _parts(self, name: str) -> Parts:
        return self._name, name[-1], name[-3:-1], name


def file_name(key: str) -> str:
    """Of an object's first variant. The names of others depend on the requests that made them."""
    return hashlib.md5(os.fsencode(key), usedforsecurity=False).hexdigest()
