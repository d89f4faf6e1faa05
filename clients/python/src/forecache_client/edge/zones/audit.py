"""Compares the indexes with what the server really has. The lock is taken an object at a time, so fills go on."""

import time
from collections.abc import Callable, Iterator

from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.index import LruIndex

# Rounds after the first take this share of a core, in turns of this much of its time.
CORE_SHARE = 0.01
TURN_SECONDS = 0.02
SPOT_CHECK_SECONDS = 0.25


class Audit:
    def __init__(self, evictor: Evictor, period: float):
        self._evictor, self._period = evictor, period
        self._round: Iterator[None] | None = None

    def check_all(self) -> bool:
        """For indexes that know nothing yet. False if shadow mode cut it short."""
        self._round = None
        return all(self._evictor.mode != "shadow" for _ in self._steps(at_once=True))

    def take_turn(self) -> float:
        """Goes on with the round, and returns the seconds until the next turn."""
        started = time.thread_time()
        self._round = self._round or self._steps(at_once=False)
        for _ in self._round:
            if (spent := time.thread_time() - started) > TURN_SECONDS:
                return spent / CORE_SHARE
        self._round = None
        return max(self._period, (time.thread_time() - started) / CORE_SHARE)

    def spot_check(self) -> None:
        """Under the lock. Goes on for as long as the oldest copies are gone, so a wiped cache is noticed at once."""
        evictor, deadline = self._evictor, time.monotonic() + SPOT_CHECK_SECONDS
        parts: list[tuple[LruIndex, Callable[[str], None]]] = [(evictor.held, evictor.check_planned)]
        if evictor.server.has_zones:
            parts.append((evictor.lru, evictor.check_lru))
        for index, check in parts:
            while index and time.monotonic() < deadline:
                check(key := index.oldest())
                if key in index:
                    break

    def _steps(self, at_once: bool) -> Iterator[None]:
        evictor, server = self._evictor, self._evictor.server
        with evictor.lock:
            if evictor.mode != "shadow":
                evictor.repair_marks()
            held, indexed = list(evictor.held), [*evictor.lru, *evictor.waiting] if server.has_zones else []
        for key in held:
            yield from self._check(evictor.check_planned, key)
        for listing in (evictor.marks, server.planned_keys()):
            for found in listing:
                yield from self._check(evictor.check_planned, found if found and found not in evictor.held else None)
        for key in indexed:
            yield from self._check(evictor.check_lru, key)
        # Newest first, because each one that the indexes lack goes in as the oldest.
        for copy in sorted(filter(None, server.lru_copies()), reverse=True) if at_once else server.lru_copies():
            yield from self._check(evictor.check_lru, copy[1] if copy else None)

    def _check(self, check: Callable[[str], None], key: str | None) -> Iterator[None]:
        with self._evictor.lock:
            if key and self._evictor.mode != "shadow" and key not in self._evictor.filling:
                check(key)
        yield
