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

# A stale or revalidated copy is a hit: its bytes did not come from the origin. Each list has the words of nginx and
# the CDNs, then Apache's, then those of Squid and Azure.
_HITS = (
    "hit|refreshhit|stale|updating|revalidated?"
    "|(?:conditional )?cache hit:?"
    "|(?:[a-z]++_){1,3}hit|refresh_unmodified|refresh_fail_old"
)
_MISSES = (
    "hit(?:-for-)?(?:pass|miss)|miss|expired|bypass|pass|pipe|dynamic"
    "|(?:conditional )?cache (?:miss:?|invalidated)"
    "|(?:[a-z]++_){1,3}miss|refresh_modified|partial_hit|config_nocache|cache_noconfig|private_nostore|uncacheable"
)
# Squid adds how a transfer ended, and where it went.
_CACHE_WORD = rf"(?:tcp_)?(?:{_MISSES}|({_HITS}))(?:-[a-z]++|_aborted|_timedout|_ignored)*+(?-i::[A-Z_]++|/\d++)?"
_CACHE_STATUS = re.compile(rf'"?{_CACHE_WORD}(?:"? .*)?', re.IGNORECASE)
_CACHE_FIELD = re.compile(
    rf"""[\s"=:\[|](?=[A-Za-z]{{3}})((?i:{_CACHE_WORD}(?:, ?{_CACHE_WORD})*+))(?![^\s",;\]|])""", re.ASCII
)
# The header Cache-Status of RFC 9211.
_CACHE_PARAMETER = re.compile(r";\s?(?:(hit)\b|fwd=)")
_PLAIN_HITS = {"HIT": 1, "MISS": -1, "EXPIRED": -1, "BYPASS": -1}
_FLAGS = {"1": 1, "true": 1, "0": -1, "false": -1}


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
    moment = datetime.fromisoformat(text.replace("/", "-").removesuffix("GMT").removesuffix("UTC").rstrip())
    return cells.unix_seconds(moment)


@lru_cache(maxsize=1024)
def _midnight(date: str, zone: str | None) -> float:
    return datetime.strptime(date + (zone or "Z"), "%d/%b/%Y%z").timestamp()


def read_status(value: Any) -> int:
    """0 if there was none. Of a list such as `502, -, 200`, the last is what the client got."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    last = str(value).rpartition(",")[2].strip()
    if last in ("", "-", "0", "-1"):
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
    return _PLAIN_HITS.get(status) or _hit(status[-256:])


@lru_cache(maxsize=256)
def _hit(status: str) -> int:
    last = status.rpartition(",")[2].strip()
    word = _CACHE_STATUS.fullmatch(last) or _CACHE_PARAMETER.search(last) or _CACHE_STATUS.fullmatch(status)
    return _FLAGS.get(last.lower(), 0) if word is None else 1 if word[1] else -1


def find_hit(fields: str) -> int:
    """The first cache status among fields whose names are not known. Each has a space before it."""
    if hit := _PLAIN_HITS.get(fields.strip(' "')):
        return hit
    found = _CACHE_FIELD.search(fields)
    return read_hit(found[1]) if found else 0
