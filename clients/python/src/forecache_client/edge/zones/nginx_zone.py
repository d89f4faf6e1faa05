"""The files of one nginx cache zone with `levels=1:2`."""

import hashlib
import os
import struct
from collections.abc import Iterator

from forecache_client.edge.folder import Folder, Parts
from forecache_client.edge.nginx_files import EXPIRY_AT, MOST_HEADER_BYTES, Stored, blank, scan


class Zone:
    def __init__(self, folder: Folder, name: str):
        self._folder, self._name = folder, name

    def read(self, name: str) -> Stored | None:
        found = self._folder.read(self._parts(name), MOST_HEADER_BYTES)
        return Stored.of(name, *found) if found else None

    def remove(self, name: str) -> None:
        self._folder.remove(self._parts(name))

    def blank(self, stored: Stored) -> None:
        blank(self._folder, self._parts(stored.name), stored)

    def date_as(self, name: str, original: Stored) -> None:
        """A copy expires when its original would have, and is as old to a purge."""
        self._folder.patch(self._parts(name), EXPIRY_AT, struct.pack("@q", original.expires), original.written)

    def scan(self) -> Iterator[Stored | None]:
        """None for each file that holds no reply."""
        return (stored for _, stored in scan(self._folder, (self._name,)))

    def _parts(self, name: str) -> Parts:
        return self._name, name[31], name[29:31], name


def file_name(key: str) -> str:
    """Of an object's first variant. The names of others depend on the requests that made them."""
    return hashlib.md5(os.fsencode(key), usedforsecurity=False).hexdigest()
