"""Numbers and times as people write them. What could be read two ways is refused, with the fix."""

import re
import warnings
from datetime import datetime

import dateutil.parser

from forecache.errors import quote
from forecache.traffic.logs.values import in_seconds, unix_seconds

_SPACED = re.compile(r"\d{1,3}([ \u00a0\u202f'’]\d{3})+([.,]\d+)?")
_COMMA_GROUPS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_POINT_GROUPS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?")
ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# A line that is a number only if the mark is the decimal one: with a fraction that is no group, or several groups.
_SHOWS_MARK = {
    mark: re.compile(
        rf"^(?![1-9]\d{{0,2}}[.,]\d{{3}}$)"
        rf"(?:[\d{other} \u00a0\u202f'’]*[{mark}]\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d\d?)([-/ ]|\. ?)(\d\d?)\2(\d{4}|\d\d)(?![\d:])")
_COMPACT_TIME = re.compile(r"(19[7-9]|20\d)\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d([0-5]\d)?")
_LOG_TIME = re.compile(r"\[?(\d\d/[A-Za-z]{3}/\d{4}):([^\]]*)\]?")
# dateutil reads GMT+1 as POSIX does, an hour behind. Browsers and people mean an hour ahead.
_NAMED_OFFSET = re.compile(r"\b(?:GMT|UTC) ?([-+][\d:]+)(?: \(.*\))?")
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 2)
_FIX = "write it as 2026-12-31 23:59:00"


def decimal_marks(lines: str, marks: str) -> set[str]:
    """Those of the marks that these cells, one to a line, show to be decimal."""
    if "." not in lines and "," not in lines:
        return set()
    return {mark for mark in marks if _SHOWS_MARK[mark].search(lines)}


def day_orders(lines: str) -> set[bool]:
    """What these dates, one to a line, show: True for the day first, and False for the month."""
    pairs = {(int(first), int(second)) for first, _, second, _ in _DAY_AND_MONTH.findall(lines)}
    return {first > 12 for first, second in pairs if min(first, second) <= 12 < max(first, second) <= 31}


def parse_number(text: str, separator: str, usually_whole: bool, decimal_mark: str | None = None) -> float:
    """`1.500` goes by the file's decimal mark. Where that is unknown, it goes by the separator, or is refused."""
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,]", "", text)
    elif ONE_GROUP.fullmatch(text):
        if decimal_mark or separator == ",":
            text = text.replace("." if decimal_mark == "," else ",", "")
        elif usually_whole or ("," in text) != (separator == ";"):
            raise ValueError(
                f"{quote(text)} could be thousands or a fraction; write it without grouping, or with a fourth decimal"
            )
    elif _COMMA_GROUPS.fullmatch(text):
        text = text.replace(",", "")
    elif _POINT_GROUPS.fullmatch(text):
        text = text.replace(".", "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{quote(text)} is not a number") from None


def parse_time(text: str, day_first: bool | None = None, decimal_mark: str | None = None) -> float:
    """Unix seconds."""
    try:
        if _COMPACT_TIME.fullmatch(text):
            text = f"{text[:8]}T{text[8:]}"
        else:
            return in_seconds(parse_number(text, ";", False, decimal_mark or ("." if "." in text else ",")))
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_date(text, day_first)
    return unix_seconds(moment)


def is_compact_time(text: str) -> bool:
    """Such as 20261231235900. As milliseconds, it would be centuries away."""
    return bool(_COMPACT_TIME.fullmatch(text))


def _parse_date(text: str, day_first: bool | None) -> datetime:
    written = _NAMED_OFFSET.sub(r"\1", text[:100])
    if logged := _LOG_TIME.fullmatch(written):
        written = " ".join(logged.groups())
    if parts := _DAY_AND_MONTH.search(written):
        one, mark, other, year = parts.groups()
        if mark == "-" and len(year) == 2:
            raise ValueError(f"{quote(text)} could have the year first or last; {_FIX}")
        if day_first is None and "." in mark:
            day_first = True
        if day_first is None and int(one) != int(other) and max(int(one), int(other)) <= 12:
            raise ValueError(f"{quote(text)} could have the day or the month first; {_FIX}")
        written = written.replace(parts[0], f"{one}/{other}/{year}")
    try:
        with warnings.catch_warnings(action="error"):
            first, second = (
                dateutil.parser.parse(written, default=default, dayfirst=bool(parts and day_first))
                for default in _DEFAULTS
            )
        # An offset of a day or more is refused only when it is used.
        first.utcoffset()
        if first == second:
            return first
    except (ValueError, ArithmeticError, Warning):
        pass
    raise ValueError(f"{quote(text)} is not a full date and time, such as 2026-12-31 23:59:00, or Unix seconds")
