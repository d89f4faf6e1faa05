"""Reads a log as it grows, parses each line once, and hands the entries to its listeners.

The log is also the buffer of what the service has not been told. While the `demand` can take no more, its follower
stays behind, and a second one reads on for the listeners. Only those lines are parsed twice.
"""

import threading
from collections.abc import Callable, Sequence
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
        self._listeners, self._is_awaited, self._demand = listeners, is_awaited, demand
        self._turn = threading.Lock()
        # Nothing is read until it is known.
        self.config: CacheConfig | None = None
        self._ahead: Follower | None = Follower(path)
        self._ahead.start_near_end(recalled_bytes)

    def read(self) -> float:
        """Any thread may call it. Returns the seconds until its next turn."""
        with self._turn:
            return self._read()

    def _read(self) -> float:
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
        patience = min([LONGEST_PAUSE_SECONDS, *(listener(entries) for listener in self._listeners)])
        is_behind = bool(ahead and ahead.is_behind)
        if demand and lines is not None:
            self._keep_in_step(demand.follower, lines[demand.take(lines, parsed, config) :])
            demand.commit()
            is_behind |= demand.follower.is_behind
        elif demand:
            demand.follower.watch()
        # After a silence, the first line is read at once.
        pause = patience if entries and not self._is_awaited() else 0.0
        return 0.0 if is_behind else max(pause, WATCH_SECONDS)

    def _keep_in_step(self, follower: Follower, untaken: list[bytes]) -> None:
        ahead = self._ahead
        if untaken:
            self._ahead = ahead or follower.fork()
            follower.unread(untaken)
        elif ahead and not (ahead.is_behind or follower.is_behind) and ahead.positions[-1:] == follower.positions[-1:]:
            ahead.close()
            self._ahead = None
