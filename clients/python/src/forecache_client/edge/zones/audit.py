"""Compares the books with what the server really has. The lock is taken an object at a time, so fills go on."""

import time
from collections.abc import Callable, Iterator

from forecache_client.edge.zones.keeper import Keeper

# Rounds after the first take this share of a core, in turns of this much of its time.
CORE_SHARE = 0.01
TURN_SECONDS = 0.02


class Audit:
    def __init__(self, keeper: Keeper, period: float):
        self._keeper, self._period = keeper, period
        self._round: Iterator[None] | None = None

    def check_all(self) -> bool:
        """For books that know nothing yet. False if shadow mode cut it short."""
        self._round = None
        return all(self._keeper.mode != "shadow" for _ in self._steps(at_once=True))

    def take_turn(self) -> float:
        """Goes on with the round, and returns the seconds until the next turn."""
        started = time.thread_time()
        self._round = self._round or self._steps(at_once=False)
        for _ in self._round:
            if (spent := time.thread_time() - started) > TURN_SECONDS:
                return spent / CORE_SHARE
        self._round = None
        return max(self._period, (time.thread_time() - started) / CORE_SHARE)

    def _steps(self, at_once: bool) -> Iterator[None]:
        keeper, server = self._keeper, self._keeper.server
        with keeper.lock:
            if keeper.mode != "shadow":
                keeper.bypass.mend(keeper.target)
            held, booked = list(keeper.held), [*keeper.lru, *keeper.waiting] if server.has_zones else []
        for key in held:
            yield from self._check(keeper.check_planned, key)
        for listing in (keeper.marks, server.planned_keys()):
            for found in listing:
                yield from self._check(keeper.check_planned, found if found and found not in keeper.held else None)
        for key in booked:
            yield from self._check(keeper.check_lru, key)
        # Newest first, because each one that the books lack goes in as the oldest.
        for copy in sorted(filter(None, server.lru_copies()), reverse=True) if at_once else server.lru_copies():
            yield from self._check(keeper.check_lru, copy[1] if copy else None)

    def _check(self, check: Callable[[str], None], key: str | None) -> Iterator[None]:
        with self._keeper.lock:
            if key and self._keeper.mode != "shadow" and key not in self._keeper.filling:
                check(key)
        yield
