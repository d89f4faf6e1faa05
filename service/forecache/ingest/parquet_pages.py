"""Reads the headers of a Parquet column's pages, which Arrow does not show. They are in Thrift's compact protocol."""

from collections.abc import Iterator
from typing import IO, Any, NamedTuple

# The fields of a PageHeader.
_UNPACKED, _PACKED, _DATA, _DICTIONARY, _DATA_V2 = 2, 3, 5, 7, 8
_BOOLEANS, _INTEGERS, _BINARY, _STRUCT = (1, 2), (4, 5, 6), 8, 12


class Page(NamedTuple):
    size: int
    values: int
    is_dictionary: bool


def pages(file: IO[bytes], chunk: Any) -> Iterator[Page]:
    """Raises ValueError at a header that is damaged."""
    at, left = min(filter(None, (chunk.dictionary_page_offset, chunk.data_page_offset)), default=0), chunk.num_values
    while left > 0:
        file.seek(at)
        try:
            header = _struct(file)
            values = (header.get(_DATA) or header.get(_DATA_V2) or {1: 0})[1]
            page, at = Page(abs(header[_UNPACKED]), abs(values), _DICTIONARY in header), file.tell() + header[_PACKED]
        except (LookupError, TypeError, RecursionError):
            raise ValueError(f"the page header at byte {at} is damaged") from None
        if at < file.tell():
            raise ValueError("a page has a negative size")
        left -= page.values
        yield page


def _struct(file: IO[bytes]) -> dict[int, Any]:
    fields: dict[int, Any] = {}
    number = 0
    while mark := file.read(1)[0]:
        step, kind = divmod(mark, 16)
        number = number + step if step else _signed(file)
        if kind in _INTEGERS:
            fields[number] = _signed(file)
        elif kind == _STRUCT:
            fields[number] = _struct(file)
        elif kind == _BINARY:
            file.seek(_unsigned(file), 1)
        elif kind not in _BOOLEANS:
            raise LookupError(kind)
    return fields


def _unsigned(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        number |= ((byte := file.read(1)[0]) & 127) << shift
        if byte < 128:
            return number
    raise LookupError(number)


def _signed(file: IO[bytes]) -> int:
    number = _unsigned(file)
    return (number >> 1) ^ -(number & 1)
