"""A deployment as it stands at one position of its log, and how to get there from what is stored."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from forecache import limits
from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import ALGORITHM_VERSION, Controller
from forecache.control.migration import snapshot
from forecache.control.views.totals import restate_totals
from forecache.errors import NewerFormatError, UnreadableStateError
from forecache.runtime.diagnostics import log_about
from forecache.runtime.storage import records, snapshots
from forecache.runtime.storage.records import Record
from forecache.store.interface import Entry, Position, Store

ENTRIES_PER_READ = 64

# For each Idempotency-Key, the digest of its body and its receipt as JSON.
Receipts = OrderedDict[str, tuple[str, bytes]]


class PoisonError(Exception):
    """An entry that was checked and stored, and then failed to apply."""

    def __init__(self, position: Position):
        super().__init__(f"entry {position.sequence} failed to apply")
        self.position = position


@dataclass
class Image:
    controller: Controller | None = None
    receipts: Receipts = field(default_factory=OrderedDict)
    position: Position = field(default_factory=Position)

    def apply(self, record: Record, position: Position) -> None:
        try:
            if self.controller is None and isinstance(record.event, events.Configure):
                self.controller = Controller(parse_deployment(record.event.document), time=record.event.time)
            elif self.controller is not None:
                if record.totals and record.algorithm != ALGORITHM_VERSION:
                    restate_totals(self.controller.state, record.totals)
                if record.event:
                    self.controller.apply(record.event, record.time, may_defer=True)
        except Exception as error:
            raise PoisonError(position) from error
        self.position = position
        if record.key is not None:
            self.receipts[record.key] = record.body_digest or "", msgspec.json.encode(self.receipt(record))
            if len(self.receipts) > limits.IDEMPOTENCY_KEYS:
                self.receipts.popitem(last=False)

    def receipt(self, record: Record) -> dict[str, Any]:
        assert self.controller is not None
        plan = self.controller.plan()
        return (record.account or {}) | {"slot": plan.slot, "version": plan.version}

    def parts(self) -> Iterator[bytes]:
        assert self.controller is not None
        yield records.pack(list(self.receipts.items()))
        yield from snapshot.dump(self.controller)

    @classmethod
    def from_parts(cls, parts: Iterator[bytes], position: Position) -> "Image":
        receipts = OrderedDict(records.unpack(next(parts), list[tuple[str, tuple[str, bytes]]]))
        return cls(snapshot.load(parts), receipts, position)


def load(store: Store, name: str, set_aside: set[str]) -> tuple[Image, int]:
    """The image at the end of the log, and the entry that it was replayed from.

    It starts from the newest snapshot that works, and skips the entries whose digests are in `set_aside`.
    """
    faults = []
    for sequence in [*snapshots.sequences(store, name), 0]:
        try:
            image = Image()
            if sequence:
                manifest = snapshots.read_manifest(store, name, sequence)
                image = Image.from_parts(snapshots.read_parts(store, name, manifest), manifest.position)
            _replay(store, name, image, set_aside)
        except NewerFormatError:
            raise
        except UnreadableStateError as fault:
            log_about(name).error("%s; trying an earlier starting point", fault)
            faults.append(str(fault))
        else:
            return image, sequence
    raise UnreadableStateError(f"{'; '.join(faults)}. Restore the deployment from a backup, or delete it")


def _replay(store: Store, name: str, image: Image, set_aside: set[str]) -> None:
    while entries := store.read(name, image.position.sequence, ENTRIES_PER_READ):
        for entry in entries:
            _check_follows(entry, image.position)
            if entry.position.digest in set_aside:
                image.position = entry.position
            else:
                image.apply(records.unpack(entry.data, Record), entry.position)
    if image.position != store.head(name):
        raise UnreadableStateError(f"the log stops at entry {image.position.sequence}, before its end")


def _check_follows(entry: Entry, before: Position) -> None:
    if entry.position.sequence != before.sequence + 1:
        raise UnreadableStateError(f"entry {before.sequence + 1} of the log is missing")
    if entry.position != records.position_after(before, entry.data):
        raise UnreadableStateError(f"entry {entry.position.sequence} of the log is damaged")
