"""nginx, which is filled over HTTP and emptied through its cache files."""

import threading
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import httpx

from forecache_client.edge.errors import ObjectError, PurgeError, ServerDownError
from forecache_client.edge.folder import Folder
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.servers.interface import Driver, Fill, keys_to_verify, not_stored, origin_bytes, read_ahead
from forecache_client.edge.servers.nginx_files import Stored, Zone, file_name
from forecache_client.edge.servers.nginx_purger import NginxPurger
from forecache_client.edge.zones.keys import id_of_key, usable_key
from forecache_client.edge.zones.port import Asker, Port, Progress
from forecache_client.edge.zones.sharing import can_promote, sharing_of

ZONES_FOLDER = Path("/var/cache/forecache")
# nginx counts whole blocks, so a stub saves nothing on a body this small.
SMALL_BYTES = 3000
# No request has this key.
CANARY = "?forecache"


class NginxZones:
    """A zone for the plan, and one for the LRU."""

    has_zones = True

    def __init__(self, port: Port, cache_folder: Path | None):
        self.port, self._folder = port, cache_folder or ZONES_FOLDER
        self._managed, self._lru = Zone(Folder(self._folder), "managed"), Zone(Folder(self._folder), "lru")
        # The further files of objects that vary, as far as listings have found them.
        self._variants: dict[str, frozenset[str]] = {}
        self._greeting, self._connections, self._restarts = threading.Lock(), 0, 0

    def ping(self) -> str:
        with self._greeting:
            connections = int(self.port.greet()["forecache-connection"])
            if connections <= self._connections:
                self._restarts += 1
                self._lru.remove_placeholders()
                self._managed.remove_placeholders()
            self._connections = connections
            return str(self._restarts)

    def fill(self, key: str, most: float, asker: Asker, progress: Progress) -> Fill:
        at_hand = _whole(self._lru.read(file_name(key)))
        if at_hand and at_hand.expires > time.time() + 1 and can_promote(key, at_hand.headers, self.port, asker):
            # nginx stores this with the copy, and uses it at each renewal: so it is a lifetime, and not a time.
            lifetime = {"Forecache-Expires": str(max(2, round(at_hand.expires - at_hand.written)))}
            # If the copy will not do after all, the origin may.
            with suppress(ObjectError):
                fill = self._fetch("promote", key, most, self.port.anyone.adding(lifetime), progress)
                self._managed.date_as(at_hand.name, at_hand)
                return fill
        return self._fetch("fill", key, most, asker, progress)

    def fill_lru(self, key: str, stored_as: str, most: float, asker: Asker, progress: Progress) -> Fill:
        size, headers = self._store("fill-lru", key, most, asker, progress)
        if self.lru_size(stored_as) is None:
            raise not_stored(headers, size)
        return read_ahead(headers, size)

    def planned_size(self, key: str, missed: bool = False) -> int | None:
        stored = _whole(self._managed.read(file_name(key)))
        lasts = stored and (stored.expires + 1 > time.time() or (stored.can_be_renewed and not missed))
        return stored.size if stored and lasts else None

    def fresh_until(self, key: str, lifetime: float) -> float:
        stored = _whole(self._managed.read(file_name(key))) or _whole(self._lru.read(file_name(key)))
        return stored.expires + 1 if stored else 0.0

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

    def purge(self, purge: Purge, known: Collection[str]) -> Iterator[str]:
        """First the files whose names are known, since the search for the others takes a while."""
        names = [file_name(key) for key in {*known, *filter(None, map(usable_key, purge.objects))}]
        zones = self._lru, self._managed
        for zone in zones:
            yield from self._purge(purge, zone, map(zone.read, names))
        for zone in zones:
            yield from self._purge(purge, zone, zone.scan())
        self._verify(keys_to_verify(purge, known))

    def _purge(self, purge: Purge, zone: Zone, files: Iterable[Stored | None]) -> Iterator[str]:
        for stored in filter(None, files):
            if purge.covers(id_of_key(stored.key), stored.written):
                if stored.is_arriving:
                    # Its viewer is still served, but nginx cannot put it in place, unless it has just done so.
                    zone.remove(stored.name)
                self._evict(zone, stored.name.partition(".")[0])
                yield stored.key

    def _verify(self, keys: Iterable[str]) -> None:
        """The files that the agent sees must be those that nginx serves. One that is there has come since the purge."""
        self._lru.remove(file_name(CANARY))
        self._shrink(CANARY)
        self._catch_up()
        if not self._lru.read(file_name(CANARY)):
            raise PurgeError(f"--cache-folder: nginx does not keep its files in {self._folder}, or cannot write there")
        self._lru.vacate(file_name(CANARY))
        for key in keys:
            for zone in (self._lru, self._managed):
                # The second question rules out a new copy that was evicted just after the first.
                if self._serves(zone, key) and not zone.read(file_name(key)) and self._serves(zone, key):
                    raise PurgeError(f"nginx still has {id_of_key(key)}, in a file that is not in {self._folder}")

    def _serves(self, zone: Zone, key: str) -> bool:
        name = "forecache_lru" if zone is self._lru else "forecache_managed"
        asked = {"Forecache-Zone": name, "Forecache-Key": key + "|"}
        return self.port.command("probe", headers=asked, method="HEAD").headers.get("x-cache-status") != "MISS"

    def _shrink(self, key: str) -> None:
        self.port.command("shrink", headers={"Forecache-Key": key + "|"})

    def _catch_up(self) -> None:
        """nginx sends a reply's last byte before it puts the file in place, but reads the next request only after."""
        self.port.command("ping")

    def _store(self, action: str, key: str, most: float, asker: Asker, progress: Progress) -> tuple[int, httpx.Headers]:
        try:
            return self.port.fetch(action, key, most, asker, progress)
        finally:
            self._catch_up()

    def _fetch(self, action: str, key: str, most: float, asker: Asker, progress: Progress) -> Fill:
        size, headers = self._store(action, key, most, asker, progress)
        sharing, stored = sharing_of(headers, self.port), self.planned_size(key)
        if stored is None:
            if self._serves(self._managed, key) and not self._managed.read(file_name(key)):
                raise ObjectError(f"--cache-folder: nginx does not keep its files in {self._folder}")
            raise not_stored(headers, size)
        if stored != size:
            raise ObjectError(f"{size} bytes were sent, and {stored} stored")
        return Fill(size, origin_bytes(headers, size), sharing)

    def _evict(self, zone: Zone, name: str) -> None:
        if stored := zone.read(name):
            if zone is self._lru and stored.size > SMALL_BYTES and name == file_name(stored.key):
                # An nginx that is down counts its files anew when it starts.
                with suppress(ServerDownError):
                    self._shrink(stored.key)
                    self._catch_up()
            zone.vacate(name)


def _whole(stored: Stored | None) -> Stored | None:
    return stored if stored and stored.is_whole else None


DRIVER = Driver(
    overhead=600,
    block=4096,
    lru_interval=0.0,
    idle_seconds=600.0,
    expires_by_second=True,
    purger=NginxPurger,
    zone_server=NginxZones,
    can_route=True,
)
