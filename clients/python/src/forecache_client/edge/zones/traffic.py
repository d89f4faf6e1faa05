"""The requests of clients and of other edges, from which the agent learns the order of the LRU."""

import json
from contextlib import suppress
from email.utils import formatdate
from pathlib import Path
from typing import NamedTuple

from forecache_client.edge.filling.served import lifetime_of
from forecache_client.edge.reading.entries import MISSES, Entry
from forecache_client.edge.reading.follower import Follower

# How much of each log is read again at the start.
RECALLED_BYTES = 16 << 20


class Fetch(NamedTuple):
    """A request that the origin answered, be it only with a 304."""

    key: str
    started: float
    ended: float
    may_be_stored: bool
    # For how long the reply may be given to anyone. None if it does not say, or is not what a fill would get.
    lifetime: float | None

    @classmethod
    def of(cls, entry: Entry, line: bytes) -> "Fetch":
        fields = {name: value for name, value in json.loads(line.decode("latin-1")).items() if value != "-"}
        headers = {"cache-control": fields.get("sent_http_cache_control"), "expires": fields.get("sent_http_expires")}
        headers["date"] = formatdate(entry.time, usegmt=True)
        is_public = entry.is_demand and entry.is_shared and not fields.get("personal")
        # Varnish dates a line by its request's start.
        ended = entry.time + float(fields.get("microseconds") or 0) / 1e6
        may_be_stored = entry.cache_status in (*MISSES, "REVALIDATED")
        return cls(entry.key, entry.started, ended, may_be_stored, lifetime_of(headers.get) if is_public else None)


class News(NamedTuple):
    # Oldest first.
    entries: list[Entry]
    fetches: list[Fetch]

    @property
    def varying(self) -> set[str]:
        """The keys of those that went to the LRU and whose reply varied."""
        return {entry.key for entry in self.entries if entry.in_lru and entry.varies}


class Traffic:
    def __init__(self, *logs: Path | None):
        self._followers = [Follower(path) for path in logs if path]
        for follower in self._followers:
            follower.start_near_end(RECALLED_BYTES)

    @property
    def is_behind(self) -> bool:
        return any(follower.is_behind for follower in self._followers)

    def read(self) -> News:
        entries, fetches = [], []
        for follower in self._followers:
            for line in follower.read():
                # `Demand` counts the bad lines.
                with suppress(ValueError, OverflowError, TypeError):
                    entries.append(entry := Entry.parse(line))
                    if not entry.peer and (not entry.hit or entry.cache_status == "REVALIDATED"):
                        fetches.append(Fetch.of(entry, line))
        return News(sorted(entries, key=lambda entry: entry.time), fetches)
