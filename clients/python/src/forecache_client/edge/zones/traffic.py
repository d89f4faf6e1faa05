"""The requests of clients and of other edges, from which the agent learns the order of the LRU."""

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

    def read(self) -> tuple[list[Entry], set[str]]:
        """The entries, oldest first; and the keys of those that went to the LRU and whose reply varied."""
        entries, varying = [], set()
        for follower in self._followers:
            for line in follower.read():
                try:
                    entry = Entry.parse(line)
                except ValueError:
                    # `Demand` counts the bad lines.
                    continue
                entries.append(entry)
                if entry.in_lru and entry.varies:
                    varying.add(entry.key)
        return sorted(entries, key=lambda entry: entry.time), varying
