"""The end of a deployment's log, kept in memory to put back what a failover of Redis loses."""

from collections import deque
from collections.abc import Iterable

from forecache.store.interface import Entry, Position

MOST_BYTES = 4 << 20
# What Python needs to hold an entry, besides its data.
OVERHEAD_BYTES = 200


class RecentEntries:
    def __init__(self) -> None:
        # Each entry, with the position before it.
        self._kept: deque[tuple[Position, Entry]] = deque()
        self._bytes = 0

    def add(self, before: Position, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._kept.append((before, entry))
            self._bytes += len(entry.data) + OVERHEAD_BYTES
            before = entry.position
        while self._bytes > MOST_BYTES:
            _, oldest = self._kept.popleft()
            self._bytes -= len(oldest.data) + OVERHEAD_BYTES

    def after(self, head: Position) -> list[Entry]:
        """Empty if `head` is too far back, or is of another history."""
        positions = [before for before, _ in self._kept]
        if head not in positions:
            return []
        return [entry for _, entry in self._kept][positions.index(head) :]
