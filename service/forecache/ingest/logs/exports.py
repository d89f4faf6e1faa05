"""A log that is kept as a table, in text or in Parquet. Its cells are read as a table's, and its rows as a log's."""

import re
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice

import numpy as np

from forecache import limits
from forecache.ingest.binary_tables import parquet_columns, read_parquet
from forecache.ingest.collection import File
from forecache.ingest.headers import HEADER_WITHIN_LINES, Wanted, plain_names, splits
from forecache.ingest.packing import open_bytes, unpacked
from forecache.ingest.tables import read_table
from forecache.ingest.text import as_log_text, as_text
from forecache.traffic.errors import BadLineError
from forecache.traffic.logs.entry import Entry
from forecache.traffic.logs.fields import URL_ROLES, Layout, Record
from forecache.traffic.logs.formats.names import USUAL_NAMES, plain
from forecache.traffic.logs.formats.names import plain_names as known_names
from forecache.traffic.logs.formats.records import RECORD_FORMATS, find_layout
from forecache.traffic.logs.formats.registry import Form

ROWS_TRIED = 100

_BYTE_ROLES = ("sent", "content_length", "object_size")
# What `--columns` can name in a table too.
_TABLE_ROLES = {"target", "sent", "time", "site"}
_TELLING_NAMES = {
    *known_names(USUAL_NAMES["status"]),
    *(name for form in RECORD_FORMATS for name in known_names(f"{form.marks} {form.names.get('status', '')}")),
}
_NO_HEADER = re.compile(r"[\s\ufeff]*+(?:[{\[]|#fields:)", re.IGNORECASE)
_HTTP_STATUS = re.compile(r"[1-5]\d\d(?:\.0)?")
_QUOTED = re.compile(r"""(?<=: )(['"])(?>\\.|.)*?(?:\1|…(?= ))""")


class Export:
    def __init__(self, file: File, is_parquet: bool, layout: Layout, header: list[str], keeps_ids: bool):
        self._file, self._is_parquet, self.layout, self._keeps_ids = file, is_parquet, layout, keeps_ids
        roles = {key: role for role in (*URL_ROLES, *layout.names) for key in layout.names[role]}
        # A time of day is left for the layout to join to its date.
        time = [key for key in layout.names["time"][:1] if key != "time" or "date" not in header]
        # By the name that tells a table's reader how to convert it, each column that is read.
        self._keys = {
            "time" if key in time else f"{'size' if roles.get(key) in _BYTE_ROLES else 'text'}.{number}": key
            for number, key in enumerate(dict.fromkeys([*roles, *layout.other_keys]))
        }

    def parse(self, record: Record) -> Entry:
        entry = self.layout.read(record)
        if self._keeps_ids and entry.target:
            entry.is_named = True
        return entry

    def records(
        self, progress: Callable[[int], None] = lambda _: None, limit: int | None = None
    ) -> Generator[tuple[int, Record | BadLineError], None, None]:
        name, wanted = self._file.name, Wanted(list(self._keys), given=self._keys)
        with ExitStack() as stack:
            raw = stack.enter_context(open_bytes(self._file.path))
            if self._is_parquet:
                batches = read_parquet(stack.enter_context(unpacked(raw, name)), name, wanted, limit)
            else:
                batches = read_table(stack.enter_context(as_text(raw, name)), name, wanted, limit)
            for batch in batches:
                progress(raw.tell())
                cells = {column: _listed(values) for column, values in batch.columns.columns.items()}
                if "time" in cells:
                    # A table's clock may start at 0, which in a log stands for no time.
                    cells["time"] = [sys.float_info.min if time == 0 else time for time in cells["time"]]
                keys, faults = [self._keys[column] for column in cells], batch.columns.faults
                for index, (line, *row) in enumerate(zip(batch.lines.tolist(), *cells.values(), strict=True)):
                    yield line, self._fault(faults[index]) if index in faults else dict(zip(keys, row, strict=True))

    def _fault(self, message: str) -> BadLineError:
        """With the file's own name for the column, and without the cell, which might be a client's address."""
        column, colon, cause = _QUOTED.sub("the cell", message).partition(":")
        return BadLineError(self._keys.get(column, column) + colon + cause)

    def has_http_statuses(self) -> bool:
        """A table's column `status` may be about something else."""
        with closing(self.records(limit=ROWS_TRIED)) as records:
            rows = [row for _, row in records if isinstance(row, dict)]
        found = sum(any(_HTTP_STATUS.fullmatch(row[key] or "") for key in self.layout.names["status"]) for row in rows)
        return 2 * found >= len(rows)


def find_export(file: File, is_parquet: bool, form: Form) -> Export | None:
    """None unless the file is a table with a URL and HTTP statuses, or `--columns` names what only a log has."""
    columns = dict(zip(form.columns, plain_names(list(form.columns.values())), strict=True))
    is_told = not _TABLE_ROLES.issuperset(columns)
    for header in _headers(file, is_parquet, columns):
        if not ((is_told or _TELLING_NAMES.intersection(map(plain, header))) and set(header) >= {*columns.values()}):
            continue
        # A log could not weigh its rows.
        if any(name in ("count", "value") or name.startswith("utility.") for name in {*header} - {*columns.values()}):
            return None
        keeps_ids = "object" in header and "object" not in columns.values() and columns.keys().isdisjoint(URL_ROLES)
        layout = find_layout(header, form.records, columns | ({"target": "object"} if keeps_ids else {}))
        if layout and layout.has_url:
            export = Export(file, is_parquet, layout, header, keeps_ids)
            if is_told or (export.has_http_statuses() if "status" in layout.roles else layout.form.default_status):
                return export
    return None


def _headers(file: File, is_parquet: bool, columns: dict[str, str]) -> Iterator[list[str]]:
    """Each that the file might have."""
    if columns and all(map(str.isdecimal, columns.values())):
        yield list(columns.values())
        return
    with open_bytes(file.path) as raw:
        if is_parquet:
            with unpacked(raw, file.name) as stream:
                yield plain_names(parquet_columns(stream, file.name))
            return
        with as_log_text(raw, file.name) as text:
            lines = list(islice(iter(partial(text.readline, limits.LOG_LINE_BYTES), ""), HEADER_WITHIN_LINES))
    for line in lines:
        if not _NO_HEADER.match(line):
            yield from (plain_names(cells) for _, cells in splits(line, with_spaces=bool(columns)) if len(cells) > 1)


def _listed(values: list[object] | np.ndarray) -> list[object]:
    return values.tolist() if isinstance(values, np.ndarray) else values
