"""What the agent needs of a way to make a server hold the plan."""

from typing import Any, Literal, Protocol

from forecache_client import Plan
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.filling.sizes import LearnedSizes
from forecache_client.edge.purges import Purge

# In shadow mode nothing is changed. In `lru` mode the server is left to itself, but for bans and purges.
Mode = Literal["live", "shadow", "lru"]


class Steering(Protocol):
    """It adds its own workers when made. The agent calls each method from one thread, and no two from the same."""

    learned_sizes: LearnedSizes

    def check(self, config: CacheConfig) -> None:
        """Raises `SetupError` if it cannot follow that configuration."""

    def ping(self) -> None:
        """Raises `ServerDownError`."""

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        """Called at every interval, with the last plan if the service is away."""

    def purge(self, purge: Purge) -> None:
        """Returns once no copy is left. Raises `PurgeError`."""

    def describe(self) -> dict[str, Any]:
        """Its part of the agent's report. It must not wait for a fill or a purge."""
