"""nginx: a zone for the plan and one for the LRU, filled over HTTP and emptied by deleting files."""

import time
from collections.abc import Iterable
from pathlib import Path

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.folder import Folder
from forecache_client.edge.reading.entries import HITS, Entry
from forecache_client.edge.zones.nginx_zone import Zone, file_name
from forecache_client.edge.zones.port import Port
from forecache_client.edge.zones.server import Fill, check_vary, not_stored


class Nginx:
    has_zones = True

    def __init__(self, url: str, cache_folder: Path):
        self.port = Port(url, "nginx")
        self._folder = cache_folder
        self._managed, self._lru = Zone(Folder(cache_folder), "managed"), Zone(Folder(cache_folder), "lru")
        # The further files of objects that vary, as of the last listing.
        self._variants: dict[str, list[str]] = {}

    def ping(self) -> str:
        self.port.ping()
        # The files outlive a restart.
        return ""

    def fill(self, key: str, most: float) -> Fill:
        at_hand = self._lru.read(file_name(key))
        if at_hand and at_hand.expires > time.time() + 1:
            size, headers = self.port.fetch("promote", key, most, {"Forecache-Expires": f"@{at_hand.expires}"})
        else:
            size, headers = self.port.fetch("fill", key, most, {})
        check_vary(headers.get("vary", ""))
        # nginx sends the last byte before it puts the file in place.
        self.port.ping()
        stored = self.planned_size(key)
        if stored is None:
            if {"set-cookie", "cache-control", "expires"} & set(headers):
                raise not_stored(headers)
            raise ObjectError(f"the reply was not stored, or nginx does not keep its files in {self._folder}")
        if stored != size:
            raise ObjectError(f"{size} bytes were sent, and {stored} stored")
        return Fill(size, 0 if headers.get("x-cache-status") in HITS else size)

    def planned_size(self, key: str) -> int | None:
        stored = self._managed.read(file_name(key))
        return stored.size if stored and (stored.has_validator or stored.expires + 1 > time.time()) else None

    def planned_keys(self) -> Iterable[str]:
        return (stored.key for stored in self._managed.scan())

    def evict_planned(self, key: str) -> None:
        self._managed.remove(file_name(key))

    def lru_size(self, key: str, logged: Entry | None = None) -> int | None:
        sizes = [stored.size for name in self._lru_files(key) if (stored := self._lru.read(name))]
        return sum(sizes) if sizes else None

    def lru_keys(self) -> list[str]:
        files = sorted(self._lru.scan(), key=lambda stored: stored.written)
        variants: dict[str, list[str]] = {}
        for stored in files:
            if stored.name != file_name(stored.key):
                variants.setdefault(stored.key, []).append(stored.name)
        self._variants = variants
        return list(dict.fromkeys(stored.key for stored in files))

    def evict_lru(self, key: str) -> None:
        for name in self._lru_files(key):
            self._lru.remove(name)

    def ban(self, key: str) -> None:
        self.evict_planned(key)
        self.evict_lru(key)

    def _lru_files(self, key: str) -> list[str]:
        return [file_name(key), *self._variants.get(key, ())]
