"""Reads the files of a trace that is a table."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import numpy as np

from forecache.control.events import Requests
from forecache.control.intake.rows import read_requests
from forecache.control.network import Network
from forecache.errors import InputError, quote
from forecache.ingest.binary_tables import ORACLE_GENERAL, read_oracle_general, read_parquet
from forecache.ingest.collection import File
from forecache.ingest.faults import Faults
from forecache.ingest.headers import Wanted
from forecache.ingest.logs.sniffing import HOW_TO_GIVE_A_FORMAT
from forecache.ingest.packing import open_bytes, unpacked
from forecache.ingest.tables import Batch, read_table
from forecache.ingest.text import as_table_text
from forecache.replay.reading.batches import Batches
from forecache.traffic.logs.formats.names import USUAL_NAMES, plain, plain_names

OTHER_SIZES = ("object_size", "obj_size", "bytes")


class TableFiles:
    def __init__(self, kinds: dict[File, str], network: Network, located: bool, columns: dict[str, str]):
        self._kinds, self._network, config = kinds, network, network.config
        required, optional = (
            ["object"],
            ["count", "value", "size", "ttl", *(f"utility.{name}" for name in network.caches)],
        )
        if unknown := columns.keys() - {*required, *optional, "location", "time"}:
            raise InputError(
                f"columns: a table has no column {quote(min(unknown))}; it has object, size, time, ttl, count, value, "
                "location and utility.CACHE"
            )
        if located:
            (required if len(network.locations) > 1 else optional).append("location")
        if config.slot.seconds:
            required.append("time")
        elif len(kinds) > 1:
            optional.append("time")
        self._in_bytes = any(isinstance(cache.capacity, str) for cache in config.caches.values())
        self._wanted = Wanted(required, optional, columns, OTHER_SIZES if config.unit == "size" else ())
        self._wanted.companions = {"time": "ttl"}
        # The first file that was read, and its columns.
        self._first: tuple[File, set[str]] | None = None

    def start(self, file: File) -> float | None:
        """The time of its first request: NaN if that has none, and None if there is no request."""
        for event in self.pieces(file, Faults(file.name), lambda _: None):
            return np.nan if event.time is None else event.time[0]
        return None

    def pieces(self, file: File, faults: Faults, progress: Callable[[int], None]) -> Iterator[Requests]:
        return (event for event, _ in self.numbered(file, faults, progress, None))

    def numbered(self, file: File, faults: Faults, progress: Callable[[int], None], limit: int | None) -> Batches:
        rows_read, add_fault = 0, faults.adder(file.name)
        for batch in self._batches(file, progress, limit):
            self._check_columns(file, set(batch.columns.columns))
            if self._network.config.slot.seconds:
                batch.columns.required_numbers("time")
            event, rows = read_requests(batch.columns, self._network)
            batch.report(add_fault)
            if event.location is None:
                event.location = np.zeros(len(rows), np.int32)
            if len(rows):
                yield event, rows + rows_read + 1
            rows_read += batch.columns.length

    def notes(self, name: str) -> Iterator[str]:
        if statuses := [
            column for column in self._wanted.ignored if plain(column) in plain_names(USUAL_NAMES["status"])
        ]:
            yield f"The column {min(statuses)} is not used, so a row counts as a request even if it failed."
        if self._wanted.other_size:
            yield f"Sizes are taken from the column {self._wanted.other_size}."
        elif self._in_bytes and self._first and "size" not in self._first[1] and not self._network.config.default_size:
            yield f"{name} has no column size. Unless --objects gives sizes, name one with --columns size=NAME."

    def _check_columns(self, file: File, columns: set[str]) -> None:
        first, known = self._first = self._first or (file, columns)
        if differing := columns ^ known:
            raise InputError(f"only one of {first.name} and {file.name} has the column {min(differing)}")

    def _batches(self, file: File, progress: Callable[[int], None], limit: int | None) -> Iterator[Batch]:
        kind, is_understood = self._kinds[file], False
        with ExitStack() as stack:
            raw = stack.enter_context(open_bytes(file.path))
            if kind == "parquet":
                batches = read_parquet(stack.enter_context(unpacked(raw, file.name)), file.name, self._wanted, limit)
            elif kind == ORACLE_GENERAL:
                batches = read_oracle_general(stack.enter_context(unpacked(raw, file.name)), file.name, limit)
            else:
                batches = read_table(stack.enter_context(as_table_text(raw, file.name)), file.name, self._wanted, limit)
            try:
                for batch in batches:
                    is_understood = True
                    progress(raw.tell())
                    yield batch
            except InputError as error:
                if kind != "unknown" or is_understood:
                    raise
                raise InputError(
                    f"{file.name} is not an access log in a known format. {HOW_TO_GIVE_A_FORMAT}. As a table: {error}"
                ) from None
