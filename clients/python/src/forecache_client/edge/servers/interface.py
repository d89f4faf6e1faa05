"""What the agent needs of a cache server."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, Protocol

import httpx

from forecache_client.edge.errors import NotStoredError, ObjectError
from forecache_client.edge.filling.served import is_being_written
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.servers.purger import Purger
from forecache_client.edge.zones.keys import usable_key
from forecache_client.edge.zones.port import Asker, Port, Progress
from forecache_client.edge.zones.sharing import Sharing
from forecache_client.traffic.statuses import HITS

# How many of a purge's keys the server is asked about afterwards.
MOST_VERIFIED = 200


@dataclass(frozen=True)
class Driver:
    # For --attach: a copy takes its body and `overhead` bytes more, in whole blocks.
    overhead: int
    block: int
    # The server moves a copy to the front at most once in this many seconds.
    lru_interval: float
    # By default it drops a copy that has been idle this long. The agent measures the real time.
    idle_seconds: float
    # Whether a copy lasts to the end of the second in which it expires.
    expires_by_second: bool
    # Made from --cache-folder and each form of the cache's keys.
    purger: Callable[[Path | None, *tuple[str, ...]], Purger]
    # For the two-zone setup, if deploy/ has a configuration for it. Made from the agent's port and --cache-folder.
    zone_server: Callable[[Port, Path | None], "ZoneServer"] | None = None
    # Whether that configuration follows the marks of --route.
    can_route: bool = False
    # For --attach: whether a HEAD that misses can never leave an empty body for a GET to find.
    is_head_safe: bool = False
    # For --attach: the headers with which a request bypasses the cache under the server's default rules.
    pass_headers: dict[str, str] = field(default_factory=dict)
    # By default it logs no more than this many bytes of a URL.
    longest_logged_url: int | None = None


class Fill(NamedTuple):
    size: int
    origin_bytes: int
    sharing: Sharing
    may_be_unfinished: bool = False


class ZoneServer(Protocol):
    """Sizes are those of bodies, and None means that there is no copy."""

    port: Port
    # Whether a planned object is a file of its own, or the very copy that the LRU would have.
    has_zones: bool

    def ping(self) -> str:
        """Returns a value that changes when the server may have lost its contents."""

    def fill(self, key: str, most: float, asker: Asker, progress: Progress) -> Fill:
        """Stores a planned object of at most `most` bytes, and checks that it is there. Raises `ObjectError`."""

    def fill_lru(self, key: str, stored_as: str, most: float, asker: Asker, progress: Progress) -> Fill:
        """The same into the LRU, where the copy has the key `stored_as`. An error is not stored."""

    def planned_size(self, key: str, missed: bool = False) -> int | None:
        """After a client has `missed` it, a copy counts only if it is fresh."""

    def fresh_until(self, key: str, lifetime: float) -> float:
        """When the copy that viewers get expires, or 0. `lifetime` is for a server that does not tell."""

    def planned_keys(self) -> Iterator[str | None]:
        """Those that the server can list. None stands for a file that holds nothing, so a caller can pause."""

    def evict_planned(self, key: str) -> None: ...

    def lru_size(self, key: str, logged: Entry | None = None) -> int | None:
        """Over all of its variants."""

    def lru_copies(self) -> Iterator[tuple[float, str] | None]:
        """When each that the server can list was stored, and its key."""

    def evict_lru(self, key: str) -> None: ...

    def purge(self, purge: Purge, known: Collection[str]) -> Iterator[str]:
        """Removes every copy, and gives the keys that may have lost one. `known` has the indexed keys that match.

        Then it asks the server, and raises `PurgeError` if an old copy is still there.
        """


def origin_bytes(headers: httpx.Headers, size: int) -> int:
    return 0 if headers.get("x-cache-status") in HITS else size


def read_ahead(headers: httpx.Headers, size: int) -> Fill:
    fetched = origin_bytes(headers, size)
    return Fill(size, fetched, "plain", may_be_unfinished=bool(fetched) and is_being_written(headers.get))


def keys_to_verify(purge: Purge, known: Collection[str]) -> list[str]:
    return list(dict.fromkeys(islice(chain(known, filter(None, map(usable_key, purge.objects))), MOST_VERIFIED)))


def not_stored(headers: httpx.Headers, size: int) -> ObjectError:
    error = _why_not_stored(headers)
    error.size = size
    return error


def _why_not_stored(headers: httpx.Headers) -> ObjectError:
    if "set-cookie" in headers:
        return NotStoredError("the reply was not stored: it sets a cookie")
    for name in ("Cache-Control", "Expires"):
        if name in headers:
            return NotStoredError(f"the reply was not stored: it has {name}: {headers[name]}")
    return NotStoredError("the reply was not stored: it gives no lifetime, and the site's configuration sets none")
