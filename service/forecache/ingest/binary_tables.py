"""Tables that are not text: Parquet, and libCacheSim's oracleGeneral. A row's number stands for its line."""

from collections.abc import Iterator
from itertools import count
from typing import IO, Any

import numpy as np

from forecache.control.intake.columns import Columns
from forecache.errors import InputError
from forecache.ingest.conversion import Converter
from forecache.ingest.headers import Wanted, plain_names
from forecache.ingest.tables import BATCH_ROWS, Batch

PARQUET_MAGIC = b"PAR1\x15"
ORACLE_GENERAL = "oraclegeneral"

_RECORD = np.dtype([("time", "<u4"), ("object", "<u8"), ("size", "<u4"), ("next_request", "<i8")])
# A record names the position of its object's next request. With none, it has −1 or the largest number.
_MOST_RECORDS, _NEVER = 1 << 44, np.iinfo(np.int64).max
_IN_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(file: IO[bytes], name: str, wanted: Wanted, limit: int | None) -> Iterator[Batch]:
    import pyarrow.parquet

    converter, done = Converter(","), 0
    try:
        table = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        names = table.schema_arrow.names
        if missing := wanted.missing(plain_names(names)):
            raise InputError(f"{name}: has no column {', '.join(missing)}; --columns object=NAME names another")
        own = {column: names[at] for column, at in wanted.places(plain_names(names), name).items()}
        for rows in table.iter_batches(BATCH_ROWS, columns=list(set(own.values())), use_threads=False):
            rows = rows.slice(0, limit and limit - done)
            columns = Columns({}, len(rows))
            texts = wanted.without_blanks({column: _as_texts(rows[theirs]) for column, theirs in own.items()})
            columns.columns = converter.convert(texts, columns)
            yield Batch(columns, done + 1 + np.arange(len(rows)))
            if (done := done + len(rows)) == limit:
                return
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name}: cannot be read as Parquet ({str(error)[:200]})") from None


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
