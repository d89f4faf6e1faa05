"""What the agent needs of a cache server."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import httpx

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.zones.port import Port


class Fill(NamedTuple):
    size: int
    origin_bytes: int


class Server(Protocol):
    """Sizes are those of bodies, and None means that there is no copy."""

    port: Port
    # Whether a planned object is a file of its own, or the very copy that the LRU would have.
    has_zones: bool

    def ping(self) -> str:
        """Returns a value that changes when the server may have lost its contents."""

    def fill(self, key: str, most: float) -> Fill:
        """Stores a planned object of at most `most` bytes, and checks that it is there. Raises `ObjectError`."""

    def planned_size(self, key: str) -> int | None: ...

    def planned_keys(self) -> Iterable[str]:
        """Those that the server can list."""

    def evict_planned(self, key: str) -> None: ...

    def lru_size(self, key: str, logged: Entry | None = None) -> int | None:
        """Over all of its variants."""

    def lru_keys(self) -> list[str] | None:
        """Oldest first, or None if the server cannot list them."""

    def evict_lru(self, key: str) -> None: ...

    def ban(self, key: str) -> None:
        """Removes the copies that can be found without a listing."""


def check_vary(vary: str) -> None:
    if vary.strip().lower() not in ("", "accept-encoding"):
        raise ObjectError(f"the reply varies by {vary}")


def not_stored(headers: httpx.Headers) -> ObjectError:
    """Names the likely cause."""
    if "set-cookie" in headers:
        return ObjectError("the reply was not stored: it sets a cookie")
    for name in ("Cache-Control", "Expires"):
        if name in headers:
            return ObjectError(f"the reply was not stored: it has {name}: {headers[name]}")
    return ObjectError("the reply was not stored")
