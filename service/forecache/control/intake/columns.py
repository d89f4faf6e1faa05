"""Checks a batch column by column. A clean column costs a few passes in C; only a dirty one is walked."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import compress, repeat
from operator import is_not
from types import NoneType
from typing import Any

import numpy as np

from forecache import limits
from forecache.control.names import look_up
from forecache.control.validation import check_id
from forecache.errors import InputError, TooLargeError, quote


class Columns:
    """A batch of rows, and the first fault found in each. A missing value is None."""

    def __init__(self, columns: Mapping[str, Any], length: int):
        if length > limits.ROWS:
            raise TooLargeError(f"{length} rows are more than the limit of {limits.ROWS} in one batch")
        self.columns = columns
        self.length = length
        self.faults: dict[int, str] = {}
        self.skipped = 0

    @classmethod
    def from_rows(cls, rows: Any, name: str, fields: Collection[str]) -> "Columns":
        if not isinstance(rows, list):
            raise InputError(f"{name}: must be a list of rows")
        batch = cls({}, len(rows))
        if set(map(type, rows)) - {dict}:
            for index, row in enumerate(rows):
                if not isinstance(row, dict):
                    batch.reject(index, "a row must be a JSON object")
            rows = [row if isinstance(row, dict) else {} for row in rows]
        present = set().union(*rows)
        if unknown := present.difference(fields):
            for index, row in enumerate(rows):
                if not unknown.isdisjoint(row):
                    batch.reject(index, f"{quote(min(unknown.intersection(row)))}: unknown field")
        batch.columns = {field: [row.get(field) for row in rows] for field in present - unknown}
        return batch

    @classmethod
    def from_lists(cls, columns: Mapping[str, Any], fields: Collection[str]) -> "Columns":
        for name, column in columns.items():
            if name not in fields:
                raise InputError(f"{quote(name)}: unknown field")
            if not isinstance(column, list):
                raise InputError(f"{name}: a column must be a list")
        length = len(columns["object"])
        for name, column in columns.items():
            if len(column) != length:
                raise InputError(f"{name}: has {len(column)} values, but object has {length}")
        return cls(columns, length)

    def reject(self, index: int, message: str) -> None:
        self.faults.setdefault(index, message)

    def reject_where(self, mask: np.ndarray, message: Callable[[int], str]) -> None:
        for index in np.flatnonzero(mask).tolist():
            self.reject(index, message(index))

    def skip_where(self, mask: np.ndarray) -> np.ndarray:
        """These rows are neither used nor faulted. Returns the mask."""
        self.faults = {index: fault for index, fault in self.faults.items() if not mask[index]}
        self.skipped += int(mask.sum())
        return mask

    def ids(self, name: str) -> list[str]:
        column = self.columns.get(name, [None] * self.length)
        if _are_short_texts(column) and all(column):
            return column
        return [self._id(index, name, value) for index, value in enumerate(column)]

    def _id(self, index: int, name: str, value: Any) -> str:
        try:
            return check_id(value)
        except ValueError as error:
            self.reject(index, f"{name}: {error}")
            return ""

    def hints(self, name: str) -> list[str] | None:
        """Ids that a player made up. One that is missing or bad is empty, and its row is kept."""
        if name not in self.columns:
            return None
        column = ["" if value is None else value for value in self.columns[name]]
        return column if _are_short_texts(column) else list(map(_hint, column))

    def numbers(self, name: str, default: float, *, least: float = 0, whole: bool = False) -> np.ndarray | None:
        """None if the column is absent."""
        return self._numbers(name, default, least, whole) if name in self.columns else None

    def required_numbers(self, name: str, *, least: float = 0, whole: bool = False) -> np.ndarray:
        return self._numbers(name, None, least, whole)

    def _numbers(self, name: str, default: float | None, least: float, whole: bool) -> np.ndarray:
        column = self.columns.get(name, [None] * self.length)
        values, given = _as_floats(column), np.ones(self.length, bool)
        if not isinstance(column, np.ndarray) and np.isnan(values).any():
            given = np.fromiter(map(is_not, column, repeat(None)), bool, self.length)
        if default is None:
            self.reject_where(~given, lambda _: f"{name}: is required")
        good = (values >= least) & (values <= limits.LARGEST)
        if whole:
            good &= values == np.floor(values)
        rule = f"{'a whole' if whole else 'a'} number from {least:g} to {limits.LARGEST:g}"
        self.reject_where(given & ~good, lambda i: f"{name}: must be {rule}, not {quote(_plain(column[i]))}")
        return np.where(good, flush(values), default or 0.0)

    def choices(self, name: str, known: Mapping[str, int], default: int | None) -> np.ndarray:
        """The index of each name. A `default` of None makes it required."""
        if name not in self.columns and default is not None:
            return np.full(self.length, default, np.int32)
        column = self.columns.get(name, [None] * self.length)
        try:
            # An edge's batch is mostly of one location.
            if (
                isinstance(column, list)
                and column
                and column[0] == column[-1]
                and column.count(column[0]) == len(column)
            ):
                return np.full(len(column), known[column[0]], np.int32)
            return look_up(known, column)
        except (KeyError, TypeError):
            indices = np.zeros(self.length, np.int32)
        for index, value in enumerate(column):
            if value is None and default is not None:
                indices[index] = default
            elif value is None:
                self.reject(index, f"{name}: is required")
            elif type(value) in (str, int) and str(value) in known:
                indices[index] = known[str(value)]
            else:
                self.reject(index, f"{name}: {quote(value)} is not in the deployment")
        return indices

    def flags(self, name: str) -> np.ndarray | None:
        """1 for true, −1 for false and 0 for a missing value."""
        if name not in self.columns:
            return None
        column = self.columns[name]
        signs = np.array([(value is True) - (value is False) for value in column], np.int8)
        for index in np.flatnonzero(signs == 0).tolist():
            if column[index] is not None:
                self.reject(index, f"{name}: must be true or false, not {quote(column[index])}")
        return signs

    def good(self) -> np.ndarray:
        mask = np.ones(self.length, bool)
        mask[list(self.faults)] = False
        return mask


def flush(numbers: Any) -> np.ndarray:
    """Numbers too small to compute with become 0."""
    values = np.asarray(numbers, float)
    return np.where(values < limits.NEGLIGIBLE, 0.0, values)


def select(mask: np.ndarray, *columns: Any) -> list[Any]:
    """The chosen rows of lists and arrays. None stays None."""
    if mask.all():
        return list(columns)
    flags = mask.tolist()
    return [
        None if column is None else column[mask] if isinstance(column, np.ndarray) else list(compress(column, flags))
        for column in columns
    ]


def _are_short_texts(column: Sequence[Any]) -> bool:
    """Whether each is an id as it stands, unless it is empty."""
    try:
        "".join(column).encode()
    except (TypeError, UnicodeEncodeError):
        return False
    return max(map(len, column), default=0) * 4 <= limits.ID_BYTES


def _hint(value: Any) -> str:
    try:
        return check_id(value)
    except ValueError:
        return ""


def _as_floats(column: Sequence[Any] | np.ndarray) -> np.ndarray:
    """What is missing, or is no number, becomes NaN."""
    if isinstance(column, np.ndarray):
        return column
    if set(map(type, column)) <= {int, float, NoneType}:
        with suppress(OverflowError):
            return np.array(column, float)
    return np.array(list(map(_as_float, column)), float)


def _as_float(value: Any) -> float:
    return float(value) if type(value) in (int, float) and abs(value) < 1e300 else np.nan


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
