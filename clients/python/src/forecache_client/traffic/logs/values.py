"""The values in a log's fields: times, statuses and byte counts.

Programs write these, so the guesses that are made for a table's cells would only cost time here.
"""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from .. import limits
from ..errors import BadLineError

_COMMON_TIME = re.compile(
    r"\[?(\d\d?/[A-Za-z]{3}/\d{4}):([01]\d|2[0-3]):([0-5]\d):([0-6]\d(?:\.\d+)?) ?([+-]\d{4})?\]?"
)
_LONGEST_TIME = 64
# The year 3000.
_LATEST_TIME = 32_503_680_000


def in_seconds(stamp: float) -> float:
    """Milliseconds, microseconds and nanoseconds since 1970 are told by their size."""
    for limit, unit in ((1e17, 1e9), (1e14, 1e6), (limits.LATEST_TIME, 1e3)):
        if stamp >= limit:
            return stamp / unit
    return stamp


def unix_seconds(moment: datetime) -> float:
    """A time without a zone is UTC."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def read_time(value: Any) -> float:
    """Unix seconds."""
    if type(value) is float and 0.0 <= value <= _LATEST_TIME:
        return value
    try:
        seconds = _written_time(value[:_LONGEST_TIME]) if type(value) is str else in_seconds(float(value))
        if 0 <= seconds <= _LATEST_TIME:
            return seconds
    except (ValueError, TypeError, OverflowError):
        pass
    raise BadLineError("time: must be like 31/Dec/2026:23:59:00 +0000, ISO 8601 or Unix time")


@lru_cache(maxsize=1024)
def _written_time(text: str) -> float:
    if text.replace(".", "").isdecimal():
        return in_seconds(float(text))
    if parts := _COMMON_TIME.fullmatch(text):
        day, hours, minutes, seconds, zone = parts.groups()
        return _midnight(day, zone) + int(hours) * 3600 + int(minutes) * 60 + float(seconds)
    moment = datetime.fromisoformat(text.replace("/", "-").removesuffix("GMT").removesuffix("UTC").rstrip())
    return unix_seconds(moment)


@lru_cache(maxsize=1024)
def _midnight(date: str, zone: str | None) -> float:
    return datetime.strptime(date + (zone or "Z"), "%d/%b/%Y%z").timestamp()


def read_status(value: Any) -> int:
    """0 if there was none. Of a list such as `502, -, 200`, the last is what the client got."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    if type(value) is str and len(value) == 3 and value.isdecimal():
        return int(value)
    last = str(value).rpartition(",")[2].strip()
    if last in ("", "-", "0", "-1"):
        return 0
    # A column of numbers with gaps is saved as decimals.
    if len(last := last.removesuffix(".0")) == 3 and last.isdecimal():
        return int(last)
    raise BadLineError("status: must be three digits")


def read_bytes(value: Any) -> float:
    """0 if it is not given. Of a list, the last."""
    if type(value) is str and not value.isdecimal():
        value = value.rpartition(",")[2].strip()
        if value in ("", "-"):
            return 0
    try:
        if 0 <= (count := float(value)) <= limits.LARGEST and count.is_integer():
            return count
    except (ValueError, TypeError, OverflowError):
        pass
    raise BadLineError(f"bytes: must be a whole number from 0 to {limits.LARGEST:g}")
