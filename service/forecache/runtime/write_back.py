"""Puts back what a store has lost since it acknowledged it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from forecache.runtime.recent import RecentEntries
from forecache.store.interface import Entry, Position

if TYPE_CHECKING:
    from forecache.runtime.journal import Journal


class WriteBack:
    def __init__(self) -> None:
        self._recent = RecentEntries()

    def forget(self) -> None:
        """The journal is about to load what the store has."""
        self._recent = RecentEntries()

    def note(self, before: Position, entries: Iterable[Entry]) -> None:
        self._recent.add(before, entries)

    def restore(self, journal: "Journal") -> bool:
        """False if the store is right, or cannot be put right, so that the journal must load it again."""
        head = journal.store.head(journal.name)
        if head == journal.position:
            return True
        if lost := self._recent.after(head):
            journal.log.warning("the store lost its last %d entries; writing them again", len(lost))
            journal.store.append(journal.lease, head, lost)
        return bool(lost)
