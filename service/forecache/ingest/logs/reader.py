"""Decides which of a log's lines are requests, and what they say about sizes."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from forecache.control.events import Requests
from forecache.control.names import Numbered
from forecache.control.network import Network
from forecache.ingest.logs.entry import HEADER, BadLineError, Entry
from forecache.ingest.logs.formats.registry import Form
from forecache.ingest.logs.hints import hinted_id
from forecache.ingest.logs.lines import Line
from forecache.ingest.logs.notes import MergedUrls
from forecache.ingest.logs.parser import Parser
from forecache.ingest.logs.slices import Span, least_size, span_of
from forecache.ingest.logs.urls import check_id, object_id, slice_id
from forecache.ingest.logs.viewings import Viewings

_SUCCESSES = (200, 206, 304)
_METHOD = re.compile(r"[A-Z_-]+")
_NO_CLIENT = "a range but no client, so viewers may have been taken for one. Name its field with --columns client=NAME"

NOT_GET, UNSUCCESSFUL = "not GET", "unsuccessful"

# An object's index, a location, a time or NaN, 1 for a hit or −1 for a miss, the id that the player names as its next,
# and the line's number.
Row = tuple[int, int, float, int, str, int]


@dataclass
class Tally:
    requests: int = 0
    # Lines that are sound but are no requests, by reason.
    skipped: Counter[str] = field(default_factory=Counter)
    formats: set[str] = field(default_factory=set)
    # Under `log_ids.slice`: the replies that became requests for slices, the length of all those ids, and the 206s
    # whose position is not known.
    sliced: int = 0
    slice_id_characters: int = 0
    unplaced: int = 0
    # Of ranges that are not sliced: each object's viewings, the bytes sent, and the objects whose size only they show.
    ranged: Counter[str] = field(default_factory=Counter)
    ranged_bytes: float = 0
    floored: set[str] = field(default_factory=set)
    # The lines that may have been misread, by reason.
    doubts: Counter[str] = field(default_factory=Counter)
    merged: MergedUrls = field(default_factory=MergedUrls)


@dataclass
class LogReader:
    """One for each log."""

    network: Network
    on_bad_line: Callable[[int, str], None]
    # None takes each line's location from the CDN's code for its site.
    location: int | None
    needs_time: bool = False
    # What is known from earlier logs, and what tells this log from them.
    known_size: Callable[[str], float] = lambda _: 0.0
    viewings: Viewings = field(default_factory=Viewings)
    identity: Hashable = None
    # None finds each line's format by its content.
    form: Form | None = None

    tally: Tally = field(default_factory=Tally, init=False)
    # The objects requested so far, and the size of each, which is 0 while it is unknown.
    ids: list[str] = field(default_factory=list, init=False)
    size: "array[float]" = field(default_factory=lambda: array("d"), init=False)
    _index: dict[str, int] = field(default_factory=dict, init=False)

    @property
    def sizes(self) -> dict[str, float]:
        return dict(zip(self.ids, self.size, strict=True))

    def index_of(self, name: str) -> int:
        """From here on, it counts as requested."""
        item = self._index.setdefault(name, len(self.ids))
        if item == len(self.ids):
            self.ids.append(name)
            self.size.append(self.known_size(name))
        return item

    def batches(self, lines: Iterable[tuple[int, Line]], size: int) -> Iterator[Requests]:
        rows = self.rows(lines, Parser(self.form))
        while piece := list(islice(rows, size)):
            batch = self.finish(self.as_requests(piece))
            batch.objects = list(batch.objects)
            yield batch

    def as_requests(self, rows: list[Row]) -> Requests:
        objects, locations, times, hits, hints, _ = zip(*rows, strict=True)
        return Requests(
            Numbered(self.ids, np.array(objects)),
            np.array(locations, np.int32),
            time=np.array(times, float),
            observed=np.array(hits, np.int8),
            logged=True,
            next=list(hints) if any(hints) else None,
        )

    def finish(self, batch: Requests) -> Requests:
        """A batch gives each object one size, the best known at its end, because a change restarts the regret."""
        assert isinstance(batch.objects, Numbered)
        self.tally.requests += len(batch.objects)
        batch.size = np.frombuffer(self.size)[batch.objects.numbers]
        if not self.network.config.slot.seconds:
            batch.time = None
        return batch

    def rows(self, lines: Iterable[tuple[int, Line]], parser: Parser) -> Iterator[Row]:
        parse, rule, tally, sizes = parser.parse, self.network.config.log_ids, self.tally, self.size
        sites = {name.casefold(): index for name, index in self.network.locations.items()}
        slice_bytes = rule.slice_bytes
        for number, line in lines:
            try:
                if not isinstance(line, str):
                    raise line
                entry = parse(line)
                if entry is HEADER:
                    continue
                tally.formats.add(entry.format)
                if entry.doubt:
                    tally.doubts[entry.doubt] += 1
                if entry.method != "GET" or entry.status not in _SUCCESSES or entry.skip:
                    tally.skipped[entry.skip or _why_no_request(entry)] += 1
                    continue
                name = check_id(entry.target) if entry.is_named else object_id(entry.target, entry.host, rule)
                location = sites.get(entry.site.casefold()) if self.location is None else self.location
                if location is None:
                    raise BadLineError("location: there are several, and the line names none of them as its site")
                if self.needs_time and not entry.time:
                    raise BadLineError("time: is required, because slots are in seconds")
                span, slices = span_of(entry) if slice_bytes or entry.status == 206 else None, None
                if slice_bytes and span and span.is_sliced(slice_bytes):
                    slices = span.slices(entry.sent, slice_bytes)
                    check_id(slice_id(name, slices[-1]))
            except BadLineError as error:
                self.on_bad_line(number, str(error))
                continue
            tally.merged.add(name, entry.target, entry.host)
            if slice_bytes and span and slices:
                tally.sliced += 1
                for index in slices:
                    # A server logs the cache status of a reply's first slice alone.
                    hit = entry.hit if index == slices[0] else 0
                    part = self._note_slice(name, index, slice_bytes, span, entry)
                    yield part, location, entry.time or np.nan, hit, "", number
                continue
            if slice_bytes and entry.status == 206 and not span:
                tally.unplaced += 1
            item = self.index_of(name)
            # A size that the server states replaces the last. Bytes sent can only raise it.
            if entry.status == 200:
                self.viewings.note_whole(name, entry)
                if entry.content_length or entry.sent > sizes[item]:
                    sizes[item] = entry.content_length or entry.sent
                    tally.floored.discard(name)
            elif entry.status == 206 and not self._read_range(item, span, entry, number):
                tally.skipped["further ranges of a viewing"] += 1
                continue
            yield item, location, entry.time or np.nan, entry.hit, hinted_id(entry, rule), number

    def _note_slice(self, file: str, index: int, slice_bytes: int, span: Span, entry: Entry) -> int:
        """Note a slice's size, and return its index among the objects."""
        item = self.index_of(name := slice_id(file, index))
        self.tally.slice_id_characters += len(name)
        size: float = slice_bytes if span.total is None else min(slice_bytes, span.total - index * slice_bytes)
        if span.total is None:
            size = self.size[item] or size
        elif entry.status == 200 and not entry.content_length and size < slice_bytes:
            size = max(self.size[item], size)
        self.size[item] = size
        return item

    def _read_range(self, item: int, span: Span | None, entry: Entry, number: int) -> bool:
        """Note the size that a 206 states or shows. True if it begins a viewing."""
        tally, name = self.tally, self.ids[item]
        if span and span.total:
            self.size[item] = span.total
            tally.floored.discard(name)
        elif (least := least_size(entry, span)) > self.size[item]:
            self.size[item] = least
            if least > entry.object_size:
                tally.floored.add(name)
        if not entry.client:
            tally.doubts[_NO_CLIENT] += 1
        first_byte = span.first if span else None
        begins = self.viewings.begins(name, entry, first_byte, self.size[item], (self.identity, number))
        tally.ranged[name] += begins
        tally.ranged_bytes += entry.sent
        return begins


def _why_no_request(entry: Entry) -> str:
    # A server refuses a garbled method, so with a success it is the line that is damaged.
    if entry.status in _SUCCESSES and not _METHOD.fullmatch(entry.method):
        raise BadLineError("method: must be a word such as GET")
    return UNSUCCESSFUL if entry.method == "GET" else NOT_GET
