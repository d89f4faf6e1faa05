"""The requests of clients and of other edges, from which the agent learns the order of the LRU."""

from contextlib import suppress
from pathlib import Path

from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.follower import Follower

# How much of each log is read again at the start.
RECALLED_BYTES = 16 << 20


class Traffic:
    def __init__(self, *logs: Path | None):
        self._followers = [Follower(path) for path in logs if path]
        for follower in self._followers:
            follower.start_near_end(RECALLED_BYTES)

    @property
    def is_behind(self) -> bool:
        return any(follower.is_behind for follower in self._followers)

    def read(self) -> list[Entry]:
        """Oldest first."""
        entries = []
        for follower in self._followers:
            for line in follower.read():
                # `Demand` counts the bad lines.
                with suppress(ValueError):
                    entries.append(Entry.parse(line))
        return sorted(entries, key=lambda entry: entry.time)
