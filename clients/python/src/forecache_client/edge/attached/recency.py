"""The server's LRU order, as far as the log shows it. Every step costs the same however large the cache is.

A copy's *depth* is the disk taken by it and by all that were used after it. The server evicts the deepest. Copies that
were used at about the same time share a *generation*, so a depth is known to a small part of the cache.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

GENERATIONS = 128
MOST_COPIES = 2_000_000


@dataclass(slots=True, eq=False)
class Generation:
    began: float
    copies: dict[str, "Copy"] = field(default_factory=dict)
    disk: float = 0.0
    depth: float = 0.0
    # Whether it has been reported as near the tail.
    is_due: bool = False


@dataclass(slots=True, eq=False)
class Copy:
    generation: Generation
    # When the server last moved it to the front.
    moved: float
    size: int = 0
    disk: float = 0.0
    is_held: bool = False
    # Whether it has ever been a hit, which shows that the server stores it.
    is_proven: bool = False
    # Whether it may not be stored at all, so that only a fill can tell.
    is_doubted: bool = False
    # Whether the server served it to the agent only with the operator's credentials.
    needs_credentials: bool = False
    # Each counts misses in a row: of viewers, of touches, and of the checks that follow fills.
    viewer_misses: int = 0
    touch_misses: int = 0
    check_misses: int = 0


class Recency:
    def __init__(self) -> None:
        self.copies: dict[str, Copy] = {}
        # Newest first.
        self._generations = [Generation(0.0)]
        self._generation_disk = self._generation_seconds = 0.0
        # The disk that has come to the front since the depths were measured.
        self._unmeasured = 0.0

    @property
    def is_outdated(self) -> bool:
        return self._unmeasured > self._generation_disk / 2

    def add(self, name: str, now: float) -> Copy:
        """Follow with `move`."""
        front = self._generations[0]
        copy = self.copies[name] = front.copies[name] = Copy(front, now)
        return copy

    def move(self, name: str, copy: Copy, disk: float, now: float) -> None:
        """To the front."""
        self._leave(name, copy)
        front = self._generations[0]
        if not front.copies and not front.is_due:
            front.began = now
        elif front.is_due or front.disk + disk > self._generation_disk or now - front.began > self._generation_seconds:
            front = Generation(now)
            self._generations.insert(0, front)
        front.copies[name] = copy
        front.disk += disk
        front.depth = front.disk
        self._unmeasured += disk
        copy.generation, copy.disk, copy.moved = front, disk, now

    def remove(self, name: str) -> None:
        self._leave(name, self.copies.pop(name))

    def advance(self, capacity: float, due_depth: float, due_age: float, now: float) -> list[Generation]:
        """Measures the depths, and returns the generations that have newly come near the tail, deepest first."""
        self._generation_disk, self._generation_seconds = capacity / GENERATIONS, due_age / GENERATIONS * 4
        kept: list[Generation] = []
        due, depth = [], 0.0
        for generation in self._generations:
            if kept and not generation.copies:
                continue
            depth += generation.disk
            if not generation.is_due and generation.copies and (depth > due_depth or now - generation.began > due_age):
                generation.is_due = True
                due.append(generation)
            elif len(self._generations) > 2 * GENERATIONS and len(kept) > 1 and self._can_merge(kept[-1], generation):
                generation = _merge(kept.pop(), generation)
            generation.depth = depth
            kept.append(generation)
        self._generations, self._unmeasured = kept, 0.0
        return due[::-1]

    def past(self, capacity: float) -> Iterator[str]:
        """The copies that the server has had to drop, for the caller to `remove`."""
        for generation in self._generations[:0:-1]:
            if generation.depth - generation.disk < capacity and len(self.copies) <= MOST_COPIES:
                return
            yield from list(generation.copies)

    def _can_merge(self, newer: Generation, older: Generation) -> bool:
        """Generations thin out as their copies are used again."""
        if newer.is_due != older.is_due or newer.disk + older.disk > self._generation_disk:
            return False
        return older.is_due or newer.began - older.began < self._generation_seconds

    @staticmethod
    def _leave(name: str, copy: Copy) -> None:
        del copy.generation.copies[name]
        copy.generation.disk -= copy.disk


def _merge(newer: Generation, older: Generation) -> Generation:
    small, large = sorted((newer, older), key=lambda generation: len(generation.copies))
    for copy in small.copies.values():
        copy.generation = large
    large.copies |= small.copies
    large.disk, large.began = large.disk + small.disk, older.began
    return large
