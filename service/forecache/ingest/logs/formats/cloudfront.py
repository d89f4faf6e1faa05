"""CloudFront's standard logs: tab-separated under a `#Fields:` line, or JSON with the same names."""

import re

from forecache.ingest.logs.entry import HEADER, BadLineError, Entry
from forecache.ingest.logs.fields import Layout, Record, RecordFormat

# For lines that were parted from their header. Older logs end after `fle-encrypted-fields`.
_STANDARD_FIELDS = (
    "date", "time", "x-edge-location", "sc-bytes", "c-ip", "cs-method", "cs(host)", "cs-uri-stem", "sc-status",
    "cs(referer)", "cs(user-agent)", "cs-uri-query", "cs(cookie)", "x-edge-result-type", "x-edge-request-id",
    "x-host-header", "cs-protocol", "cs-bytes", "time-taken", "x-forwarded-for", "ssl-protocol", "ssl-cipher",
    "x-edge-response-result-type", "cs-protocol-version", "fle-status", "fle-encrypted-fields", "c-port",
    "time-to-first-byte", "x-edge-detailed-result-type", "sc-content-type", "sc-content-len", "sc-range-start",
    "sc-range-end",
)  # fmt: skip
_STANDARD_WIDTHS = (26, len(_STANDARD_FIELDS))
_STANDARD_START = re.compile(r"\d{4}-\d\d-\d\d\t\d\d:\d\d:\d\d\t")


def _amend(entry: Entry, record: Record) -> None:
    # The log encodes the URL's own percent signs again.
    entry.target = entry.target.replace("%25", "%")
    entry.site = entry.site[:3]
    if record.get("x-edge-result-type") == "Error":
        entry.break_off()
    if entry.status == 206:
        entry.content_range = f"bytes {record.get('sc-range-start')}-{record.get('sc-range-end')}/*"


FORMAT = RecordFormat(
    "CloudFront",
    marks="cs-uri-stem",
    names={
        "target": "cs-uri-stem",
        "query": "cs-uri-query",
        "method": "cs-method",
        "status": "sc-status",
        "time": "timestamp(ms)",
        "sent": "sc-bytes",
        "content_length": "sc-content-len",
        # The first says what the cache did even if the client then broke off.
        "hit": "x-edge-response-result-type x-edge-result-type",
        "client": "c-ip",
        "agent": "cs(user-agent) cs(User-Agent)",
        "host": "x-host-header cs(host) cs(Host)",
        "site": "x-edge-location",
    },
    amend=_amend,
)
_STANDARD_LAYOUTS = {width: Layout(FORMAT, _STANDARD_FIELDS[:width]) for width in _STANDARD_WIDTHS}


class Reader:
    def __init__(self) -> None:
        self._fields: list[str] = []
        self._layout: Layout | None = None

    def __call__(self, line: str) -> Entry | None:
        if line.startswith("#"):
            return self._read_header(line.lower().split())
        cells = line.split("\t")
        if self._layout and len(cells) > 1:
            if len(cells) != len(self._fields):
                raise BadLineError(f"has {len(cells)} fields, but the #Fields line has {len(self._fields)}")
            return self._layout.read(dict(zip(self._fields, cells, strict=True)))
        if not _STANDARD_START.match(line):
            return None
        if len(cells) not in _STANDARD_LAYOUTS:
            raise BadLineError(f"has {len(cells)} fields, and no #Fields line that names cs-uri-stem and sc-status")
        return _STANDARD_LAYOUTS[len(cells)].read(dict(zip(_STANDARD_FIELDS, cells, strict=False)))

    def _read_header(self, words: list[str]) -> Entry | None:
        if words[0] == "#fields:":
            self._fields = words[1:]
            self._layout = Layout(FORMAT, self._fields) if {"cs-uri-stem", "sc-status"} <= set(words) else None
        return HEADER if words[0] in ("#fields:", "#version:") else None
