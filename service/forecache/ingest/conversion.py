"""Turns a table's cells into values. A cell that could be read two ways goes by what the file's other cells show."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from forecache import limits
from forecache.control.intake.columns import Columns
from forecache.ingest import cells
from forecache.traffic.logs.values import in_seconds

USUALLY_WHOLE = {"count", "size", "row", "slot", "ttl_slots"}
NUMBERS = USUALLY_WHOLE | {"value", "weight", "price", "budget", "utility", "ttl"}
# Ids are left as they are, since an edge tells them apart by their bytes.
NAMES = {"location", "cache", "source"}

_HAS_ONE_GROUP = re.compile(rf"^{cells.ONE_GROUP.pattern}$", re.MULTILINE)

Clue = TypeVar("Clue")


def is_number(column: str) -> bool:
    return column.partition(".")[0] in NUMBERS


class Converter:
    """Remembers what the batches so far have shown."""

    def __init__(self, separator: str):
        self._separator = separator
        self._marks: dict[str, set[str]] = defaultdict(set)
        self._day_orders: set[bool] = set()

    def convert(self, texts: dict[str, list[str]], batch: Columns) -> dict[str, Any]:
        """A cell that cannot be read is None, and its row is rejected."""
        numeric = {column: "\n".join(texts[column]) for column in texts if is_number(column) or column == "time"}
        plain = {column: _plain_numbers(texts[column]) for column in numeric}
        for column, lines in numeric.items():
            # Plain numbers can show nothing but a point, and looking for a comma is slow.
            self._marks[column] |= cells.decimal_marks(lines, ".," if plain[column] is None else ".")
        return {
            column: self._numbers(column, values, numeric[column], plain[column], batch)
            if column in numeric
            else _text(column, values)
            for column, values in texts.items()
        }

    def _numbers(self, column: str, values: list[str], lines: str, plain: np.ndarray | None, batch: Columns) -> Any:
        mark = _agreed(self._marks[column] or set().union(*self._marks.values()))
        if plain is not None and mark != "." and "." in lines and _HAS_ONE_GROUP.search(lines):
            plain = None
        if column != "time":
            whole = column in USUALLY_WHOLE
            parse = partial(cells.parse_number, separator=self._separator, usually_whole=whole, decimal_mark=mark)
            return _each(column, values, parse, batch) if plain is None else plain
        if plain is None:
            self._day_orders |= cells.day_orders(lines)
        elif not plain.max(initial=0) >= limits.LATEST_TIME:
            return plain
        elif not cells.is_compact_time(values[0]):
            return np.array(list(map(in_seconds, plain.tolist())))
        parse = partial(cells.parse_time, day_first=_agreed(self._day_orders), decimal_mark=mark)
        return _each(column, values, parse, batch)


def _agreed(clues: set[Clue]) -> Clue | None:
    return next(iter(clues)) if len(clues) == 1 else None


def _text(column: str, values: list[str]) -> list[str] | list[str | None]:
    if column in NAMES and not "".join(values).isascii():
        values = [unicodedata.normalize("NFC", value) for value in values]
    return values if all(values) else [value or None for value in values]


def _plain_numbers(values: list[str]) -> np.ndarray | None:
    try:
        return np.fromiter(map(float, values), float, len(values))
    except ValueError:
        return None


def _each(column: str, values: list[str], parse: Callable[[str], float], batch: Columns) -> list[float | None]:
    parse = cache(parse)
    parsed: list[float | None] = []
    for index, text in enumerate(values):
        try:
            parsed.append(parse(text) if text else None)
        except ValueError as error:
            batch.reject(index, f"{column}: {error}")
            parsed.append(None)
    return parsed
