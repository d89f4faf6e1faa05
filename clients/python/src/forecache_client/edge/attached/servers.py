"""All that differs between the servers that the agent can attach to. Each has a file, and a line in `SERVERS`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from forecache_client.edge.attached.nginx import NginxPurger
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.varnish import VarnishPurger
from forecache_client.edge.settings import Settings

# Removes each selector's copies that were stored up to its Unix time. Raises `PurgeError`.
Purger = Callable[[Sequence[tuple[Selector, float]]], None]


@dataclass(frozen=True)
class Traits:
    # A copy takes its body and this many bytes more, in whole blocks.
    overhead: int
    block: int
    # The server moves a copy to the front at most once in this many seconds.
    lru_interval: float
    # By default it drops a copy that has been idle this long. The agent measures the real time.
    idle_seconds: float
    purger: Callable[[Settings], Purger]


SERVERS = {
    "nginx": Traits(overhead=600, block=4096, lru_interval=0.0, idle_seconds=600.0, purger=NginxPurger),
    "varnish": Traits(overhead=600, block=1, lru_interval=2.02, idle_seconds=math.inf, purger=VarnishPurger),
}
