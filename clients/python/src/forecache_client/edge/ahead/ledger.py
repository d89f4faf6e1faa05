"""What has been read ahead, what came of it, and how much more may be. No I/O: the time is passed in.

A fetch spends credit, in fetches and in bytes, and gets it back if a viewer then hits the follower. Credit is earned
only by what the origin would have sent anyway: a viewer's miss, or such a hit. So whatever clients ask for, read-ahead
wastes no more than the origin traffic that viewers needed, plus the allowance.

In a pool, the agent that sends a fetch spends, and that of the cache that gets it earns. The bound is then the pool's.
"""

from collections import OrderedDict
from dataclasses import dataclass

from forecache_client.edge.ahead.brake import Brake
from forecache_client.edge.recent import Recent
from forecache_client.traffic import limits

# The credit at the start, and the most that can be saved up.
ALLOWANCE_FETCHES = 100
ALLOWANCE_BYTES = 128 << 20
# A follower that nobody has asked for by then is wasted.
WASTED_SECONDS = 300.0
# Neither is one follower fetched, nor are one object's hints followed, more often than this.
REPEAT_SECONDS = 5.0
# One that failed is left alone this long, unless a viewer is served it.
FAILED_SECONDS = 3600.0
MOST_KEPT = 100_000


@dataclass
class Counters:
    fetches: int = 0
    bytes: int = 0
    hits: int = 0
    wasted_bytes: int = 0
    absent: int = 0
    # How often one was parsed.
    manifests: int = 0


@dataclass(slots=True)
class Fetch:
    name: str
    began: float
    # A guess, until it has ended.
    size: int
    has_ended: bool = False
    # Whether the first viewer to ask found it.
    was_hit: bool | None = None


class Ledger:
    def __init__(self) -> None:
        self.counters, self.brake = Counters(), Brake()
        # Until the service has been told.
        self.absent: dict[str, None] = {}
        self.under_way: dict[str, Fetch] = {}
        self._unused: OrderedDict[str, Fetch] = OrderedDict()
        self._handled: Recent[None] = Recent(REPEAT_SECONDS)
        self._hinting: Recent[None] = Recent(REPEAT_SECONDS)
        self._failed: Recent[None] = Recent(FAILED_SECONDS)
        self._fetch_credit, self._byte_credit = ALLOWANCE_FETCHES, ALLOWANCE_BYTES

    def see(self, name: str, size: int, is_miss: bool, now: float) -> None:
        """A viewer was served an object."""
        self._failed.forget(name)
        self.absent.pop(name, None)
        if is_miss:
            self._handled.note(name, now)
            self._earn(1, size)
        fetch = self._unused.pop(name, None) or self.under_way.get(name)
        if fetch and fetch.was_hit is None:
            fetch.was_hit = not is_miss
            if fetch.has_ended:
                self._settle(fetch)

    def takes_hint(self, name: str, now: float) -> bool:
        """Repeats of one request, each with another hint, must not use up the credit of all viewers."""
        if self._hinting.has(name, now):
            return False
        self._hinting.note(name, now)
        return True

    def is_due(self, name: str, now: float) -> bool:
        return not (name in self.under_way or self._handled.has(name, now) or self._failed.has(name, now))

    def begin(self, name: str, guessed_size: int, now: float) -> Fetch | None:
        """None if there is no credit, or the brake is on. Follow with `end`."""
        if self._fetch_credit < 1 or self._byte_credit <= 0 or not self.brake.allows():
            return None
        if earlier := self._unused.pop(name, None):
            self._settle(earlier)
        self._handled.note(name, now)
        self._earn(-1, -guessed_size)
        fetch = self.under_way[name] = Fetch(name, now, guessed_size)
        return fetch

    def end(self, fetch: Fetch, origin_bytes: int) -> None:
        """With no bytes, the server had it already."""
        del self.under_way[fetch.name]
        self._earn(0 if origin_bytes else 1, fetch.size - origin_bytes)
        if origin_bytes:
            self.brake.expect(fetch.name, lambda: fetch.was_hit is not None, fetch.began)
            self._count(fetch, origin_bytes)

    def hand_over(self, fetch: Fetch, size: int) -> None:
        """In the place of `end`, for a fetch that went through the balancer."""
        del self.under_way[fetch.name]
        self._earn(0, fetch.size - size)

    def take_over(self, name: str, size: int, was_fetched: bool, now: float) -> None:
        """Such a fetch has come to this cache. Nobody has checked that it was stored, so only a hit is a use."""
        if not was_fetched:
            self._earn(1, size)
            return
        if earlier := self._unused.pop(name, None):
            self._settle(earlier)
        fetch = Fetch(name, now, size)
        self.brake.expect(name, lambda: bool(fetch.was_hit), now)
        self._count(fetch, size)

    def _count(self, fetch: Fetch, origin_bytes: int) -> None:
        fetch.size, fetch.has_ended = origin_bytes, True
        self.counters.fetches += 1
        self.counters.bytes += origin_bytes
        if fetch.was_hit is None:
            self._unused[fetch.name] = fetch
        else:
            self._settle(fetch)

    def fail(self, fetch: Fetch, origin_bytes: int, is_absent: bool, now: float) -> None:
        """In the place of `end`."""
        del self.under_way[fetch.name]
        self._earn(0, fetch.size - origin_bytes)
        self._failed.note(fetch.name, now)
        self.counters.bytes += origin_bytes
        self.counters.wasted_bytes += origin_bytes
        self.counters.absent += is_absent
        if is_absent and len(self.absent) < limits.EDGE_ABSENT:
            self.absent[fetch.name] = None

    def expire(self, now: float) -> None:
        self.brake.judge(now)
        unused = self._unused
        while unused and (len(unused) > MOST_KEPT or now - next(iter(unused.values())).began > WASTED_SECONDS):
            self._settle(unused.popitem(last=False)[1])

    def _settle(self, fetch: Fetch) -> None:
        if fetch.was_hit:
            self.counters.hits += 1
            # What it spent, and what the miss would have earned.
            self._earn(2, 2 * fetch.size)
        else:
            self.counters.wasted_bytes += fetch.size

    def _earn(self, fetches: int, size: int) -> None:
        self._fetch_credit = min(self._fetch_credit + fetches, ALLOWANCE_FETCHES)
        self._byte_credit = min(self._byte_credit + size, ALLOWANCE_BYTES)
