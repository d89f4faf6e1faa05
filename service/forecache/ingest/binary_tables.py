"""Tables that are not text: Parquet, and libCacheSim's oracleGeneral. A row's number stands for its line."""

import io
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import IO, Any

import numpy as np

from forecache import limits
from forecache.control.intake.columns import Columns
from forecache.errors import InputError
from forecache.ingest.conversion import Converter
from forecache.ingest.headers import Wanted, plain_names
from forecache.ingest.packing import most_unpacked
from forecache.ingest.parquet_pages import pages
from forecache.ingest.tables import BATCH_BYTES, BATCH_ROWS, Batch

PARQUET_MAGIC = b"PAR1\x15"
ORACLE_GENERAL = "oraclegeneral"

_RECORD = np.dtype([("time", "<u4"), ("object", "<u8"), ("size", "<u4"), ("next_request", "<i8")])
# A record names the position of its object's next request. With none, it has −1 or the largest number.
_MOST_RECORDS, _NEVER = 1 << 44, np.iinfo(np.int64).max
_READING = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
_IN_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def parquet_batches(file: IO[bytes], name: str, choose: Callable[[list[str]], Iterable[str]]) -> Iterator[Any]:
    """Arrow's record batches, within the limits and with checksums verified. `choose` picks among the columns."""
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(file, **_READING)
        columns, long_cells = list(dict.fromkeys(choose(_names(table.schema_arrow)))), 0
        most = most_unpacked(file.seek(0, io.SEEK_END))
        for group in range(table.num_row_groups):
            left = table.metadata.row_group(group).num_rows
            height = min(BATCH_ROWS, 1 + BATCH_BYTES // _row_bytes(file, table.metadata, group, columns))
            for rows in table.iter_batches(height, [group], columns, use_threads=False):
                rows = _flat(rows)
                # They are no ids, and a dictionary can repeat one without end.
                if (long_cells := long_cells + _long_cell_bytes(rows)) > most:
                    raise ValueError(
                        f"its cells of over {limits.ID_BYTES:,} bytes pass the limit of {most >> 20:,} MiB in all"
                    )
                left -= len(rows)
                yield rows
            if left:
                raise ValueError(f"row group {group + 1} lacks {left:,} of its rows")
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise _unreadable(name, error) from None


def parquet_columns(file: IO[bytes], name: str) -> list[str]:
    import pyarrow.parquet

    try:
        return _names(pyarrow.parquet.read_schema(file))
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise _unreadable(name, error) from None


def _names(fields: Any) -> list[str]:
    """A nested column is named as in `httpRequest.status`."""
    return [name for field in fields for name in (_names(field.flatten()) if _is_struct(field) else [field.name])]


def _flat(rows: Any) -> Any:
    import pyarrow

    while any(map(_is_struct, rows.schema)):
        (rows,) = pyarrow.table(rows).flatten().to_batches()
    return rows


def _is_struct(field: Any) -> bool:
    return str(field.type).startswith("struct<")


def _unreadable(name: str, error: Exception) -> InputError:
    return InputError(f"{name}: cannot be read as Parquet ({str(error)[:200].strip()})")


def _row_bytes(file: IO[bytes], metadata: Any, group: int, columns: list[str]) -> int:
    """What a row can take once it is decoded, found without decoding the rows."""
    total, chunks = 1, metadata.row_group(group)
    for at, chunk in enumerate(map(chunks.column, range(chunks.num_columns))):
        if not {chunk.path_in_schema, chunk.path_in_schema.partition(".")[0]}.intersection(columns):
            continue
        widest = max(8, metadata.schema.column(at).length or 0)
        for page in pages(file, chunk):
            if page.size > limits.PARQUET_PAGE_BYTES:
                raise ValueError(f"a page is larger than the limit of {limits.PARQUET_PAGE_BYTES >> 20} MiB")
            if not page.is_dictionary:
                # With shared prefixes, each value can be as long as its page.
                sharing = 1 if "DELTA_BYTE_ARRAY" in chunk.encodings else max(page.values, 1)
                widest = max(widest, page.size // sharing)
            elif chunk.physical_type == "BYTE_ARRAY" and page.size * BATCH_ROWS > BATCH_BYTES:
                widest = max(widest, _longest_entry(file, metadata, group, chunk) or page.size)
        total += widest * chunk.num_values // max(chunks.num_rows, 1)
    return total


def _longest_entry(file: IO[bytes], metadata: Any, group: int, chunk: Any) -> int | None:
    """Of a column's dictionary, all of which comes with the first row. None if Arrow cannot give it."""
    import pyarrow.parquet

    if "DELTA_BYTE_ARRAY" in chunk.encodings:
        return None
    names = [chunk.path_in_schema]
    table = pyarrow.parquet.ParquetFile(file, metadata=metadata, read_dictionary=names, **_READING)
    first = next(table.iter_batches(1, [group], names, use_threads=False), None)
    return int(_lengths(first[0].dictionary).max(initial=0)) if first and hasattr(first[0], "dictionary") else None


def _lengths(column: Any) -> np.ndarray:
    import pyarrow.compute

    if pyarrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not str(column.type).removeprefix("large_").removeprefix("fixed_size_").startswith(("string", "binary")):
        return np.zeros(0, int)
    return pyarrow.compute.binary_length(column.cast("large_binary")).fill_null(0).to_numpy()


def _long_cell_bytes(rows: Any) -> int:
    total = 0
    for name, lengths in zip(rows.column_names, map(_lengths, rows.columns), strict=True):
        if lengths.max(initial=0) > limits.PARQUET_CELL_BYTES:
            raise ValueError(f"a cell of {name} is longer than the limit of {limits.PARQUET_CELL_BYTES >> 10} KiB")
        total += int(lengths[lengths > limits.ID_BYTES].sum())
    return total


def read_parquet(file: IO[bytes], name: str, wanted: Wanted, limit: int | None) -> Iterator[Batch]:
    import pyarrow

    converter, done = Converter(","), 0
    own: dict[str, str] = {}

    def choose(names: list[str]) -> Iterable[str]:
        if missing := wanted.missing(plain_names(names)):
            raise InputError(f"{name}: has no column {', '.join(missing)}; --columns object=NAME names another")
        own.update({column: names[at] for column, at in wanted.places(plain_names(names), name).items()})
        return own.values()

    for rows in parquet_batches(file, name, choose):
        rows = rows.slice(0, limit and limit - done)
        columns = Columns({}, len(rows))
        try:
            texts = wanted.without_blanks({column: _as_texts(rows[theirs]) for column, theirs in own.items()})
        except (pyarrow.ArrowException, UnicodeError) as error:
            raise _unreadable(name, error) from None
        columns.columns = converter.convert(texts, columns)
        yield Batch(columns, done + 1 + np.arange(len(rows)))
        if (done := done + len(rows)) == limit:
            return


def _as_texts(column: Any) -> list[str]:
    """Any type may hold an id, a number or a time, so each is read as the cell that it would be in a text table."""
    import pyarrow.compute

    if pyarrow.types.is_timestamp(column.type):
        ticks = column.cast("int64").cast("float64", safe=False)
        column = pyarrow.compute.divide(ticks, _IN_A_SECOND[column.type.unit])
    return column.cast("string").fill_null("").to_pylist()


def read_oracle_general(stream: IO[bytes], name: str, limit: int | None) -> Iterator[Batch]:
    """A record of size 0 is a request whose size is unknown."""
    for done in count(0, BATCH_ROWS):
        rows = BATCH_ROWS if limit is None else min(BATCH_ROWS, limit - done)
        if rows <= 0 or not (data := stream.read(rows * _RECORD.itemsize)):
            return
        records = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
        following = records["next_request"]
        if ((following < -2) | ((following > _MOST_RECORDS) & (following != _NEVER))).any():
            raise InputError(
                f"{name} is not in the format oracleGeneral: its positions of next requests are impossible"
            )
        if len(data) % _RECORD.itemsize:
            raise InputError(f"{name}: is cut short inside record {done + len(records) + 1}, or is not oracleGeneral")
        columns = {
            "object": list(map(str, records["object"].tolist())),
            "time": records["time"].astype(float),
            "size": [size or None for size in records["size"].tolist()],
        }
        yield Batch(Columns(columns, len(records)), done + 1 + np.arange(len(records)))
