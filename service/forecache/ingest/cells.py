"""Numbers and times as people write them. What could be read two ways is refused, with the fix."""

import re
import warnings
from datetime import UTC, datetime

import dateutil.parser

from forecache.errors import quote

_SPACED = re.compile(r"\d{1,3}([ \u00a0\u202f'’]\d{3})+([.,]\d+)?")
_COMMA_GROUPS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_POINT_GROUPS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?")
ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")
_LOG_TIME = re.compile(r"\[?(\d\d/[A-Za-z]{3}/\d{4}):([^\]]*)\]?")
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 2)


def parse_number(text: str, separator: str, usually_whole: bool) -> float:
    """A file that commas do not separate may use them as decimal marks."""
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,]", "", text)
    elif ONE_GROUP.fullmatch(text):
        if separator == ",":
            text = text.replace(",", "")
        elif usually_whole or ("," in text and separator != ";"):
            raise ValueError(f"{quote(text)} could be thousands or a fraction; write it without grouping")
    elif _COMMA_GROUPS.fullmatch(text):
        text = text.replace(",", "")
    elif _POINT_GROUPS.fullmatch(text):
        text = text.replace(".", "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{quote(text)} is not a number") from None


def in_seconds(stamp: float) -> float:
    """Milliseconds, microseconds and nanoseconds since 1970 are told by their size."""
    for limit, unit in ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3)):
        if stamp >= limit:
            return stamp / unit
    return stamp


def parse_time(text: str) -> float:
    """Unix seconds. A time without a zone is UTC."""
    try:
        return in_seconds(parse_number(text, ";", False))
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_date(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _parse_date(text: str) -> datetime:
    parts = _DAY_AND_MONTH.match(text)
    if parts and parts[2] != "." and int(parts[1]) != int(parts[3]) and max(int(parts[1]), int(parts[3])) <= 12:
        raise ValueError(f"{quote(text)} could have the day or the month first; write it as 2026-12-31 23:59:00")
    logged = _LOG_TIME.fullmatch(text)
    try:
        with warnings.catch_warnings(action="error"):
            first, second = (
                dateutil.parser.parse(
                    " ".join(logged.groups()) if logged else text[:100],
                    default=default,
                    dayfirst=bool(parts and parts[2] == "."),
                )
                for default in _DEFAULTS
            )
        if first == second:
            return first
    except (ValueError, ArithmeticError, Warning):
        pass
    raise ValueError(f"{quote(text)} is not a full date and time, such as 2026-12-31 23:59:00, or Unix seconds")
