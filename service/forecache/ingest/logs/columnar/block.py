"""Takes a block of lines apart with Arrow. A line is plain only if the parser could read it in no other way."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecache import limits
from forecache.ingest.logs.columnar.targets import Targets
from forecache.ingest.logs.entry import EDGE_AGENT, BadLineError
from forecache.ingest.logs.values import find_hit, read_time

_TIME_LENGTH = len("31/Dec/2026:23:59:00 +0000")
_TEXT = r'[^"\\]*'
# It has no groups, so RE2 checks it with a table and never goes back. Cutting at quotes then finds the fields.
_PLAIN = (
    r"^[\w.:-]+ - - \[\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}\] "
    r'"[A-Z]+ [!#-\[\]-~]+ HTTP/[0-9.]+" \d\d\d (?:\d{1,15}|-)'
    rf'(?: "{_TEXT}" "{_TEXT}"(?: (?:{_TEXT}"{_TEXT}")*(?:{_TEXT}[!#-\[\]-~])?)?)?$'
)
_HEAD, _REQUEST, _NUMBERS, _AGENT, _EXTRAS = 0, 1, 2, 5, 6


class Block:
    """Each column has a value for each of the lines at `places`. Those that are `odd` are left to the parser."""

    def __init__(self, text: str, targets: Targets):
        self.lines = pc.split_pattern(pa.array([text.removesuffix("\n")]), "\n").flatten()
        matches = pc.match_substring_regex(self.lines, _PLAIN)
        self.places = np.flatnonzero(_mask(matches))
        others = self.lines.filter(pc.invert(matches))
        # JSON may span lines, and a range may change what an earlier line of its object meant.
        self.is_mixed = _mask(pc.match_substring_regex(others, r"^[\s\x00\x1a\x{feff}]*\[|\{|\b206\b")).any()
        plain = self.lines.filter(matches) if len(others) else self.lines
        quoted = pc.split_pattern(plain, '"', max_splits=_EXTRAS)
        self._read_request(pc.split_pattern(_part(quoted, _REQUEST), " "), targets)
        self._read_numbers(_part(quoted, _NUMBERS))
        self.time = _by_value(pc.binary_slice(_part(quoted, _HEAD).cast("binary"), -_TIME_LENGTH - 2, -2), _time)
        self.has_agent = pc.list_value_length(quoted).to_numpy() > _AGENT
        self.hit = (_by_value(_part(quoted, _EXTRAS), find_hit) * self.has_agent).astype(np.int8)
        self.odd = (
            targets.rows["is_odd"][self.target]
            | ~(self.time > 0)
            | _mask(pc.starts_with(_part(quoted, _AGENT), EDGE_AGENT))
            | (pc.binary_length(plain).to_numpy() > limits.LOG_LINE_BYTES)
        )

    def _read_request(self, words: Any, targets: Targets) -> None:
        self.is_get = _mask(pc.equal(_part(words, 0), "GET"))
        encoded = _part(words, 1).dictionary_encode()
        urls = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
        self.target = targets.numbers(urls)[encoded.indices.to_numpy()]
        self.names = targets.rows["name"][self.target]

    def _read_numbers(self, numbers: Any) -> None:
        words = pc.split_pattern(numbers, " ")
        sent = _part(words, 2)
        self.status = _part(words, 1).cast("int16").to_numpy()
        self.sent = pc.if_else(pc.equal(sent, "-"), "0", sent).cast("int64").to_numpy()


def _part(lists: Any, place: int) -> Any:
    """Of a list that is too short, the last."""
    offsets = lists.offsets.to_numpy()
    return lists.values.take(np.minimum(offsets[:-1] + place, offsets[1:] - 1))


def _mask(flags: Any) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _by_value(column: Any, read: Callable[[Any], float]) -> np.ndarray:
    encoded = column.dictionary_encode()
    return np.fromiter(map(read, encoded.dictionary.to_pylist()), float)[encoded.indices.to_numpy()]


def _time(text: bytes) -> float:
    try:
        return read_time(text.decode())
    except BadLineError:
        return 0
