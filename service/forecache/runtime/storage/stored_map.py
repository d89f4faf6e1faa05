"""A small mapping that is kept whole in one blob, beside a deployment's log."""

import asyncio
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from forecache.runtime.storage import records
from forecache.store.interface import Lease, Store

Value = TypeVar("Value")


def read_map(store: Store, name: str, blob: str, kind: type[dict[str, Value]]) -> dict[str, Value]:
    stored = store.get_blob(name, blob)
    return records.unpack(stored, kind) if stored else {}


class StoredMap(Generic[Value]):
    """The owner's copy. `entries` is replaced and never edited, so it can be read at any time."""

    def __init__(self, store: Store, lease: Lease, blob: str, kind: type[dict[str, Value]]):
        self._store, self._lease, self._blob, self._kind = store, lease, blob, kind
        self._turn = asyncio.Lock()
        self._writing = threading.Lock()
        self.entries: dict[str, Value] = {}

    def load(self) -> None:
        self.entries = read_map(self._store, self._lease.name, self._blob, self._kind)

    async def change(self, edit: Callable[[dict[str, Value]], dict[str, Value]]) -> None:
        """The change takes effect only once it is stored."""
        async with self._turn:
            await asyncio.to_thread(self._put, edit(self.entries))

    def restore(self) -> None:
        """Write the owner's copy again if the store has another."""
        with self._writing:
            if read_map(self._store, self._lease.name, self._blob, self._kind) != self.entries:
                self._store.put_blob(self._lease, self._blob, records.pack(self.entries))

    def _put(self, entries: dict[str, Value]) -> None:
        with self._writing:
            self._store.put_blob(self._lease, self._blob, records.pack(entries))
            self.entries = entries
