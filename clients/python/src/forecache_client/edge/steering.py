"""What the agent needs of a way to make a server hold the plan."""

import zlib
from typing import Any, Literal, NamedTuple, Protocol

from forecache_client import Plan
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry, ViewerRequest
from forecache_client.edge.reading.errands import Lead

# In shadow mode nothing is changed. In `lru` mode the server is left to itself, but for bans and purges.
Mode = Literal["live", "shadow", "lru"]
LONGEST_PLAYLIST = 4 << 20


class Follower(NamedTuple):
    name: str
    # The id that it follows, and the request for that.
    after: str
    viewer: ViewerRequest
    # Where its manifest says that this viewer will ask for it. Without that, its URL is made from its id.
    url: bytes | None = None
    # Whether a manifest says that it exists, and whether it is sure not to be still being written.
    is_listed: bool = False
    is_whole: bool = False
    lead: Lead | None = None


class Fetched(NamedTuple):
    # 0 if the server had it. Through a balancer that is not known, and all bytes count.
    origin_bytes: int
    file_size: int


class Manifest(NamedTuple):
    body: bytes
    was_cached: bool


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

    def see(self, entries: list[Entry]) -> float:
        """It is a listener of the log."""

    def purge(self, purge: Purge) -> None:
        """Returns once no copy is left. Raises `PurgeError`."""

    def has(self, name: str) -> bool:
        """Whether there is no point in reading an object ahead, as far as can be told without a request."""

    def fetch_ahead(self, follower: Follower) -> Fetched:
        """Fills the reactive share as its viewer would, as a job of the queue. Leaves no error stored.

        Raises `ObjectError` and `ServerDownError`.
        """

    def read_manifest(self, name: str, viewer: ViewerRequest) -> Manifest | None:
        """One that `viewer` has just been served, asked for as that viewer did."""

    def read_public(self, name: str) -> tuple[ViewerRequest, bytes] | None:
        """A manifest that no viewer has led to, and the request for it, which has no token and no credentials."""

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
