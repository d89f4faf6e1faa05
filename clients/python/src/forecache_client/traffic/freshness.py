"""For how long a shared cache may serve a reply, by its headers and RFC 9111."""

import re
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from functools import lru_cache

from .logs.values import unix_seconds

_FORBIDS = re.compile(r"no-store|no-cache|private")
_AGES = [re.compile(rf'{name}\s*=\s*"?(-?\d{{1,15}})') for name in ("s-maxage", "max-age")]


def lifetime_of(header: Callable[[str], str | None]) -> float | None:
    """In seconds. None if its headers do not say."""
    return lifetime(header("cache-control") or "", header("expires") or "", http_time(header("date") or ""))


def lifetime(cache_control: str, expires: str, date: float | None) -> float | None:
    """An `Expires` that cannot be read is in the past."""
    if (seconds := _by_cache_control(cache_control[:1024])) is not None or not expires:
        return seconds
    until = http_time(expires[:64])
    return max(until - date, 0.0) if until and date else 0.0


@lru_cache(maxsize=1024)
def http_time(text: str) -> float | None:
    try:
        return unix_seconds(parsedate_to_datetime(text))
    except (ValueError, TypeError, OverflowError):
        return None


@lru_cache(maxsize=1024)
def _by_cache_control(text: str) -> float | None:
    if _FORBIDS.search(text := text.lower()):
        return 0.0
    found = next(filter(None, (pattern.search(text) for pattern in _AGES)), None)
    return max(float(found[1]), 0.0) if found else None
