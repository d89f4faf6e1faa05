"""Reads a trace as stretches of whole slots."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from forecache.control.config import Slot
from forecache.control.events import Requests
from forecache.control.intake.rows import read_requests
from forecache.control.network import Network
from forecache.errors import InputError
from forecache.ingest.faults import Faults
from forecache.ingest.logs.formats.registry import Form
from forecache.ingest.logs.lines import as_log_text, numbered_lines
from forecache.ingest.logs.reader import LogReader
from forecache.ingest.logs.sniffing import HOW_TO_GIVE_A_FORMAT, sniff
from forecache.ingest.tables import read_table
from forecache.ingest.text import as_text, open_bytes

MOST_SLOTS = 100_000_000
LOG_BATCH_ROWS = 65_536

Rows = TypeVar("Rows", bound=msgspec.Struct)
Batches = Iterator[tuple[Requests, np.ndarray]]


@dataclass
class Stretch:
    requests: Requests
    # For each request: its row of the trace, and its slot. Both count from 1.
    row: np.ndarray
    slot: np.ndarray

    def part(self, rows: slice) -> "Stretch":
        return Stretch(take(self.requests, rows), self.row[rows], self.slot[rows])


@dataclass
class Trace:
    path: Path
    name: str
    network: Network
    limit: int | None
    # With --capacity there is one cache, and it serves every location that the trace names.
    located: bool
    form: Form | None = None
    # If it is an access log, what its latest reading has found.
    log: LogReader | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        with open_bytes(self.path) as file, as_log_text(file, self.name) as text:
            self.kind = sniff(text, self.form)

    def requests(self, faults: Faults, progress: Callable[[int], None] = lambda _: None) -> Batches:
        """Batches of good requests, each with its row numbers."""
        if self.kind == "log":
            yield from self._from_log(faults, progress)
            return
        batches = self._from_table(faults, progress)
        try:
            yield from islice(batches, 1)
        except InputError as error:
            if self.kind != "unknown":
                raise
            raise InputError(
                f"{self.name} is not an access log in a known format. {HOW_TO_GIVE_A_FORMAT}. As a table: {error}"
            ) from None
        yield from batches

    def _from_log(self, faults: Faults, progress: Callable[[int], None]) -> Batches:
        """A log's rows are its requests: a line that is skipped or bad has no number."""
        location = 0 if len(self.network.locations) == 1 else None
        log = self.log = LogReader(
            self.network, faults.add, location, bool(self.network.config.slot.seconds), form=self.form
        )
        with open_bytes(self.path) as file, as_log_text(file, self.name) as text:
            for event in log.batches(numbered_lines(text), LOG_BATCH_ROWS, self.limit):
                yield event, np.arange(log.tally.requests - len(event.objects), log.tally.requests) + 1
                progress(file.tell())

    def _from_table(self, faults: Faults, progress: Callable[[int], None]) -> Batches:
        config, rows_read = self.network.config, 0
        required = ["object"]
        optional = ["count", "value", "size", *(f"utility.{name}" for name in self.network.caches)]
        if self.located and len(self.network.locations) > 1:
            required.append("location")
        elif self.located:
            optional.append("location")
        if config.slot.seconds:
            required.append("time")
        with open_bytes(self.path) as file, as_text(file, self.name) as text:
            for batch in read_table(text, self.name, required, optional, self.limit):
                if config.slot.seconds:
                    batch.columns.required_numbers("time")
                event, rows = read_requests(batch.columns, self.network)
                batch.report(faults)
                if event.location is None:
                    event.location = np.zeros(len(rows), np.int32)
                if len(rows):
                    yield event, rows + rows_read + 1
                rows_read += batch.columns.length
                progress(file.tell())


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


def take(event: Rows, rows: slice | np.ndarray) -> Rows:
    def cut(column: Any) -> Any:
        if isinstance(column, list) and isinstance(rows, np.ndarray):
            return [column[row] for row in rows.tolist()]
        return column[rows] if isinstance(column, list | np.ndarray) else column

    return type(event)(**{name: cut(field) for name, field in msgspec.structs.asdict(event).items()})


def _join(parts: list[Stretch]) -> Stretch:
    def join(columns: list[Any]) -> Any:
        if isinstance(columns[0], list):
            return list(chain.from_iterable(columns))
        return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else columns[0]

    if any(part.requests.next is not None for part in parts):
        for part in parts:
            part.requests.next = part.requests.next or [""] * len(part.row)
    columns = {name: join([getattr(part.requests, name) for part in parts]) for name in Requests.__struct_fields__}
    rows, slots = np.concatenate([part.row for part in parts]), np.concatenate([part.slot for part in parts])
    return Stretch(Requests(**columns), rows, slots)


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
