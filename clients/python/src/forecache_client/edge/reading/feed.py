"""Reads a log as it grows, parses each line once, and hands the entries to its listeners.

The log is also the buffer of what the service has not been told. While the `demand` can take no more, its follower
stays behind, and a second one reads on for the listeners. Only those lines are parsed twice.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.reading.demand import Demand
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.follower import Follower

# The log is read at these intervals, whatever --interval-seconds says. A follower or a touch that comes late is of no
# use, but a line takes about half the CPU when it is one of hundreds, so a busy log is read no sooner than is needed.
WATCH_SECONDS, LONGEST_PAUSE_SECONDS = 0.02, 0.25

# It is called even with no entries, and must not wait. It returns the seconds for which it can do without a call.
Listener = Callable[[list[Entry]], float]


@dataclass(slots=True)
class _Subscription:
    listener: Listener
    unheard: list[Entry] = field(default_factory=list)
    due: float = 0.0

    def offer(self, entries: list[Entry], now: float, at_once: bool) -> None:
        """After a silence, the first line is heard at once."""
        self.unheard += entries
        if now >= self.due or at_once:
            heard, self.unheard = self.unheard, []
            patience = self.listener(heard)
            self.due = now + min(patience, LONGEST_PAUSE_SECONDS) if heard and not at_once else now


class LogFeed:
    def __init__(
        self,
        path: Path,
        recalled_bytes: int,
        listeners: Sequence[Listener],
        is_awaited: Callable[[], bool],
        demand: Demand | None = None,
    ):
        """The listeners first get the lines in the log's last `recalled_bytes`. None waits while one `is_awaited`."""
        self._is_awaited, self._is_behind = is_awaited, False
        self._subscriptions, self._demand = list(map(_Subscription, listeners)), demand
        self._turn = threading.Lock()
        # Nothing is read until it is known.
        self.config: CacheConfig | None = None
        self._ahead: Follower | None = Follower(path)
        self._ahead.start_near_end(recalled_bytes)

    def read(self, at_once: bool = False) -> float:
        """Returns the seconds until its next turn. Any thread may have the listeners hear all lines `at_once`."""
        with self._turn:
            return self._read(at_once or self._is_behind or self._is_awaited())

    def _read(self, at_once: bool) -> float:
        config, demand, ahead = self.config, self._demand, self._ahead
        followers = [follower for follower in (ahead, demand and demand.follower) if follower]
        if config is None:
            for follower in followers:
                follower.watch()
            return WATCH_SECONDS
        # Both are read before either is parsed, so that they can end at the same line of a busy log.
        new_lines = ahead.read() if ahead else None
        lines = demand.follower.read() if demand and (not ahead or demand.has_room()) else None
        parsed = config.log_format.parse(lines or ())
        heard = parsed if new_lines is None else config.log_format.parse(new_lines)
        entries = [entry for line in heard for entry in line if isinstance(entry, Entry)]
        now, self._is_behind = time.monotonic(), bool(ahead and ahead.is_behind)
        for subscription in self._subscriptions:
            subscription.offer(entries, now, at_once)
        if demand and lines is not None:
            self._keep_in_step(demand.follower, lines[demand.take(parsed, config) :])
            demand.commit()
            self._is_behind |= demand.follower.is_behind
        elif demand:
            demand.follower.watch()
        return 0.0 if self._is_behind else max(min(one.due for one in self._subscriptions) - now, WATCH_SECONDS)

    def _keep_in_step(self, follower: Follower, untaken: list[bytes]) -> None:
        ahead = self._ahead
        if untaken:
            self._ahead = ahead or follower.fork()
            follower.unread(untaken)
        elif ahead and not (ahead.is_behind or follower.is_behind) and ahead.positions[-1:] == follower.positions[-1:]:
            ahead.close()
            self._ahead = None
