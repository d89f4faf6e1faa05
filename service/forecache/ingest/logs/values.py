"""The values in a log's fields: times, statuses, byte counts and what a cache did.

Programs write these, so the guesses that `ingest.cells` makes for a table's cells would only cost time here.
"""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any

from forecache import limits
from forecache.ingest import cells
from forecache.ingest.logs.entry import BadLineError

_COMMON_TIME = re.compile(
    r"\[?(\d\d?/[A-Za-z]{3}/\d{4}):([01]\d|2[0-3]):([0-5]\d):([0-6]\d(?:\.\d+)?) ?([+-]\d{4})?\]?"
)
_LONGEST_TIME = 64
# The year 3000.
_LATEST_TIME = 32_503_680_000

# A stale or revalidated copy is a hit: its bytes did not come from the origin.
_HITS = "hit|refreshhit|stream_hit|stale|updating|revalidated"
_MISSES = "hitpass|miss|expired|bypass|pass|pipe|dynamic"
_CACHE_WORD = rf"(?:tcp_(?:mem_|refresh_)?)?(?:({_HITS})|{_MISSES})(?:-[a-z]++)*+"
_CACHE_STATUS = re.compile(rf"{_CACHE_WORD}(?: from \S+)?", re.IGNORECASE)
_CACHE_FIELD = re.compile(
    rf"""[\s"=\[|](?=[A-Za-z]{{3}})((?i:{_CACHE_WORD}(?:, ?{_CACHE_WORD})*+))(?![^\s",\]|])""", re.ASCII
)
_PLAIN_HITS = dict.fromkeys(_HITS.upper().split("|"), 1) | dict.fromkeys(_MISSES.upper().split("|"), -1)


def read_time(value: Any) -> float:
    """Unix seconds."""
    try:
        seconds = _written_time(value[:_LONGEST_TIME]) if type(value) is str else cells.in_seconds(float(value))
        if 0 <= seconds <= _LATEST_TIME:
            return seconds
    except (ValueError, TypeError, OverflowError):
        pass
    raise BadLineError("time: must be like 31/Dec/2026:23:59:00 +0000, ISO 8601 or Unix time")


@lru_cache(maxsize=1024)
def _written_time(text: str) -> float:
    if text.replace(".", "").isdecimal():
        return cells.in_seconds(float(text))
    if parts := _COMMON_TIME.fullmatch(text):
        day, hours, minutes, seconds, zone = parts.groups()
        return _midnight(day, zone) + int(hours) * 3600 + int(minutes) * 60 + float(seconds)
    moment = datetime.fromisoformat(text.removesuffix("GMT").removesuffix("UTC").rstrip())
    return cells.unix_seconds(moment)


@lru_cache(maxsize=1024)
def _midnight(date: str, zone: str | None) -> float:
    return datetime.strptime(date + (zone or "Z"), "%d/%b/%Y%z").timestamp()


def read_status(value: Any) -> int:
    """0 if there was none. Of a list such as `502, -, 200`, the last is what the client got."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    last = str(value).rpartition(",")[2].strip()
    if last in ("", "-"):
        return 0
    if len(last) == 3 and last.isdecimal():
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


def read_hit(status: str) -> int:
    """1 for a hit, −1 for a miss and 0 for neither. In a list, the last cache is the one nearest to the client."""
    return _PLAIN_HITS.get(status) or _hit(status[-64:])


@lru_cache(maxsize=256)
def _hit(status: str) -> int:
    word = _CACHE_STATUS.fullmatch(status.rpartition(",")[2].strip())
    return 0 if word is None else 1 if word[1] else -1


def find_hit(fields: str) -> int:
    """The first cache status among fields whose names are not known. Each has a space before it."""
    if hit := _PLAIN_HITS.get(fields.strip(' "')):
        return hit
    found = _CACHE_FIELD.search(fields)
    return read_hit(found[1]) if found else 0
