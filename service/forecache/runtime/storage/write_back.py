"""Puts back what a store has lost since it acknowledged it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from forecache.control.controller import ALGORITHM_VERSION
from forecache.runtime.storage import records, snapshots
from forecache.runtime.storage.recent import RecentEntries
from forecache.store.interface import Entry, Position

if TYPE_CHECKING:
    from forecache.runtime.storage.journal import Journal

SET_ASIDE = "set-aside"


class WriteBack:
    def __init__(self) -> None:
        # Whether the store is known to have gone back, and has not been put right yet.
        self.due = False
        self._recent = RecentEntries()

    def forget(self) -> None:
        """The journal is about to load what the store has."""
        self._recent = RecentEntries()

    def note(self, before: Position, entries: Iterable[Entry]) -> None:
        self._recent.add(before, entries)

    def restore(self, journal: "Journal") -> bool:
        """False if the store has entries that the journal has not applied, so that it must load them."""
        self.due = False
        try:
            journal.grants.restore()
            journal.secrets.restore()
            _restore_set_aside(journal)
            return self._restore_log(journal)
        except BaseException:
            self.due = True
            raise

    def _restore_log(self, journal: "Journal") -> bool:
        head = journal.store.head(journal.name)
        if head == journal.position:
            return True
        if lost := self._recent.after(head):
            journal.log.warning("the store lost its last %d entries; writing them again", len(lost))
            journal.store.append(journal.lease, head, lost)
        elif not journal.position.sequence or _continues(journal):
            return False
        else:
            journal.log.warning("the store went back to entry %d; writing the whole state again", head.sequence)
            _replace_state(journal)
        return True


def _restore_set_aside(journal: "Journal") -> None:
    if journal.set_aside:
        packed = records.pack(sorted(journal.set_aside))
        if journal.store.get_blob(journal.name, SET_ASIDE) != packed:
            journal.store.put_blob(journal.lease, SET_ASIDE, packed)


def _continues(journal: "Journal") -> bool:
    """Whether the store's log goes on from the journal's, as after a write whose reply was lost."""
    following = journal.store.read(journal.name, journal.position.sequence, 1)
    return any(entry.position == records.position_after(journal.position, entry.data) for entry in following)


def _replace_state(journal: "Journal") -> None:
    store, position = journal.store, journal.position
    snapshots.write(store, journal.lease, position, journal.parts())
    # The snapshot covers this entry, so it is never replayed. It only marks where the log ends.
    store.replace_log(journal.lease, Entry(position, records.pack(records.Record(ALGORITHM_VERSION))))
    stale = [
        key for key in store.blob_keys(journal.name) if snapshots.sequence_of(key) not in (None, position.sequence)
    ]
    store.drop_blobs(journal.lease, stale)
