"""Streams a delimited table in batches of columns. The header is found by its names, in any case."""

import csv
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from forecache.control.intake.columns import Columns
from forecache.errors import InputError
from forecache.ingest.artefacts import Artefacts
from forecache.ingest.conversion import Converter
from forecache.ingest.faults import Faults
from forecache.ingest.headers import Wanted, find_header, number_columns, plain_names
from forecache.ingest.packing import open_bytes
from forecache.ingest.text import as_table_text

BATCH_ROWS = 16_384
BATCH_BYTES = 32 << 20
BLANK = " \t\xa0\x1a\ufeff"
# Ends a table that was copied from Markdown. The one that opens it is above the header.
FENCE = "```"


@dataclass
class Batch:
    columns: Columns
    # The line of the file on which each row starts.
    lines: np.ndarray

    def report(self, add_fault: Callable[[int, str], None]) -> None:
        for index, message in self.columns.faults.items():
            add_fault(int(self.lines[index]), message)


def read_file(path: Path, required: Collection[str], optional: Collection[str], faults: Faults) -> Iterator[Columns]:
    """Each batch's faults are reported once the caller has checked it."""
    with open_bytes(path) as file, as_table_text(file, faults.name) as text:
        for batch in read_table(text, faults.name, Wanted(required, optional)):
            yield batch.columns
            batch.report(faults.add)


def read_table(lines: Iterable[str], name: str, columns: Wanted, limit: int | None = None) -> Iterator[Batch]:
    """Empty rows are no rows. A row that cannot be read stays in its batch, marked with the cause."""
    lines = iter(lines)
    if columns.by_position:
        offset, first_row = _first_row(lines, name)
        header, separator = number_columns(first_row, f"{name}: line {offset + 1}", columns)
        lines = chain([first_row], lines)
    else:
        header, separator, offset = find_header(lines, name, columns)
    wanted = columns.places(header, f"{name}: line {offset}")
    converter, artefacts, key = Converter(separator), Artefacts(), next(iter(wanted))
    left = float("inf") if limit is None else limit
    while run := _take(lines, int(min(BATCH_ROWS, left))):
        # A short file is read sooner than the columnar library is loaded.
        texts = _split_regular(run, separator, len(header), wanted) if len(run) == BATCH_ROWS else None
        if texts and not _may_hold_no_rows(texts[key], header[wanted[key]]):
            batch, height = Batch(Columns({}, len(run)), offset + 1 + np.arange(len(run))), len(run)
        else:
            rows, starts, height = _read_rows(chain(run, lines), len(run), separator, name, offset + 1)
            batch, texts = _make_batch(rows, starts, header, wanted)
            if height > len(rows):
                _reject_multiline(texts, batch.columns)
        batch.columns.columns = converter.convert(columns.without_blanks(texts), batch.columns)
        artefacts.reject(texts, batch.columns, run)
        offset, left = offset + height, left - batch.columns.length
        yield batch


def _take(lines: Iterator[str], count: int) -> list[str]:
    """So many lines, or fewer if they are long."""
    run: list[str] = []
    size = 0
    while size < BATCH_BYTES and (more := list(islice(lines, min(32, count - len(run))))):
        run += more
        size += len("".join(more))
    return run


def _split_regular(run: list[str], separator: str, width: int, wanted: dict[str, int]) -> dict[str, list[str]] | None:
    """The wanted columns, if there are no quotes and each line is a row of the header's width."""
    import pyarrow.csv

    text, names = "".join(run), list(map(str, range(width)))
    if '"' in text or (separator == " " and ("  " in text or "\n " in f"\n{text}")):
        return None
    if "\ufeff" in text or max(map(len, run)) > csv.field_size_limit():
        return None
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pyarrow.string()),
                include_columns=[names[at] for at in set(wanted.values())],
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    texts = {column: list(map(str.strip, table[names[at]].to_numpy().tolist())) for column, at in wanted.items()}
    return texts


def _read_rows(
    lines: Iterable[str], count: int, separator: str, name: str, first_line: int
) -> tuple[list[list[str]], np.ndarray, int]:
    """So many rows, the line on which each starts, and the number of lines that they take up."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    try:
        rows.extend(islice(reader, count))
    except csv.Error as error:
        line = first_line + sum(map(_height, rows))
        raise InputError(f"{name}: line {line}: {error}; check that its quotes are closed") from None
    heights = np.array(list(map(_height, rows))) if reader.line_num > len(rows) else np.ones(len(rows), int)
    return rows, first_line + np.cumsum(heights) - heights, reader.line_num


def _reject_multiline(texts: dict[str, list[str]], batch: Columns) -> None:
    for column, values in texts.items():
        for index, value in enumerate(values):
            if _height([value]) > 1:
                batch.reject(index, f"{column}: spans several lines; check its quotes")


def _first_row(lines: Iterator[str], name: str) -> tuple[int, str]:
    """Also returns the number of empty lines and comments before it."""
    for skipped, line in enumerate(lines):
        if line.strip() and not line.startswith(("#", FENCE)):
            return skipped, line
    raise InputError(f"{name} is empty")


def _height(row: list[str]) -> int:
    text = ",".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


def _make_batch(
    rows: list[list[str]], lines: np.ndarray, header: list[str], wanted: dict[str, int]
) -> tuple[Batch, dict[str, list[str]]]:
    """A batch with no values yet, and the text of its columns."""
    width, faults = len(header), {}
    texts = _transpose(rows, wanted) if set(map(len, rows)) == {width} else None
    key = next(iter(wanted))
    if texts is None or _may_hold_no_rows(texts[key], header[wanted[key]]):
        kept = [k for k, row in enumerate(rows) if _is_row(row, header)]
        rows, lines = [rows[k] for k in kept], lines[kept]
        named = max(k for k, column in enumerate(header) if column) + 1
        for index, row in enumerate(rows):
            if len(row) < named or (len(row) > width and "".join(row[named:]).strip()):
                faults[index] = f"has {len(row)} field{'s' * (len(row) != 1)}, but the header has {named}"
                rows[index] = [""] * width
        texts = _transpose(rows, wanted)
    columns = Columns({}, len(rows))
    columns.faults = faults
    return Batch(columns, lines), texts


def _transpose(rows: list[list[str]], wanted: dict[str, int]) -> dict[str, list[str]]:
    return {column: [row[at].strip() for row in rows] for column, at in wanted.items()}


def _may_hold_no_rows(values: list[str], name: str) -> bool:
    text = "\n".join(values).lower()
    if not all(values) or any(mark in text for mark in ("\x1a", "\ufeff", FENCE[0])):
        return True
    return name in text and (f"{name}\n" in text + "\n" or f'{name}"' in text)


def _is_row(row: list[str], header: list[str]) -> bool:
    """Joined files repeat the header. Alone on a line it could be an id, unless a byte order mark comes with it."""
    if "".join(row).strip(BLANK) in ("", FENCE):
        return False
    # Positions stand in for the names of a file with no header.
    if header[0] == "1" or (len(header) == 1 and not row[0].startswith("\ufeff")):
        return True
    return len(row) != len(header) or header[0] not in row[0].casefold() or plain_names(row) != header
