"""How many of the agent's requests may be under way, and how fast they may take from the origin.

A fetch holds one of the `--fill-workers` places. One that has stalled gives it up, so that it holds up no other. Bytes
are reserved as soon as they are expected, and settled once it is known what the origin really sent.
"""

import math
import threading
import time
from collections.abc import Callable

from forecache_client.edge.filling.rate_limit import RateLimit
from forecache_client.edge.settings import Settings

FILL_WORKERS = 4
# A read-ahead takes the place of a viewer's own miss, which nothing would have held back.
READ_AHEAD_WORKERS = 128
STALL_SECONDS = 3.0
# Each fetch that has no place still keeps a thread and a connection.
MOST_STALLED = 32
# Batches of touches. Several, since one that is late waits for the origin.
TOUCHERS = 3
# What was left unused this long may be used at once, so that a new agent takes over a warm cache quickly.
BURST_SECONDS = 0.25
# While work waits, the pace is looked at this often, since a line of the log may cancel a debt.
RECHECK_SECONDS = 0.02


class Pace:
    """A request is known by its thread."""

    def __init__(self, settings: Settings, place_freed: Callable[[], None]):
        self.places, self._place_freed = settings.fill_workers or FILL_WORKERS, place_freed
        self.places_ahead = settings.fill_workers or READ_AHEAD_WORKERS
        self._fetches = RateLimit(settings.fills_per_second, BURST_SECONDS)
        self._bandwidth = RateLimit(settings.fill_rate, BURST_SECONDS)
        # Without a burst, the wait for each recheck would be lost to the rate.
        self._touches = RateLimit(settings.touches_per_second, RECHECK_SECONDS)
        # Late touches count toward the rate of fills, but a large fill must not hold up the touches.
        self._late_bandwidth = RateLimit(settings.fill_rate, 1.0)
        # When each fetch last made progress.
        self._fetching: dict[int, float] = {}
        self._touching: set[int] = set()
        self._taking = threading.Lock()
        self.fills = self.fill_bytes = 0

    @property
    def is_fetching(self) -> bool:
        return bool(self._fetching)

    def take_place(self, is_touch: bool, places: int) -> bool:
        """False if there is none, or if a rate is in debt. Follow with `end`."""
        limits = (self._touches, self._late_bandwidth) if is_touch else (self._fetches, self._bandwidth)
        if any(limit.reserve(0, time.monotonic()) for limit in limits):
            return False
        if not is_touch:
            return len(self._fetching) < places + MOST_STALLED and self._take_fetch_place(places)
        if has_place := len(self._touching) < TOUCHERS:
            self._touching.add(threading.get_ident())
        return has_place

    def step_aside(self, seconds: float) -> None:
        """Lets another fetch have the place for at least that long."""
        self.leave_place()
        time.sleep(seconds)
        while not self._take_fetch_place(self.places):
            time.sleep(RECHECK_SECONDS)

    def progress(self) -> None:
        """A part of the reply has come."""
        if threading.get_ident() in self._fetching:
            self._fetching[threading.get_ident()] = time.monotonic()

    def leave_place(self) -> None:
        """The fetch is done with the origin."""
        self._fetching[threading.get_ident()] = -math.inf
        self._place_freed()

    def end(self) -> None:
        self._touching.discard(threading.get_ident())
        self._fetching.pop(threading.get_ident(), None)
        self._place_freed()

    def note_fetch(self) -> None:
        self._fetches.reserve(1, time.monotonic())

    def note_touches(self, count: int) -> None:
        self._touches.reserve(count, time.monotonic())

    def refund_fetch(self) -> None:
        """What was taken for a fetch never reached the origin, or was a part of another."""
        self._fetches.settle(-1)

    def reserve(self, size: int) -> float:
        """Returns the seconds until those bytes are due."""
        return self._bandwidth.reserve(size, time.monotonic())

    def settle(self, origin_bytes: int, reserved: int = 0, is_touch: bool = False) -> None:
        self._bandwidth.settle(-reserved)
        self._bandwidth.reserve(origin_bytes, time.monotonic())
        if is_touch:
            self._late_bandwidth.reserve(origin_bytes, time.monotonic())
        self.fill_bytes += origin_bytes

    def _take_fetch_place(self, places: int) -> bool:
        with self._taking:
            now = time.monotonic()
            if has_place := sum(now - last < STALL_SECONDS for last in list(self._fetching.values())) < places:
                self._fetching[threading.get_ident()] = now
            return has_place
