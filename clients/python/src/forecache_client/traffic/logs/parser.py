"""Finds each line's format by its content. A log may mix formats, and any of its lines may be junk."""

import json
import re
from typing import Any

import msgspec

from ..errors import BadLineError
from ..text import text_of
from . import urls
from .entry import BETWEEN_CACHES, HEADER, Entry
from .fields import Layout, Record
from .formats import combined, w3c
from .formats.records import TEST_UPLOADS, find_layout
from .formats.registry import WRAPPERS, Form
from .values import read_time

MOST_WRAPPERS = 4
MOST_LAYOUTS = 256
DEEPEST_FIELD = 4
LONGEST_FIELD_NAME = 100
# Where an edge logs what other edges ask of it. A shipper that follows *.log picks it up, and names the file.
PEER_LOG = "forecache-peers.log"
MISMATCH = "does not match the format"
UNKNOWN = "is cut short, or is not in a known log format"

_NGINX_ESCAPES = re.compile(r"\\\\|((?:\\x[0-9A-Fa-f]{2})+)")
_BARE_VALUE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|:([^"{}\[\]]*+)(?=(.?))')
_LITERAL = re.compile(r"true|false|null|-?(?:0|[1-9]\d*+)(?:\.\d++)?")
_JSON_START = re.compile(r'\{\s*+"')
_STAMP = r"(?:[A-Z][a-z]{2} [ \d]?\d [\d:.]++|\d{4}-\d\d-\d\dT\S++)"
# What is put before a line: by syslog, in its two forms, and journalctl; by a container's runtime; by logcli; by Docker
# Compose; and by an export from CloudWatch.
_PREFIX = re.compile(
    rf"<\d++>1 (?:\S++ ){{5}}(?:-|\[[^\]]*+\]) "
    rf"|(?:<\d++>)?(?:{_STAMP} (?:\S++ )??)?[\w./-]++(?:\[\d++\])?: "
    rf"|{_STAMP} (?:std(?:out|err) F |\{{[^{{}}]*+\}} ++)"
    rf"|[\w.-]++ ++\| "
    rf"|{_STAMP}\s"
)
_OUTER_TIMES = ("timestamp", "time", "date", "@timestamp", "__REALTIME_TIMESTAMP")
# Each cache adds its own, so the last is the nearest to the client.
_CACHE_HEADERS = ("Cache-Status", "X-Cache")
_decode = msgspec.json.Decoder().decode


class Parser:
    """One for each log."""

    def __init__(self, form: Form | None = None):
        self._form = form or Form()
        self._w3c = w3c.Reader(self._form.columns)
        self._layouts: dict[tuple[str, ...], Layout | None] = {}
        if self._form.header:
            self._w3c.read_directive(self._form.header)

    def parse(self, line: str, depth: int = 0) -> Entry:
        layout = self._form.layout
        if (line[:1] != "{" or layout) and (entry := self._read_text(line)) is not None:
            return entry
        # JSON may come after a syslog header.
        if line[:1] != "{":
            if not (start := _JSON_START.search(line)):
                raise BadLineError(layout.mismatch(line) if layout else MISMATCH if self._form.is_given else UNKNOWN)
            line = line[start.start() :]
        return self._read_record(_parse_json(line), depth, is_flat=line.find("{", 1) < 0)

    def _read_text(self, line: str) -> Entry | None:
        takes_standards = self._form.takes_standards
        if takes_standards:
            if line[:1] == "#":
                return self._w3c.read_directive(line)
            if combined.is_usual(line) and (entry := combined.read(line)):
                return entry
            if self._w3c.has_fields and (entry := self._w3c.read(line)):
                return entry
        prefix = _PREFIX.match(line)
        for text in (line[prefix.end() :], line) if prefix else (line,):
            for form in self._form.texts:
                if entry := form.read(text):
                    return entry
        if not takes_standards:
            return None
        return combined.read(line) or (None if _JSON_START.search(line) else self._w3c.read_stray(line))

    def _read_record(self, record: Record, depth: int, is_flat: bool = False) -> Entry:
        fields = record if is_flat or dict not in map(type, record.values()) else _flatten(record)
        layout = self._layout_of(tuple(fields))
        if layout and layout.has_status:
            return layout.read(fields)
        faults = []
        for name in WRAPPERS if depth < MOST_WRAPPERS else ():
            if isinstance(inner := _wrapped(record.get(name)), str | dict):
                try:
                    return self._unwrap(inner, record, depth + 1)
                except BadLineError as error:
                    faults.append(error)
        if record in TEST_UPLOADS:
            return Entry("Cloudflare", "", "", 0, 0, 0, skip="test upload")
        # Elasticsearch's bulk form has such a line before each record.
        if record.keys() in ({"index"}, {"create"}):
            return HEADER
        if faults:
            raise faults[0]
        if layout:
            raise BadLineError("status: is missing")
        if self._form.is_given:
            raise BadLineError(MISMATCH)
        wanted = "of the name given for object" if "target" in self._form.columns else "known to hold a URL"
        raise BadLineError(f"is JSON, but has no field {wanted}")

    def _unwrap(self, inner: str | Record, outer: Record, depth: int) -> Entry:
        if isinstance(inner, str):
            entry = self.parse(inner.strip(), depth)
        else:
            # Splunk's form keeps the site's name outside the event. To other wrappers, `host` is a machine.
            is_event = inner is outer.get("event") and "host" in outer
            entry = self._read_record({"host": outer["host"]} | inner if is_event else inner, depth)
        if entry is HEADER:
            return entry
        if type(file := outer.get("file")) is str and file.endswith(PEER_LOG):
            entry.skip = BETWEEN_CACHES
        if not entry.time:
            entry.time = read_time(next(filter(None, map(outer.get, _OUTER_TIMES)), 0))
        return entry

    def _layout_of(self, keys: tuple[str, ...]) -> Layout | None:
        try:
            return self._layouts[keys]
        except KeyError:
            if len(self._layouts) >= MOST_LAYOUTS:
                self._layouts.clear()
        return self._layouts.setdefault(keys, find_layout(keys, self._form.records, self._form.columns))


def _flatten(record: Record, prefix: str = "", depth: int = 1) -> Record:
    """A nested field is named as in `request.headers.Range`. One of a header's values is kept."""
    flat = {}
    for name, value in record.items():
        if type(value) is not dict:
            is_header = prefix and type(value) is list and value
            flat[prefix + name] = value[-1 if name in _CACHE_HEADERS else 0] if is_header else value
        elif depth < DEEPEST_FIELD and len(name) <= LONGEST_FIELD_NAME:
            flat |= _flatten(value, f"{prefix}{name}.", depth + 1)
    return flat


def _wrapped(value: Any) -> Any:
    """journald writes a line that is not UTF-8 as a list of bytes."""
    if type(value) is list and all(type(byte) is int and 0 <= byte < 256 for byte in value):
        return text_of(bytes(value))
    return value


def _parse_json(line: str) -> Any:
    try:
        return _decode(line)
    except (ValueError, RecursionError):
        pass
    # Without `escape=json`, nginx writes escapes that JSON does not have. An array's element may keep its comma.
    mended = _NGINX_ESCAPES.sub(
        lambda found: json.dumps(urls.escaped_text(found[1]))[1:-1] if found[1] else found[0], line.removesuffix(",")
    )
    try:
        return json.loads(_BARE_VALUE.sub(_quote_bare_value, mended), strict=False)
    except (ValueError, RecursionError):
        raise BadLineError("is cut short, or is not valid JSON") from None


def _quote_bare_value(found: re.Match[str]) -> str:
    """A variable that a format leaves without quotes may be a dash, a list or empty, and not the number it expects."""
    text = (found[1] or "").strip()
    value, comma = text.removesuffix(",").strip(), "," * text.endswith(",")
    if found[1] is None or not (comma or found[2] == "}") or _LITERAL.fullmatch(value):
        return found[0]
    return f":{json.dumps(value)}{comma}"
