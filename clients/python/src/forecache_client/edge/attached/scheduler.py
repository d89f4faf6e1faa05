"""Decides what to touch and what to fill, and learns from the log how that went. No I/O: the time is passed in."""

import math
from collections import deque
from collections.abc import Iterator, Mapping

import msgspec

from forecache_client.edge.attached.margins import AGE_SHARE, LEAST_SLACK, Margins
from forecache_client.edge.attached.recency import Copy, Recency
from forecache_client.edge.attached.turnover import Turnover
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.servers.interface import Driver

# After this many misses in a row by viewers, the agent checks whether the server stores the object at all.
VIEWER_MISSES = 3
# When this many spot checks in a row find a copy gone, the cache has been wiped.
WIPE_EVIDENCE = 5


class Access(msgspec.Struct, gc=False):
    """A viewer's request for one object."""

    name: str
    size: int | None
    started: float
    ended: float
    # Whether the server had a copy, and whether it served that. None where the log does not say.
    found: bool | None
    hit: bool | None


class Scheduler:
    """Every planned object is either *held*, which its copy says, or `missing`, or has `lapsed`."""

    def __init__(self, config: CacheConfig, driver: Driver, touches_per_second: float):
        self._config, self._driver = config, driver
        self.recency, self.turnover = Recency(), Turnover(config.capacity, driver.idle_seconds)
        self.margins = Margins(touches_per_second, driver.lru_interval)
        self.planned: Mapping[str, float] = {}
        self.missing: set[str] = set()
        self.lapsed: set[str] = set()
        self.held_count, self.held_bytes, self._held_disk = 0, 0, 0.0
        self.due_depth = self.margins.due_depth(config.capacity)
        # Either may name what no longer needs it.
        self.to_touch: deque[str] = deque()
        self.to_fill: deque[str] = deque()
        self._spot_checks: Iterator[str] = iter(())
        self._spot_check: str | None = None
        self._gone_in_a_row = 0

    def set_target(self, planned: Mapping[str, float]) -> None:
        before, self.planned = self.planned, planned
        if planned is before:
            return
        for name in before.keys() - planned.keys():
            self.missing.discard(name)
            self.lapsed.discard(name)
            if copy := self.recency.copies.get(name):
                self._set_held(copy, False)
        for name in planned.keys() - before.keys():
            self.missing.add(name)
            if not self.adopt(name):
                self.to_fill.append(name)

    def adopt(self, name: str) -> bool:
        """Holds a missing object if its copy is there and it fits, which takes no request."""
        copy = self.recency.copies.get(name)
        if copy is None or copy.is_doubted or copy.generation.depth > self.turnover.depth:
            return False
        if not self.has_room(copy.disk):
            return False
        self.missing.discard(name)
        self._set_held(copy, True)
        # That a viewer has missed it does not show that the server has stored it.
        if copy.generation.is_due or not copy.is_proven:
            self.to_touch.appendleft(name)
        return True

    def has_copy(self, name: str) -> bool:
        copy = self.recency.copies.get(name)
        return bool(copy and copy.generation.depth <= self.turnover.depth + self.turnover.overshoot)

    def has_room(self, disk: float) -> bool:
        """With more held than this, touches would only push each other out."""
        return self._held_disk + disk <= self.due_depth - LEAST_SLACK / 2 * self.turnover.depth

    def see(self, access: Access) -> None:
        self.margins.note_request()
        copy = self.recency.copies.get(access.name)
        # Requests that came while the first was still being fetched say nothing of what is stored.
        if copy and access.found is not None and access.started >= copy.moved:
            if copy.is_proven and not copy.viewer_misses:
                self.turnover.note(copy.generation.depth, access.started - copy.moved, not access.found)
            copy.viewer_misses = 0 if access.found else copy.viewer_misses + 1
            copy.is_doubted = not access.found and (copy.is_doubted or copy.viewer_misses % VIEWER_MISSES == 0)
        arrives = copy is None or copy.generation.is_due
        if copy is None or not access.hit or access.ended - copy.moved >= self._driver.lru_interval:
            copy = self.move(access.name, access.size, access.ended)
        if arrives:
            self.margins.note_arrival(1 if self._config.counts_objects else copy.size, copy.disk)
        copy.is_proven |= bool(access.hit)
        if copy.is_doubted:
            self.release(access.name)
        elif access.name in self.missing:
            self.adopt(access.name)

    def move(self, name: str, size: int | None, now: float) -> Copy:
        """The server has put the object at the front."""
        copy = self.recency.copies.get(name) or self.recency.add(name, now)
        if copy.disk and (not size or size == copy.size):
            self.recency.move(name, copy, copy.disk, now)
        else:
            is_held = copy.is_held
            self._set_held(copy, False)
            copy.size = size or copy.size
            self.recency.move(name, copy, self.disk_of(copy.size), now)
            self._set_held(copy, is_held)
        if name in self.lapsed:
            self.lapsed.remove(name)
            self.missing.add(name)
            self.adopt(name)
        return copy

    def lapse(self, name: str) -> None:
        """Its copy has expired, and is left to the server until a request has fetched it again."""
        self._set_held(self.recency.copies[name], False)
        self.lapsed.add(name)

    def leave_to_pool(self, name: str) -> None:
        """It was fetched through the balancer. It is held only if a line shows that it belongs on this cache."""
        if name in self.missing and name not in self.recency.copies:
            self.missing.remove(name)
            self.lapsed.add(name)

    def disk_of(self, size: int) -> float:
        driver = self._driver
        return 1 if self._config.counts_objects else math.ceil((size + driver.overhead) / driver.block) * driver.block

    def release(self, name: str) -> None:
        """Stops holding an object. If it is planned, it waits for a fill."""
        copy = self.recency.copies.get(name)
        if copy and copy.is_held:
            self._set_held(copy, False)
            self.missing.add(name)
            self.to_fill.append(name)

    def doubt(self, name: str) -> None:
        """Only a fill can tell whether the server has a good copy."""
        if copy := self.recency.copies.get(name):
            copy.is_doubted = True
            self.release(name)

    def begin_spot_check(self) -> None:
        """Has the next held object touched out of its turn, since no line of the log says that a cache was wiped."""
        for names in (self._spot_checks, iter(self.planned)):
            for name in names:
                if (copy := self.recency.copies.get(name)) and copy.is_held and copy.is_proven:
                    self._spot_checks, self._spot_check = names, name
                    self.to_touch.appendleft(name)
                    return

    def note_spot_check(self, name: str, is_gone: bool) -> None:
        """Of any touch."""
        if name != self._spot_check:
            return
        self._spot_check, self._gone_in_a_row = None, self._gone_in_a_row + 1 if is_gone else 0
        if self._gone_in_a_row >= WIPE_EVIDENCE:
            self.forget_all()
        elif is_gone:
            self.begin_spot_check()

    def forget_all(self) -> None:
        """The server may be empty. Fills find out at the origin's pace, where touches would all at once."""
        self.turnover, self._gone_in_a_row = Turnover(self._config.capacity, self._driver.idle_seconds), 0
        for name in list(self.recency.copies):
            self.forget(name)

    def forget(self, name: str) -> None:
        """The server has no copy."""
        if name in self.recency.copies:
            self.release(name)
            self.recency.remove(name)

    def advance(self, now: float) -> None:
        self.margins.advance(now)
        usable = self.turnover.depth
        self.due_depth = self.margins.due_depth(usable)
        for generation in self.recency.advance(usable, self.due_depth, AGE_SHARE * self.turnover.age, now):
            self.to_touch.extend(name for name, copy in generation.copies.items() if copy.is_held)
        for name in self.recency.past(self.turnover.horizon):
            # A late touch is no worse than the fill that would take its place, and nginx may not have evicted it yet.
            if not self.recency.copies[name].is_held:
                self.recency.remove(name)

    def take_touches(self, most: int, now: float) -> list[tuple[str, Copy]]:
        """Follow each with `move`."""
        taken: dict[str, Copy] = {}
        while self.to_touch and len(taken) < most:
            name = self.to_touch[0]
            copy = self.recency.copies.get(name)
            if copy and copy.is_held and (name == self._spot_check or not copy.is_proven):
                taken[name] = copy
            elif copy and copy.is_held and copy.generation.is_due:
                if not self.has_room(0):
                    self.release(name)
                elif now - copy.moved < self._driver.lru_interval:
                    break
                else:
                    taken[name] = copy
            self.to_touch.popleft()
        return list(taken.items())

    def least_reactive(self) -> float:
        held = self.held_count if self._config.counts_objects else self.held_bytes, self._held_disk
        return self.margins.least_reactive(self._config.capacity, self.turnover.depth, self.turnover.age, held)

    def surplus(self) -> float:
        capacity = self._config.capacity
        return self.margins.surplus(self.turnover.overshoot / capacity) if capacity else 0.0

    def turnover_seconds(self) -> float | None:
        """About how long the server keeps an object that is neither planned nor asked for again."""
        inflow = self.margins.inflow
        return min(max(self.turnover.depth - self._held_disk, 0) / inflow, self.turnover.age) if inflow else None

    def _set_held(self, copy: Copy, is_held: bool) -> None:
        if change := is_held - copy.is_held:
            copy.is_held = is_held
            self.held_count += change
            self.held_bytes += change * copy.size
            self._held_disk += change * copy.disk
