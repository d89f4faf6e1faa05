"""Which bytes of a file a reply carried, and so which of its slices were asked for."""

import re
from typing import NamedTuple

from .. import limits
from .entry import Entry

_CONTENT_RANGE = re.compile(r"(?:bytes[ =])?(\d{1,15})-(\d{1,15})/(?:(\d{1,15})|\*)", re.ASCII)
_RANGE = re.compile(r"bytes=(\d{1,15})-(\d{1,15})?", re.ASCII)


class Span(NamedTuple):
    first: int
    last: int
    # The size of the whole file, if it is known.
    total: int | None

    def is_sliced(self, slice_bytes: int) -> bool:
        return self.total is None or self.total > slice_bytes

    def slices(self, sent: float, slice_bytes: int) -> range:
        """A reply that was broken off counts only what it reached."""
        first, last = self.first // slice_bytes, min(self.last, self.first + max(int(sent), 1) - 1) // slice_bytes
        return range(first, last + 1)[: limits.SLICES_IN_LINE]


def least_size(entry: Entry, span: Span | None) -> float:
    """What a 206 shows the file to hold at the least. A request's Range may reach past the end; a reply's does not."""
    reached = max(entry.sent, entry.content_length)
    if span:
        is_stated = _CONTENT_RANGE.fullmatch(entry.content_range)
        reached = span.last + 1 if is_stated else min(span.first + reached, span.last + 1)
    return min(max(reached, entry.content_length, entry.object_size), limits.LARGEST)


def read_content_range(header: str) -> Span | None:
    found = _CONTENT_RANGE.fullmatch(header)
    return Span(int(found[1]), int(found[2]), int(found[3]) if found[3] else None) if found else None


def span_of(entry: Entry) -> Span | None:
    """None for a 304, and for a 206 whose position is not logged, or cannot be true."""
    if entry.status == 200:
        length = int(entry.content_length or entry.sent)
        return Span(0, length - 1, length)
    if entry.status != 206:
        return None
    if stated := read_content_range(entry.content_range):
        first, last, total = stated
    elif asked := _RANGE.fullmatch(entry.range):
        first, last, total = int(asked[1]), int(asked[2] or limits.LARGEST), None
    else:
        return None
    if total is not None:
        last = min(last, total - 1)
    return Span(first, last, total) if first <= last else None
