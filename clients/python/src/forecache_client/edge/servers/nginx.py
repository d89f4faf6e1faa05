"""nginx, which is filled over HTTP and emptied through its cache files."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from forecache_client.edge.errors import ObjectError, ServerDownError
from forecache_client.edge.folder import Folder
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import HITS, Entry
from forecache_client.edge.servers.interface import Driver, Fill, not_stored
from forecache_client.edge.servers.nginx_files import (
    Stored,
    Zone,
    file_name,
)
from forecache_client.edge.servers.nginx_purger import NginxPurger
from forecache_client.edge.zones.keys import id_of_key, usable_key
from forecache_client.edge.zones.port import Port, Progress
from forecache_client.edge.zones.sharing import can_promote, sharing_of

ZONES_FOLDER = Path("/var/cache/forecache")
# nginx counts whole blocks, so a stub saves nothing on a body this small.
SMALL_BYTES = 3000
# A file that has not grown for this long was left by a crash.
ABANDONED_SECONDS = 300.0


class NginxZones:
    """A zone for the plan, and one for the LRU."""

    has_zones = True

    def __init__(self, port: Port, cache_folder: Path | None):
        self.port, self._folder = port, cache_folder or ZONES_FOLDER
        self._managed, self._lru = Zone(Folder(self._folder), "managed"), Zone(Folder(self._folder), "lru")
        # The further files of objects that vary, as far as listings have found them.
        self._variants: dict[str, frozenset[str]] = {}
        # What was still arriving when it was purged.
        self._arriving: dict[tuple[Zone, str], str] = {}

    def ping(self) -> str:
        self.port.ping()
        # The files outlive a restart.
        return ""

    def fill(self, key: str, most: float, progress: Progress) -> Fill:
        at_hand = _whole(self._lru.read(file_name(key)))
        if at_hand and at_hand.expires > time.time() + 1 and can_promote(key, at_hand.headers, self.port):
            # nginx stores this with the copy, and uses it at each renewal: so it is a lifetime, and not a time.
            lifetime = {"Forecache-Expires": str(max(2, round(at_hand.expires - at_hand.written)))}
            # If the copy will not do after all, the origin may.
            with suppress(ObjectError):
                fill = self._fetch("promote", key, most, lifetime, progress)
                self._managed.date_as(at_hand.name, at_hand)
                return fill
        return self._fetch("fill", key, most, {}, progress)

    def fill_lru(self, key: str, most: float, progress: Progress) -> Fill:
        size, headers = self.port.fetch("fill-lru", key, most, {}, progress)
        # nginx sends the last byte before it puts the file in place.
        self.port.ping()
        if self.lru_size(key) is None:
            raise not_stored(headers, size)
        return Fill(size, 0 if headers.get("x-cache-status") in HITS else size, "plain")

    def planned_size(self, key: str, missed: bool = False) -> int | None:
        stored = _whole(self._managed.read(file_name(key)))
        lasts = stored and (stored.expires + 1 > time.time() or (stored.can_be_renewed and not missed))
        return stored.size if stored and lasts else None

    def planned_keys(self) -> Iterator[str | None]:
        return (stored.key if stored and not stored.is_arriving else None for stored in self._managed.scan())

    def evict_planned(self, key: str) -> None:
        self._evict(self._managed, file_name(key))

    def lru_size(self, key: str, logged: Entry | None = None) -> int | None:
        names = [file_name(key), *self._variants.get(key, ())]
        sizes = [stored.size for name in names if (stored := _whole(self._lru.read(name)))]
        if not sizes:
            self._variants.pop(key, None)
        return sum(sizes) if sizes else None

    def lru_copies(self) -> Iterator[tuple[float, str] | None]:
        for stored in self._lru.scan():
            if stored is None or stored.is_arriving:
                yield None
                continue
            if stored.name != file_name(stored.key):
                self._variants[stored.key] = self._variants.get(stored.key, frozenset()) | {stored.name}
            yield stored.written, stored.key

    def evict_lru(self, key: str) -> None:
        for name in (file_name(key), *self._variants.pop(key, ())):
            self._evict(self._lru, name)

    def purge(self, purge: Purge, known: Iterable[str]) -> Iterator[str]:
        """First the files whose names are known, since the search for the others takes a while."""
        names = [file_name(key) for key in {*known, *filter(None, map(usable_key, purge.objects))}]
        zones = self._lru, self._managed
        for zone in zones:
            yield from self._purge(purge, zone, map(zone.read, names))
        for zone in zones:
            yield from self._purge(purge, zone, zone.scan())

    def finish_purges(self) -> list[str]:
        keys = []
        for (zone, name), key in self._arriving.copy().items():
            stored = zone.read(name)
            if stored is None or stored.written < time.time() - ABANDONED_SECONDS:
                self._evict(zone, name.partition(".")[0])
                del self._arriving[zone, name]
                keys.append(key)
        return keys

    def _purge(self, purge: Purge, zone: Zone, files: Iterable[Stored | None]) -> Iterator[str]:
        for stored in filter(None, files):
            if not purge.covers(id_of_key(stored.key), stored.written):
                continue
            if not stored.is_arriving:
                self._evict(zone, stored.name)
                yield stored.key
            elif stored.written > time.time() - ABANDONED_SECONDS:
                self._arriving[zone, stored.name] = stored.key

    def _fetch(self, action: str, key: str, most: float, sent: dict[str, str], progress: Progress) -> Fill:
        size, headers = self.port.fetch(action, key, most, sent, progress)
        # nginx sends the last byte before it puts the file in place.
        self.port.ping()
        sharing, stored = sharing_of(headers, self.port), self.planned_size(key)
        if stored is None:
            raise not_stored(headers, size)
        if stored != size:
            raise ObjectError(f"{size} bytes were sent, and {stored} stored")
        return Fill(size, 0 if headers.get("x-cache-status") in HITS else size, sharing)

    def _evict(self, zone: Zone, name: str) -> None:
        if stored := zone.read(name):
            if zone is self._lru and stored.size > SMALL_BYTES and name == file_name(stored.key):
                # An nginx that is down counts its files anew when it starts.
                with suppress(ServerDownError):
                    self.port.command("shrink", headers={"Forecache-Key": stored.key + "|"})
            zone.blank(stored)


def _whole(stored: Stored | None) -> Stored | None:
    return stored if stored and stored.is_whole else None


DRIVER = Driver(
    overhead=600,
    block=4096,
    lru_interval=0.0,
    idle_seconds=600.0,
    purger=NginxPurger,
    zone_server=NginxZones,
    can_route=True,
)
