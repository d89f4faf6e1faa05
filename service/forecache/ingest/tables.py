"""Streams a delimited table in batches of columns. The header is found by its names, in any case."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from forecache.control.intake.columns import Columns
from forecache.errors import InputError, quote
from forecache.ingest.artefacts import Artefacts
from forecache.ingest.conversion import Converter
from forecache.ingest.faults import Faults
from forecache.ingest.text import as_text, open_bytes

BATCH_ROWS = 16_384
HEADER_WITHIN_LINES = 50
SEPARATORS = ",;\t|"
# In a table of one column, the whole line is the value.
NO_SEPARATOR = "\x1f"
BLANK = " \t\xa0\x1a\ufeff"
# Ends a table that was copied from Markdown. The one that opens it is above the header.
FENCE = "```"
# A line with a path, an address or a host's name may be from a log, and name a client. It is never shown.
_PATH_OR_HOST = re.compile("[/.:]")


@dataclass
class Batch:
    columns: Columns
    # The line of the file on which each row starts.
    lines: np.ndarray

    def report(self, faults: Faults) -> None:
        for index, message in self.columns.faults.items():
            faults.add(int(self.lines[index]), message)


def read_file(path: Path, required: Collection[str], optional: Collection[str], faults: Faults) -> Iterator[Columns]:
    """Each batch's faults are reported once the caller has checked it."""
    with open_bytes(path) as file, as_text(file, faults.name) as text:
        for batch in read_table(text, faults.name, required, optional):
            yield batch.columns
            batch.report(faults)


def read_table(
    lines: Iterable[str],
    name: str,
    required: Collection[str],
    optional: Collection[str],
    limit: int | None = None,
) -> Iterator[Batch]:
    """Empty rows are no rows. A row that cannot be read stays in its batch, marked with the cause."""
    lines = iter(lines)
    header, separator, offset = _find_header(lines, name, required)
    wanted = {
        column: header.index(column.casefold()) for column in (*required, *optional) if column.casefold() in header
    }
    for column in wanted:
        if header.count(column.casefold()) > 1:
            raise InputError(f"{name}: line {offset}: the column {column} appears twice")
    converter, artefacts = Converter(separator), Artefacts()
    left = float("inf") if limit is None else limit
    while run := list(islice(lines, int(min(BATCH_ROWS, left)))):
        # A short file is read sooner than the columnar library is loaded.
        texts = _split_regular(run, separator, len(header), wanted) if len(run) == BATCH_ROWS else None
        if texts:
            batch, height = Batch(Columns({}, len(run)), offset + 1 + np.arange(len(run))), len(run)
        else:
            rows, starts, height = _read_rows(chain(run, lines), len(run), separator, name, offset + 1)
            batch, texts = _make_batch(rows, starts, header, wanted)
            if height > len(rows):
                _reject_multiline(texts, batch.columns)
        batch.columns.columns = converter.convert(texts, batch.columns)
        artefacts.reject(texts, batch.columns)
        offset, left = offset + height, left - batch.columns.length
        yield batch


def _split_regular(run: list[str], separator: str, width: int, wanted: dict[str, int]) -> dict[str, list[str]] | None:
    """The wanted columns, if there are no quotes and each line is a row of the header's width."""
    import pyarrow.csv

    text, names = "".join(run), list(map(str, range(width)))
    if '"' in text or "\ufeff" in text or max(map(len, run)) > csv.field_size_limit():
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
    return None if _may_hold_no_rows(texts) else texts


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


def _find_header(lines: Iterator[str], name: str, required: Collection[str]) -> tuple[list[str], str, int]:
    first, nearest = "", (0, 0, "")
    for number, line in enumerate(islice(lines, HEADER_WITHIN_LINES), 1):
        first = first or line.strip()
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            try:
                header = _names(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            except csv.Error:
                continue
            if set(required) <= set(header):
                return header, separator if len(header) > 1 else NO_SEPARATOR, number
            if (found := len(set(required) & set(header))) > nearest[0]:
                nearest = found, number, ", ".join(column for column in required if column not in header)
    if not first:
        raise InputError(f"{name} is empty")
    if nearest[0]:
        raise InputError(f"{name}: line {nearest[1]}: the header lacks {nearest[2]}; it needs {', '.join(required)}")
    start = "" if _PATH_OR_HOST.search(first) else f"; the file starts with {quote(first)}"
    raise InputError(
        f"{name}: no header names the column{'s' * (len(required) > 1)} {', '.join(required)}, separated by "
        f"commas, semicolons, tabs or bars{start}"
    )


def _names(row: list[str]) -> list[str]:
    # A byte order mark in the middle of a file keeps the quotes after it from being read as such.
    return [unicodedata.normalize("NFC", cell.strip().strip('\ufeff"').lstrip("# ").casefold()) for cell in row]


def _height(row: list[str]) -> int:
    text = ",".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


def _make_batch(
    rows: list[list[str]], lines: np.ndarray, header: list[str], wanted: dict[str, int]
) -> tuple[Batch, dict[str, list[str]]]:
    """A batch with no values yet, and the text of its columns."""
    width, faults = len(header), {}
    texts = _transpose(rows, wanted) if set(map(len, rows)) == {width} else None
    if texts is None or _may_hold_no_rows(texts):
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


def _may_hold_no_rows(texts: dict[str, list[str]]) -> bool:
    name, values = next(iter(texts.items()))
    text = "\n".join(values).lower()
    if not all(values) or any(mark in text for mark in ("\x1a", "\ufeff", FENCE[0])):
        return True
    return name in text and (f"{name}\n" in text + "\n" or f'{name}"' in text)


def _is_row(row: list[str], header: list[str]) -> bool:
    """Joined files repeat the header. Alone on a line it could be an id, unless a byte order mark comes with it."""
    if "".join(row).strip(BLANK) in ("", FENCE):
        return False
    if len(header) == 1 and not row[0].startswith("\ufeff"):
        return True
    return len(row) != len(header) or header[0] not in row[0].casefold() or _names(row) != header
