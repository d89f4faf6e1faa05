"""Varnish: one storage, asked and emptied over HTTP. A planned object is a copy that the agent does not purge."""

import math
from collections.abc import Iterable

import httpx

from forecache_client.edge.errors import ObjectError, ServerDownError
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.zones.keys import url_of
from forecache_client.edge.zones.port import Port
from forecache_client.edge.zones.server import Fill, check_vary, not_stored

# So that Varnish sends the bytes as it stores them.
_AS_STORED = {"Accept-Encoding": "gzip"}


class Varnish:
    has_zones = False

    def __init__(self, url: str):
        self.port = Port(url, "varnish")
        # Of planned objects that came in chunks: Varnish does not say how long those are.
        self._counted: dict[str, int] = {}

    def ping(self) -> str:
        return self.port.ping().get("forecache-started", "")

    def fill(self, key: str, most: float) -> Fill:
        if (found := self._probe(key)) and "forecache-size" in found:
            check_vary(found.get("vary", ""))
            return Fill(int(found["forecache-size"]), 0)
        size, headers = self.port.fetch("fill", key, most, _AS_STORED)
        check_vary(headers.get("vary", ""))
        if self._probe(key) is None:
            raise not_stored(headers)
        self._counted[key] = size
        return Fill(size, 0 if headers.get("x-cache-status") == "HIT" else size)

    def planned_size(self, key: str) -> int | None:
        if (found := self._probe(key)) is None:
            return None
        if "forecache-size" in found:
            return int(found["forecache-size"])
        if key not in self._counted:
            try:
                self._counted[key] = self.port.fetch("fill", key, math.inf, _AS_STORED)[0]
            except ObjectError:
                return None
        return self._counted[key]

    def planned_keys(self) -> Iterable[str]:
        return ()

    def evict_planned(self, key: str) -> None:
        self._counted.pop(key, None)
        self.evict_lru(key)

    def lru_size(self, key: str, logged: Entry | None = None) -> int | None:
        return logged.stored_bytes if logged else None

    def lru_keys(self) -> None:
        return None

    def evict_lru(self, key: str) -> None:
        self._expect(self.port.command("purge", headers={"Forecache-Purge": url_of(key)}), 200)

    def ban(self, key: str) -> None:
        self.evict_planned(key)
        self._expect(self.port.command("ban", key), 200)

    def _probe(self, key: str) -> httpx.Headers | None:
        """Looks an object up without fetching it. A purge cannot tell: it answers 200 either way."""
        reply = self.port.command("probe", key)
        self._expect(reply, 200, 404)
        if reply.status_code == 404:
            return None
        return httpx.Headers([(name, value) for name, value in reply.headers.raw if value])

    def _expect(self, reply: httpx.Response, *statuses: int) -> None:
        if reply.status_code not in statuses:
            raise ServerDownError(f"varnish answered the agent with {reply.status_code} {reply.reason_phrase}")
