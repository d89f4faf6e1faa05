"""What the agent needs of a way to make a server hold the plan."""

import zlib
from typing import Any, Literal, Protocol

from forecache_client import Plan
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry, ViewerRequest

# In shadow mode nothing is changed. In `lru` mode the server is left to itself, but for bans and purges.
Mode = Literal["live", "shadow", "lru"]
LONGEST_PLAYLIST = 4 << 20


class Steering(Protocol):
    """It adds its own duties and sources of requests when made. Its methods are called from different threads."""

    # How much of the log's end it wants to see again at the start.
    recalled_bytes: int

    def check(self, config: CacheConfig) -> None:
        """Raises `SetupError` if it cannot follow that configuration."""

    def ping(self) -> None:
        """Raises `ServerDownError`."""

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        """Called at every interval, with the last plan if the service is away."""

    def see(self, entries: list[Entry]) -> None:
        """It is a listener of the log."""

    def purge(self, purge: Purge) -> None:
        """Returns once no copy is left. Raises `PurgeError`."""

    def has(self, name: str) -> bool:
        """Whether there is no point in reading an object ahead, as far as can be told without a request."""

    def fetch_ahead(self, name: str, after: str, viewer: ViewerRequest) -> int:
        """Fills the reactive share with a follower of `after`, as a job of the queue. Leaves no error stored.

        It asks as `viewer` asked for `after`. Returns the origin's bytes, which are 0 if the server had it. Raises
        `ObjectError` and `ServerDownError`.
        """

    def read_playlist(self, name: str, viewer: ViewerRequest) -> bytes | None:
        """The text of a playlist that `viewer` has just been served, asked for as that viewer did, or None."""

    def describe(self) -> dict[str, Any]:
        """Its part of the agent's report. It must not wait for a fill or a purge."""


def unpack_playlist(body: bytes, content_encoding: str) -> bytes | None:
    """None for another encoding than gzip."""
    if content_encoding.lower() in ("", "identity"):
        return body
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(body, LONGEST_PLAYLIST)
    except zlib.error:
        return None
