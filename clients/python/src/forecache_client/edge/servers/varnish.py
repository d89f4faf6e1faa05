"""Varnish, which has one storage, and is emptied with purges and bans."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import httpx

from forecache_client.edge.errors import ObjectError, PurgeError, ServerDownError
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import HITS, Entry
from forecache_client.edge.servers.interface import Driver, Fill, not_stored
from forecache_client.edge.servers.varnish_purger import LONGEST_PATTERN, VarnishPurger, joined
from forecache_client.edge.zones.keys import url_of
from forecache_client.edge.zones.port import Port, Progress, Reply
from forecache_client.edge.zones.sharing import can_promote, sharing_of

# So that Varnish sends the bytes as it stores them.
_AS_STORED = {"Accept-Encoding": "gzip"}


class VarnishZones:
    """A planned object is a copy that the agent does not purge."""

    has_zones = False

    def __init__(self, port: Port, cache_folder: Path | None):
        self.port = port
        # Of planned objects that came in chunks: Varnish does not say how long those are.
        self._counted: dict[str, int] = {}

    def ping(self) -> str:
        return self.port.ping().get("forecache-started", "")

    def fill(self, key: str, most: float, progress: Progress) -> Fill:
        try:
            found = self._probe(key)
        except ServerDownError as error:
            if isinstance(error.__cause__, TimeoutError) and self.ping():
                raise ObjectError("the fill timed out: an earlier fetch of it still hangs") from error
            raise
        if found and not can_promote(key, found, self.port):
            self.evict_lru(key)
        elif found and "forecache-size" in found:
            return Fill(int(found["forecache-size"]), 0, sharing_of(found, self.port))
        size, headers = self.port.fetch("fill", key, most, _AS_STORED, progress)
        sharing = sharing_of(headers, self.port)
        if self._probe(key) is None:
            raise not_stored(headers, size)
        self._counted[key] = size
        return Fill(size, 0 if headers.get("x-cache-status") in HITS else size, sharing)

    def fill_lru(self, key: str, most: float, progress: Progress) -> Fill:
        fill = self.fill(key, most, progress)
        self._counted.pop(key, None)
        return fill

    def planned_size(self, key: str, missed: bool = False) -> int | None:
        if (found := self._probe(key)) is None:
            return None
        if "forecache-size" in found:
            return int(found["forecache-size"])
        if key not in self._counted:
            try:
                self._counted[key] = self.port.fetch("fill", key, math.inf, _AS_STORED, lambda: None)[0]
            except ObjectError:
                return None
        return self._counted[key]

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

    def purge(self, purge: Purge, known: Iterable[str]) -> Iterator[str]:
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

    def finish_purges(self) -> list[str]:
        return []

    def _probe(self, key: str) -> httpx.Headers | None:
        """Looks an object up without fetching it. A purge cannot tell: it answers 200 either way."""
        reply = self.port.command("probe", key, self.port.fill_headers() | _AS_STORED)
        self._expect(reply, 200, 404)
        return reply.headers if reply.status == 200 else None

    def _expect(self, reply: Reply, *statuses: int) -> None:
        if reply.status not in statuses:
            raise ServerDownError(f"varnish answered the agent with {reply.status}")


def _pattern(name: str, end: str) -> str:
    """For an id as the VCL stores it. One that is too long is cut, and then matches more."""
    pieces: list[str] = []
    length = 0
    for piece in map(_spellings, name):
        if (length := length + len(piece)) >= LONGEST_PATTERN:
            return "".join(pieces)
        pieces.append(piece)
    return "".join(pieces) + end


def _spellings(character: str) -> str:
    if character.isascii() and (character.isalnum() or character in "-_~."):
        return "[.]" if character == "." else character
    forms = {character.encode(errors="replace")}
    # An id reads bytes that are not UTF-8 as Windows-1252.
    with suppress(UnicodeError):
        forms.add(character.encode("cp1252"))
    escaped = ["%" + form.hex("%") for form in sorted(forms)]
    return escaped[0] if len(escaped) == 1 else f"(?:{'|'.join(escaped)})"


DRIVER = Driver(
    overhead=600,
    block=1,
    lru_interval=2.02,
    idle_seconds=math.inf,
    purger=VarnishPurger,
    zone_server=VarnishZones,
    is_head_safe=True,
    pass_headers={"Cookie": "forecache=probe"},
    longest_logged_url=254,
)
