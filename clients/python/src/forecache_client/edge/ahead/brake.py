"""Stops read-ahead while most of it is in vain, whatever led to it. No I/O: the time is passed in."""

from collections import deque
from collections.abc import Callable
from itertools import count

from forecache_client.edge.ahead.trust import PATIENCE_SECONDS
from forecache_client.edge.recent import Recent
from forecache_client.traffic.ids import file_of

# It stops once so many more followers were unused than used, and goes on once so many more probes were used than not.
STOP_AT, RESUME_AT = 30, 10
# While it is stopped, one follower in so many is fetched.
PROBE_EVERY = 20
MOST_AWAITED = 100_000


class Brake:
    def __init__(self) -> None:
        self.is_on, self._excess, self._turns = False, 0, count(1)
        self._awaited: deque[tuple[float, Callable[[], bool]]] = deque(maxlen=MOST_AWAITED)
        # The slices of a file share one fate, so they count once.
        self._files: Recent[None] = Recent(PATIENCE_SECONDS)

    def allows(self) -> bool:
        return not self.is_on or next(self._turns) % PROBE_EVERY == 0

    def expect(self, name: str, was_used: Callable[[], bool], now: float, patience: float = PATIENCE_SECONDS) -> None:
        if not self._files.has(file_of(name), now):
            self._files.note(file_of(name), now)
            self._awaited.append((now + patience, was_used))

    def judge(self, now: float) -> None:
        while self._awaited and now > self._awaited[0][0]:
            self._excess = max(self._excess + (-1 if self._awaited.popleft()[1]() else 1), 0)
            self.is_on = self._excess > 0 if self.is_on else self._excess >= STOP_AT
            if self.is_on:
                self._excess = min(self._excess, RESUME_AT)
