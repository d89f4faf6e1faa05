"""Finds what a spreadsheet or a shell did to a table, where the result would still pass for data."""

import re
from collections import defaultdict

import numpy as np

from forecache.control.intake.columns import Columns
from forecache.errors import quote
from forecache.ingest.conversion import is_number

# A spreadsheet counts days from 1900. These are 1982 and 2064.
SERIAL_DAYS = 30_000, 60_000
DAY_SECONDS = 86_400

_TOTAL = "totals?|totaal|totale|sum|suma|summa|summe|somme|gesamt(?:summe|ergebnis)?|ergebnis|итого|合計|合计|总计"
# A cell such as Total, Grand total: or Total (6 rows).
_TOTALS = re.compile(
    rf'(?:^|[,;\t|])["* ]{{0,9}}(?:grand |sub)?(?:{_TOTAL})(?: g[eé]n[eé]ral| result| \(.{{0,30}}\))?[:"* ]{{0,9}}'
    r"(?:$|[,;\t|]|(?<= )[\d .]++$)",
    re.IGNORECASE,
)
_SHORTENED = re.compile(r"[1-9]([.,]\d{1,5})?E\+(09|[1-9]\d)")
_COMPACT_DAY = re.compile(r"(19[7-9]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_AS_DATE = "format the column as 2026-12-31 23:59:00"


class Artefacts:
    """Looks at each batch of one file in turn, and rejects the rows that it finds."""

    def __init__(self) -> None:
        self._rows = 0
        self._sums: dict[str, float] = defaultdict(float)
        self._time_fault: str | None = None

    def reject(self, texts: dict[str, list[str]], batch: Columns, lines: list[str]) -> None:
        if not batch.length:
            return
        for column, values in texts.items():
            if not is_number(column):
                _reject_damaged(column, values, batch)
        if "time" in texts:
            if not self._rows:
                self._time_fault = _days_as_numbers(texts["time"], np.array(batch.columns["time"], float))
            if self._time_fault:
                batch.reject_where(batch.good(), lambda row: f"time: {quote(texts['time'][row])} {self._time_fault}")
        self._rows += batch.length
        self._reject_total(texts, batch, lines)

    def _reject_total(self, texts: dict[str, list[str]], batch: Columns, lines: list[str]) -> None:
        """An object may be called Total. A last row with that label, in any column, is one of totals if a number in it
        is the sum of its column, or if it has no numbers and no other row has the label.
        """
        last = next((line for line in reversed(lines) if any(map(str.isalnum, line))), "").strip()
        label = _TOTALS.search(last) if self._rows > 2 else None
        adds_up = []
        for column in filter(is_number, texts):
            numbers = np.array(batch.columns[column], float)
            self._sums[column] += numbers.sum(where=np.abs(numbers) < 1e30)
            if 0 < numbers[-1] < 1e30:
                adds_up.append(abs(self._sums[column] / numbers[-1] - 2) < 1e-3)
        if label and (any(adds_up) or (not adds_up and sum(label[0] in line for line in lines) == 1)):
            batch.faults[batch.length - 1] = "is a row of totals; remove it"


def _reject_damaged(column: str, values: list[str], batch: Columns) -> None:
    joined = "".join(values)
    # Looking for one character is many times faster than looking for two.
    suspect = "\0" in joined or ("+" in joined and "E+" in joined)
    for index, value in enumerate(values) if suspect else ():
        if "\0" in value:
            batch.reject(index, f"{column}: has a NUL character; the file is padded, or mixes two encodings")
        elif _SHORTENED.fullmatch(value):
            batch.reject(index, f"{column}: {quote(value)} has lost digits in a spreadsheet; format the column as text")


def _days_as_numbers(texts: list[str], times: np.ndarray) -> str | None:
    """Seconds may count from anywhere, so only a pattern that every time follows shows them to be something else."""
    texts, times = list(filter(None, texts)), times[~np.isnan(times)]
    if not len(times):
        return None
    if all(map(_COMPACT_DAY.fullmatch, texts)):
        return f"could be a day or seconds; {_AS_DATE}"
    if SERIAL_DAYS[0] <= times.min() and times.max() <= SERIAL_DAYS[1]:
        decimals = max(len(text.replace(",", ".").partition(".")[2]) for text in texts)
        seconds = times * DAY_SECONDS
        rounding = max(DAY_SECONDS * 10.0**-decimals, 1e-3)
        if decimals >= 5 and np.abs(seconds - seconds.round()).max() <= rounding:
            return f"is a spreadsheet's count of days; {_AS_DATE}"
    return None
