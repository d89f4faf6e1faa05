"""Varnish, which has one storage, and is emptied with purges and bans."""

import math
import os
import string
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from urllib.parse import quote

import httpx

from forecache_client.edge.errors import ObjectError, PurgeError, ServerDownError
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.servers.interface import Driver, Fill, keys_to_verify, not_stored, origin_bytes, read_ahead
from forecache_client.edge.servers.varnish_purger import LONGEST_PATTERN, VarnishPurger, joined
from forecache_client.edge.zones.keys import id_of_key, url_of
from forecache_client.edge.zones.port import Asker, Port, Progress, Reply
from forecache_client.edge.zones.sharing import can_promote, sharing_of
from forecache_client.traffic.text import bytes_of, read_back

# So that Varnish sends the bytes as it stores them.
_AS_STORED = {"Accept-Encoding": "gzip"}
# The VCL keeps viewers from such a copy until it is marked as held.
_UNCHECKED = {"Forecache-Unchecked": "1"}
# How finely the VCL notes when a copy was stored, and how finely a ban goes by age.
STAMP_SECONDS = 0.001
AGE_SECONDS = 1.0


class VarnishZones:
    """A planned object is a copy that the agent does not purge."""

    has_zones = False

    def __init__(self, port: Port, cache_folder: Path | None):
        self.port = port
        # Of planned objects that came in chunks: Varnish does not say how long those are.
        self._counted: dict[str, int] = {}

    def ping(self) -> str:
        return self.port.greet().get("forecache-started", "")

    def fill(self, key: str, most: float, asker: Asker, progress: Progress) -> Fill:
        try:
            found = self._probe(url_of(key), self.port.anyone)
        except ServerDownError as error:
            if isinstance(error.__cause__, TimeoutError) and self.ping():
                raise ObjectError("the fill timed out: an earlier fetch of it still hangs") from error
            raise
        if found and ("forecache-unchecked" in found or not can_promote(key, found, self.port, asker)):
            self.evict_lru(key)
        elif found and "forecache-size" in found:
            return Fill(int(found["forecache-size"]), 0, sharing_of(found, self.port))
        asker = asker.adding(_AS_STORED | (_UNCHECKED if asker.credentials else {}))
        size, headers = self.port.fetch("fill", key, most, asker, progress)
        sharing = sharing_of(headers, self.port)
        if self._probe(url_of(key), self.port.anyone) is None:
            raise not_stored(headers, size)
        self._counted[key] = size
        return Fill(size, origin_bytes(headers, size), sharing)

    def fill_lru(self, key: str, stored_as: str, most: float, asker: Asker, progress: Progress) -> Fill:
        url = url_of(key) + asker.query
        if (found := self._probe(url, asker)) and "forecache-size" in found:
            return Fill(int(found["forecache-size"]), 0, "plain")
        size, headers = self.port.fetch("fill", key, most, asker.adding(_AS_STORED), progress)
        if self._probe(url, asker) is None:
            raise not_stored(headers, size)
        return read_ahead(headers, size)

    def planned_size(self, key: str, missed: bool = False) -> int | None:
        if (found := self._probe(url_of(key), self.port.anyone)) is None:
            return None
        if "forecache-size" in found:
            return int(found["forecache-size"])
        if key not in self._counted:
            try:
                self._counted[key] = self.port.fetch("fill", key, math.inf, self.port.anyone.adding(_AS_STORED))[0]
            except ObjectError:
                return None
        return self._counted[key]

    def fresh_until(self, key: str, lifetime: float) -> float:
        found = self._probe(url_of(key), self.port.anyone)
        return float(found.get("forecache-stored", 0)) + lifetime if found else 0.0

    def planned_keys(self) -> Iterator[str]:
        return iter(())

    def evict_planned(self, key: str) -> None:
        self._counted.pop(key, None)
        self.evict_lru(key)

    def lru_size(self, key: str, logged: Entry | None = None) -> int | None:
        return logged.stored_bytes if logged else None

    def lru_copies(self) -> Iterator[None]:
        return iter(())

    def evict_lru(self, key: str) -> None:
        self._expect(self.port.command("purge", headers={"Forecache-Purge": url_of(key)}), 200)

    def purge(self, purge: Purge, known: Collection[str]) -> Iterator[str]:
        now, by_age = time.time(), defaultdict(list)
        for names, end in ((purge.objects, "$"), (purge.prefixes, "")):
            for name, until in names.items():
                by_age[int(max(0, now - until))].append(_pattern(name, end))
        for age, patterns in by_age.items():
            for either in joined(patterns):
                order = {"Forecache-Pattern": f"^({either})", "Forecache-Age": f"{age}s"}
                if (status := self.port.command("ban-matching", headers=order).status) != 200:
                    raise PurgeError(f"varnish answered a ban with {status}")
        yield from known
        for key in keys_to_verify(purge, known):
            # A key that is no path is a URL as it came.
            url = quote(os.fsencode(key[1:]), safe=string.punctuation) if key.startswith("?") else url_of(key)
            found = self._probe(url, self.port.anyone)
            stored_at = float(found.get("forecache-stored", 0)) if found else math.inf
            if stored_at < now - STAMP_SECONDS and purge.covers(id_of_key(key), stored_at + AGE_SECONDS):
                raise PurgeError(f"varnish still has {id_of_key(key)} after the ban: site.vcl must not change its path")

    def _probe(self, url: str, asker: Asker) -> httpx.Headers | None:
        """Looks an object up without fetching it. A purge cannot tell: it answers 200 either way."""
        reply = self.port.command("probe", url, asker.adding(_AS_STORED).headers)
        self._expect(reply, 200, 404)
        return reply.headers if reply.status == 200 else None

    def _expect(self, reply: Reply, *statuses: int) -> None:
        if reply.status not in statuses:
            raise ServerDownError(f"varnish answered the agent with {reply.status}")


def _pattern(name: str, end: str) -> str:
    """For an id as the VCL stores it. One that is too long is cut, and then matches more."""
    pieces: list[str] = []
    length = 0
    for piece in map(_spelled, read_back(name)):
        if (length := length + len(piece)) >= LONGEST_PATTERN:
            return "".join(pieces)
        pieces.append(piece)
    return "".join(pieces) + end


def _spelled(character: str) -> str:
    if character.isascii() and (character.isalnum() or character in "-_~."):
        return "[.]" if character == "." else character
    return "%" + bytes_of(character).hex("%")


DRIVER = Driver(
    overhead=600,
    block=1,
    lru_interval=2.02,
    idle_seconds=math.inf,
    expires_by_second=False,
    purger=VarnishPurger,
    zone_server=VarnishZones,
    is_head_safe=True,
    pass_headers={"Cookie": "forecache=probe"},
    longest_logged_url=254,
)
