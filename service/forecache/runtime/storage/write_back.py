"""Puts back what a store has lost since it acknowledged it."""

from collections.abc import Iterable

from forecache.control.controller import ALGORITHM_VERSION
from forecache.runtime.diagnostics import log_about
from forecache.runtime.storage import records, snapshots
from forecache.runtime.storage.image import Image
from forecache.runtime.storage.recent import RecentEntries
from forecache.runtime.storage.stored_map import StoredMap
from forecache.store.interface import Entry, Lease, Position, Store

SET_ASIDE = "set-aside"


class WriteBack:
    def __init__(self, store: Store, lease: Lease, maps: Iterable[StoredMap]):
        self._store, self._lease, self._maps, self._log = store, lease, maps, log_about(lease.name)
        # Whether the store is known to have gone back, and has not been put right yet.
        self.due = False
        self._recent = RecentEntries()

    def forget(self) -> None:
        """The journal is about to load what the store has."""
        self._recent = RecentEntries()

    def note(self, before: Position, entries: Iterable[Entry]) -> None:
        self._recent.add(before, entries)

    def restore(self, image: Image, set_aside: set[str]) -> bool:
        """False if the store has entries that the image has not applied, so that the journal must load them."""
        self.due = False
        try:
            for stored_map in self._maps:
                stored_map.restore()
            packed = records.pack(sorted(set_aside))
            if set_aside and self._store.get_blob(self._lease.name, SET_ASIDE) != packed:
                self._store.put_blob(self._lease, SET_ASIDE, packed)
            return self._restore_log(image)
        except BaseException:
            self.due = True
            raise

    def _restore_log(self, image: Image) -> bool:
        head = self._store.head(self._lease.name)
        if head == image.position:
            return True
        if lost := self._recent.after(head):
            self._log.warning("the store lost its last %d entries; writing them again", len(lost))
            self._store.append(self._lease, head, lost)
        elif not image.position.sequence or self._continues(image.position):
            return False
        else:
            self._log.warning("the store went back to entry %d; writing the whole state again", head.sequence)
            self._replace_state(image)
        return True

    def _continues(self, position: Position) -> bool:
        """Whether the store's log goes on from there, as after a write whose reply was lost."""
        following = self._store.read(self._lease.name, position.sequence, 1)
        return any(entry.position == records.position_after(position, entry.data) for entry in following)

    def _replace_state(self, image: Image) -> None:
        store, lease, position = self._store, self._lease, image.position
        snapshots.write(store, lease, position, image.parts())
        # The snapshot covers this entry, so it is never replayed. It only marks where the log ends.
        store.replace_log(lease, Entry(position, records.pack(records.Record(ALGORITHM_VERSION))))
        keys = store.blob_keys(lease.name)
        store.drop_blobs(lease, [key for key in keys if snapshots.sequence_of(key) not in (None, position.sequence)])
