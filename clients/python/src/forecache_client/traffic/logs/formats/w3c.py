"""W3C extended logs, such as those of IIS and CloudFront. A `#Fields:` line names the cells of the lines after it."""

import csv
import re
from collections.abc import Mapping

from ...errors import BadLineError
from ..entry import HEADER, Entry
from ..fields import Layout
from .records import AKAMAI, CLOUDFRONT, W3C, find_layout

# For CloudFront's lines that were parted from their header. Older logs end after `fle-encrypted-fields`.
_STANDARD_FIELDS = (
    "date", "time", "x-edge-location", "sc-bytes", "c-ip", "cs-method", "cs(host)", "cs-uri-stem", "sc-status",
    "cs(referer)", "cs(user-agent)", "cs-uri-query", "cs(cookie)", "x-edge-result-type", "x-edge-request-id",
    "x-host-header", "cs-protocol", "cs-bytes", "time-taken", "x-forwarded-for", "ssl-protocol", "ssl-cipher",
    "x-edge-response-result-type", "cs-protocol-version", "fle-status", "fle-encrypted-fields", "c-port",
    "time-to-first-byte", "x-edge-detailed-result-type", "sc-content-type", "sc-content-len", "sc-range-start",
    "sc-range-end",
)  # fmt: skip
_STANDARD_LAYOUTS = {width: Layout(CLOUDFRONT, _STANDARD_FIELDS[:width]) for width in (26, len(_STANDARD_FIELDS))}
_STANDARD_START = re.compile(r"\d{4}-\d\d-\d\d\t\d\d:\d\d:\d\d\t")
_DIRECTIVES = ("#fields:", "#version:", "#software:", "#date:", "#start-date:", "#end-date:", "#remark:")


class Reader:
    """One for each log."""

    def __init__(self, columns: Mapping[str, str]):
        self._columns = {role: name.lower() for role, name in columns.items()}
        self._fields: list[str] = []
        # By whether tabs separate the cells.
        self._layouts: dict[bool, Layout] = {}
        # Where lines have only the time of day.
        self._date = ""

    def read_directive(self, line: str) -> Entry | None:
        words = line.lower().replace(",", " ").split()
        if words[0] == "#date:" and len(words) > 1:
            self._date = words[1]
        if words[0] == "#fields:":
            self._fields, keys = words[1:], [*words[1:], "date"]
            found = {
                False: find_layout(keys, (AKAMAI, W3C), self._columns),
                True: find_layout(keys, (AKAMAI, CLOUDFRONT, W3C), self._columns),
            }
            self._layouts = {
                tabs: layout for tabs, layout in found.items() if layout and layout.has_url and layout.has_status
            }
        return HEADER if words[0] in _DIRECTIVES else None

    @property
    def has_fields(self) -> bool:
        return bool(self._layouts)

    def read(self, line: str) -> Entry | None:
        """None if the line has not the cells that `#Fields:` names."""
        cells = _split(line)
        if len(cells) != len(self._fields):
            return None
        record = dict(zip(self._fields, cells, strict=True))
        record.setdefault("date", self._date)
        return self._layouts["\t" in line].read(record)

    def read_stray(self, line: str) -> Entry | None:
        """For a line that no format has taken."""
        cells = _split(line)
        if self._layouts and len(cells) > 1:
            raise BadLineError(f"has {len(cells)} fields, but the #Fields line has {len(self._fields)}")
        if not _STANDARD_START.match(line):
            return None
        if len(cells) not in _STANDARD_LAYOUTS:
            raise BadLineError(f"has {len(cells)} fields, and no #Fields line that names cs-uri-stem and sc-status")
        return _STANDARD_LAYOUTS[len(cells)].read(dict(zip(_STANDARD_FIELDS, cells, strict=False)))


def _split(line: str) -> list[str]:
    if "\t" in line:
        return line.split("\t")
    try:
        return next(csv.reader([line], delimiter=" ", skipinitialspace=True)) if ' "' in line else line.split()
    except csv.Error:
        return []
