"""Reads a trace as stretches of whole slots."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Protocol

import numpy as np

from forecache.control.config import Slot
from forecache.control.events import Requests
from forecache.control.network import Network
from forecache.errors import InputError
from forecache.ingest.collection import File
from forecache.ingest.faults import Faults
from forecache.ingest.logs.reader import LogReader
from forecache.ingest.packing import verify
from forecache.ingest.tables import BATCH_ROWS
from forecache.replay.reading.batches import Batches, in_batches, join, take
from forecache.replay.reading.kinds import Layout, choose
from forecache.replay.reading.logs import LOG_BATCH_ROWS, LogFiles
from forecache.replay.reading.ordering import Disorder, in_time_order
from forecache.replay.reading.tables import TableFiles

MOST_SLOTS = 100_000_000

Progress = Callable[[File], Callable[[int], None]]


@dataclass
class Stretch:
    requests: Requests
    # For each request: its row of the trace, and its slot. Both count from 1.
    row: np.ndarray
    slot: np.ndarray

    def part(self, rows: slice) -> "Stretch":
        return Stretch(take(self.requests, rows), self.row[rows], self.slot[rows])


class Watcher(Protocol):
    """It looks at each stretch once that is played. A stretch ends with each slot that holds a row in `marks`."""

    marks: np.ndarray

    def look(self, stretch: Stretch) -> None: ...


@dataclass
class Trace:
    files: list[File]
    name: str
    network: Network
    limit: int | None
    # With --capacity there is one cache, and it serves every location that the trace names.
    located: bool
    layout: Layout = field(default_factory=Layout)
    # What its latest reading has found: of an access log, and of any trace.
    log: LogReader | None = field(default=None, init=False)
    notes: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self._kinds, self._left_out = choose(self.files, self.layout, self.name)
        for file in self._kinds if self.limit else ():
            verify(file.path, file.name)
        kinds = set(self._kinds.values())
        self.kind = "log" if "log" in kinds else "table" if kinds - {"empty", "unknown"} else kinds.pop()

    def requests(self, faults: Faults, progress: Callable[[float], None] = lambda _: None) -> Batches:
        """Batches of good requests, each with its row numbers. `progress` gets the share of the bytes that is read."""
        read = self._from_log if self.kind == "log" else self._from_table
        disorder, self.notes = Disorder(), list(self._left_out)
        yield from read(faults, _shares(list(self._kinds), progress), disorder)
        self.notes += disorder.notes(self.name)

    def _from_log(self, faults: Faults, progress: Progress, disorder: Disorder) -> Batches:
        location = 0 if len(self.network.locations) == 1 else None
        needs_time = bool(self.network.config.slot.seconds)
        log = self.log = LogReader(self.network, faults.add, location, needs_time=needs_time, form=self.layout.form)
        files = LogFiles(log, self.limit, self.layout.exports)
        for batch in in_batches(self._merged(files, faults, progress), LOG_BATCH_ROWS, self.limit):
            disorder.count(batch.time)
            yield log.finish(batch), np.arange(log.tally.requests - len(batch.objects), log.tally.requests) + 1

    def _from_table(self, faults: Faults, progress: Progress, disorder: Disorder) -> Batches:
        """A bad row of a single file keeps its number. The rows of several are numbered as they are played."""
        tables = TableFiles(self._kinds, self.network, self.located, self.layout.columns)
        first, *others = self._kinds
        batches = (
            _numbered(in_batches(self._merged(tables, faults, progress), BATCH_ROWS, self.limit))
            if others
            else tables.numbered(first, faults, progress(first), self.limit)
        )
        for batch, rows in batches:
            disorder.count(batch.time)
            yield batch, rows
        self.notes += tables.notes(self.name)

    def _merged(self, reader: LogFiles | TableFiles, faults: Faults, progress: Progress) -> Iterator[Requests]:
        pieces = [reader.pieces(file, faults, progress(file)) for file in self._kinds]
        # A file with no request is read first, for its bad lines.
        starts = [reader.start(file) or 0.0 for file in self._kinds] if len(pieces) > 1 else [np.nan]
        if np.isnan(starts).any():
            return chain.from_iterable(pieces)
        return in_time_order(list(zip(starts, pieces, strict=True)))


def _shares(files: list[File], progress: Callable[[float], None]) -> Progress:
    total, done = max(sum(file.path.stat().st_size for file in files), 1), 0

    def of_file(file: File) -> Callable[[int], None]:
        last = 0

        def reach(position: int) -> None:
            nonlocal done, last
            done, last = done + position - last, position
            progress(done / total)

        return reach

    return of_file


def _numbered(batches: Iterable[Requests]) -> Batches:
    done = 0
    for batch in batches:
        yield batch, done + 1 + np.arange(len(batch.objects))
        done += len(batch.objects)


def in_slots(batches: Iterable[tuple[Requests, np.ndarray]], slot: Slot) -> Iterator[Stretch]:
    """A batch's last slot is held back until it is complete: its predictions come before its first request."""
    number = _by_time(slot.seconds) if slot.seconds else _by_count(slot.requests or 1)
    held: list[Stretch] = []
    for requests, rows in batches:
        stretch = Stretch(requests, rows, number(requests))
        if held and stretch.slot[-1] == held[0].slot[0]:
            held.append(stretch)
            continue
        cut = int(np.searchsorted(stretch.slot, stretch.slot[-1]))
        if held or cut:
            yield _join([*held, stretch.part(slice(cut))])
        held = [stretch.part(slice(cut, None))]
    if held:
        yield _join(held)


def _join(parts: list[Stretch]) -> Stretch:
    rows, slots = np.concatenate([part.row for part in parts]), np.concatenate([part.slot for part in parts])
    return Stretch(join([part.requests for part in parts]), rows, slots)


def _by_count(size: int) -> Callable[[Requests], np.ndarray]:
    slot, filled = 1, 0

    def number(requests: Requests) -> np.ndarray:
        nonlocal slot, filled
        if requests.count is None:
            slots = slot + (filled + np.arange(len(requests.objects))) // size
            closed, filled = divmod(filled + len(slots), size)
            slot += closed
            return slots
        slots = np.empty(len(requests.objects), np.int64)
        for row, count in enumerate(requests.count.tolist()):
            slots[row], filled = slot, filled + count
            if filled >= size:
                slot, filled = slot + 1, 0
        return slots

    return number


def _by_time(seconds: float) -> Callable[[Requests], np.ndarray]:
    """Slot 1 starts at the first row. A row from the past counts in the slot that is open."""
    start, latest = None, 0.0

    def number(requests: Requests) -> np.ndarray:
        nonlocal start, latest
        assert requests.time is not None
        start = requests.time[0] if start is None else start
        clock = np.maximum.accumulate(np.maximum(requests.time, latest))
        latest = clock[-1]
        if (latest - start) / seconds > MOST_SLOTS:
            raise InputError(
                f"time: from {start:.0f} to {latest:.0f} is more than the limit of {MOST_SLOTS} slots of "
                f"{seconds:g} seconds"
            )
        return ((clock - start) // seconds).astype(np.int64) + 1

    return number
