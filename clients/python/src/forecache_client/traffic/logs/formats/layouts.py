"""Compiles a text layout, a preset's or an operator's, to one regular expression and the names of its groups.

A field ends at the first character of the text that follows it, and gives nothing back.
Only an address before a colon and a user agent without quotes look further, and both are bounded.
"""

import re
from bisect import bisect_left
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache

from ...errors import BadLineError, InputError
from .. import urls
from ..entry import Entry
from ..fields import Layout, RecordFormat
from ..values import unix_seconds
from .directives import Field, Part, split_format

_STATUS, _BYTES = r"\d{1,3}|-1?", r"\d++|-"
_SHAPES = {
    "status": _STATUS,
    "code": _STATUS,
    "body_bytes_sent": _BYTES,
    "bytes_sent": _BYTES,
    "time_local": r"\d\d?/[A-Za-z]{3}/\d{4}:[\d:.]++(?: [+-]\d{4})?",
    "time_iso8601": r"\d{4}-\d\d-\d\dT[\d:.]++(?:Z|[+-]\d\d:?\d\d)?",
    "msec": r"\d++(?:\.\d++)?",
    "is_args": r"\??",
}
# The character with which a field starts, unless it is empty. That parts it from a field just before it.
_STARTS = {"request_uri": "/", "uri": "/", "path": "/", "is_args": "?", "query": "?", "args": "?"}
_TIME_CODES = {"%z": r"(?:Z|[+-]\d\d:?\d\d)", "%Y": r"\d{4}", "%s": r"\d++", "%f": r"\d++"}
_TIME_WORDS = ("%a", "%A", "%b", "%B", "%p", "%Z")
_QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_FREE_TEXT = ".{0,512}?"
_APACHE_STATUS = "(?:conditional )?cache (?:hit|miss|invalidated)(?::?(?: [A-Za-z][A-Za-z:-]*+){1,12})?"
_SEPARATORS = " \t|"


class TextFormat:
    """`shapes` has the patterns of a preset's fields, where the text around them would not tell it from others."""

    def __init__(
        self,
        form: RecordFormat,
        text: str,
        shapes: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
    ):
        self.name, self._parts = form.name, split_format(text)
        self.names: list[str] = []
        self.time_format = ""
        self._pieces = [self._piece(index, {**_SHAPES, **(shapes or {})}) for index in range(len(self._parts))]
        body = "".join(self._pieces)
        # Fields that were added at the end do no harm.
        self.pattern = body + ("$" if _FREE_TEXT in body else f"(?:[{_SEPARATORS}].*)?$")
        self._match = re.compile(self.pattern, re.ASCII).match
        self.layout = Layout(form, self.names, columns)

    def read(self, line: str) -> Entry | None:
        """None for a line of another format."""
        if not (found := self._match(line)):
            return None
        values = map(urls.unescape, found.groups()) if "\\" in line else found.groups()
        record: dict[str, str | float] = dict(zip(self.names, values, strict=True))
        if self.time_format:
            record["time"] = _read_time(str(record["time"]), self.time_format)
        return self.layout.read(record)

    def mismatch(self, line: str) -> str:
        """Says where a line that does not match leaves the layout."""

        def fails(index: int) -> bool:
            return not re.match("".join(self._pieces[: index + 1]), line, re.ASCII)

        end = bisect_left(range(len(self._pieces)), True, key=fails)
        fields = [part.name for part in self._parts[: end + 1] if isinstance(part, Field)]
        name = f" (${fields[-1][:40]})" if fields and fields[-1] != "_" else ""
        return f"does not match the format at field {max(len(fields), 1)}{name}"

    def _piece(self, index: int, shapes: Mapping[str, str]) -> str:
        part = self._parts[index]
        if isinstance(part, str):
            return re.escape(part)
        is_first = part.name not in self.names and part.name != "_"
        if part.time_format:
            shape = _time_shape(part.time_format)
        else:
            shape = shapes.get(part.name) or _shape(part.name, _stops(self._parts, index), may_look=is_first)
        if not is_first:
            return f"(?>{shape})"
        if part.time_format and "%s" not in part.time_format:
            self.time_format = part.time_format
        self.names.append(part.name)
        return f"({shape})"


def _stops(parts: list[Part], index: int) -> str:
    """The characters that end a field."""
    stops, field = "", parts[index]
    for part in parts[index + 1 :]:
        if isinstance(part, str):
            return stops + part[0]
        if part.name not in _STARTS:
            assert isinstance(field, Field)
            raise InputError(f"format: nothing shows where ${field.name[:40]} ends and ${part.name[:40]} begins")
        stops += _STARTS[part.name]
    texts = [part for part in parts if isinstance(part, str)]
    return stops + (texts[-1][-1] if texts and texts[-1][-1] in _SEPARATORS else " ")


def _shape(name: str, stops: str, *, may_look: bool) -> str:
    if stops == '"':
        return _QUOTED
    other = f"[^{re.escape(stops)}]"
    if name == "remote_addr" and stops == ":" and may_look:
        return r"[^ \t]{1,64}"
    if stops == " ":
        if name == "request":
            return r"[^ ]++ [^ ]++(?: HTTP/[\d.]++)?"
        if name == "http_user_agent" and may_look:
            return _FREE_TEXT
        if name == "cache_status":
            return f"{_APACHE_STATUS}|[^ ]*+"
        if name.endswith("content_range"):
            return "(?:bytes )?[^ ]*+"
        # Lists, such as `502, 200`, and `502 : 200` after a redirect.
        if name.startswith("upstream_") or name.endswith(("forwarded_for", "x_cache")) or name == "remote_addr":
            return "[^ ,]*+(?:(?:, ?| : )[^ ,]*+){0,32}+"
    return other + "*+"


def _time_shape(time_format: str) -> str:
    def shape(piece: str) -> str:
        if piece in _TIME_CODES:
            return _TIME_CODES[piece]
        if piece in _TIME_WORDS:
            return "[A-Za-z]++"
        if piece in ("%d", "%m", "%y", "%H", "%I", "%M", "%S"):
            return r"[ \d]\d"
        if piece[0] == "%":
            raise InputError(f"format: a time cannot be read by {piece}")
        return re.escape(piece)

    return "".join(map(shape, re.findall("%.|[^%]", time_format)))


@lru_cache(maxsize=1024)
def _read_time(text: str, time_format: str) -> float:
    try:
        return unix_seconds(datetime.strptime(text, time_format))
    except (ValueError, re.error):
        raise BadLineError("time: is not written as the format says") from None
