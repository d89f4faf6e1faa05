"""Takes a block of lines apart with Arrow. A line is plain only if the parser could read it in no other way."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecache import limits
from forecache.ingest.logs.columnar.targets import Targets
from forecache.traffic.errors import BadLineError
from forecache.traffic.logs.entry import EDGE_AGENT
from forecache.traffic.logs.values import read_time
from forecache.traffic.statuses import SIGNS, find_cache_status

_TIME_LENGTH = len("31/Dec/2026:23:59:00 +0000")
_SECONDS = len("31/Dec/2026:23:59:")
_TEXT = r'[^"\\]*'
# It has no groups, so RE2 checks it with a table and never goes back. The fields are then found from the quotes.
_PLAIN = (
    r"^[\w.:-]+ - - \[\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}\] "
    r'"[A-Z]+ [!#-\[\]-~]+ HTTP/\d(?:\.\d)?" \d\d\d (?:\d{1,15}|-)'
    rf'(?: "{_TEXT}" "{_TEXT}"(?: (?:{_TEXT}"{_TEXT}")*(?:{_TEXT}[!#-\[\]-~])?)?)?\n$'
)
_GET = np.frombuffer(b"GET ", np.uint8)
_QUOTE, _NEWLINE, _POINT, _ZERO = b'"\n.0'
_TEACHES = "(?i)expired|revalidated|refresh|stale|updating|pass|hitmiss"


class Block:
    """Each column has a value for each of the lines at `places`. Those that are `odd` are left to the parser.

    It touches nothing but the numbering of its `targets`, so a thread may make it ahead of its turn.
    """

    def __init__(self, whole_lines: bytes, targets: Targets):
        self._data = np.frombuffer(whole_lines, np.uint8)
        self.targets, ends = targets, np.flatnonzero(self._data == _NEWLINE)
        starts = np.concatenate([[0], ends + 1])
        self.lines = self._between(starts)
        matches = pc.match_substring_regex(self.lines, _PLAIN)
        self.places = np.flatnonzero(_mask(matches))
        others = self.lines.filter(pc.invert(matches))
        # JSON may span lines, and a range may change what an earlier line of its object meant.
        self.is_mixed = _mask(pc.match_substring_regex(others, r"^[\s\x00\x1a\x{feff}]*\[|\{|\b206\b")).any()
        starts, ends = starts[self.places], ends[self.places]
        quotes = np.flatnonzero(self._data == _QUOTE)
        first = np.searchsorted(quotes, starts)
        # The quotes around the request, before the referer, and around the user agent. A Common line has only two.
        opening, closing, referer, agent, last = (quotes.take(first + n, mode="clip") for n in (0, 1, 2, 4, 5))
        self.has_agent = (closing < referer) & (referer < ends)
        self._read_request(opening + 1, closing)
        self._read_numbers(closing + 2, np.where(self.has_agent, referer - 1, ends))
        self._read_time(opening - 2 - _TIME_LENGTH)
        statuses = _by_value(self._texts(np.where(self.has_agent, last + 1, ends), ends), _hit)
        self.hit = np.sign(statuses).astype(np.int8)
        self.may_teach_lifetimes = (np.abs(statuses) > 1).any() or _mask(
            pc.match_substring_regex(others, _TEACHES)
        ).any()
        is_own = self.has_agent & (self._data[agent + 1] == ord(EDGE_AGENT[0]))
        is_own &= is_own.any() and EDGE_AGENT.encode() in whole_lines
        self.odd = is_own | ~(self.time > 0) | (ends - starts > limits.LOG_LINE_BYTES)

    def text(self) -> str:
        return self._data.tobytes().decode()

    def _read_request(self, starts: np.ndarray, ends: np.ndarray) -> None:
        self.is_get = (self._data[starts[:, None] + np.arange(len(_GET))] == _GET).all(axis=1)
        ends = ends - np.where(self._data[ends - 2] == _POINT, len(" HTTP/1.1"), len(" HTTP/2"))
        urls = self._texts(np.where(self.is_get, starts + len(_GET), ends), ends)
        self.target, self.new_urls = self.targets.number(urls)

    def _read_time(self, starts: np.ndarray) -> None:
        """Each minute is read only once."""
        texts = self._texts(starts, starts + _TIME_LENGTH)
        minute = _by_value(pc.binary_replace_slice(texts, _SECONDS, _SECONDS + 2, "00"), _time)
        seconds = 10 * (self._data[starts + _SECONDS] - _ZERO) + (self._data[starts + _SECONDS + 1] - _ZERO)
        self.time = np.where((minute > 0) & (seconds < 60), minute + seconds, 0)

    def _read_numbers(self, starts: np.ndarray, ends: np.ndarray) -> None:
        self.status = self._texts(starts, starts + 3).cast("int16").to_numpy()
        sent = self._texts(starts + 4, ends)
        self.sent = pc.if_else(pc.equal(sent, "-"), "0", sent).cast("int64").to_numpy()

    def _texts(self, starts: np.ndarray, ends: np.ndarray) -> Any:
        """The block is seen as these pieces with the gaps between them, and only the pieces are copied."""
        with_gaps = self._between(np.append(np.column_stack([starts, ends]), len(self._data)))
        return with_gaps.take(np.arange(0, len(with_gaps), 2))

    def _between(self, offsets: np.ndarray) -> Any:
        buffers = pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(self._data)
        return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)


def _mask(flags: Any) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _by_value(column: Any, read: Callable[[Any], float]) -> np.ndarray:
    encoded = column.dictionary_encode()
    return np.fromiter(map(read, encoded.dictionary.to_pylist()), float)[encoded.indices.to_numpy()]


def _hit(fields: str) -> int:
    """Doubled for a status that says more than hit or miss."""
    status = find_cache_status(fields)
    return SIGNS.get(status, 0) * (1 if status in ("HIT", "MISS") else 2)


def _time(text: str) -> float:
    try:
        return read_time(text)
    except BadLineError:
        return 0
