"""Decides which of a log's lines are requests, and what they say about sizes."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import nan
from typing import TypeVar

from ..errors import BadLineError
from ..ids import IdRule, check_id, host_and_path, host_name, is_id, object_id, slice_id
from .entry import HEADER, OWN_FILL, Entry
from .hints import hinted_id
from .lifetimes import FETCHES, Lifetimes
from .replies import MergedReplies, may_differ_by_query, query_of
from .slices import Span, least_size, span_of
from .variants import Variants
from .viewings import Viewings

MOST_URLS = 200_000
MOST_DOUBTS = 10
SUCCESSES = (200, 206, 304)
_METHOD = re.compile(r"[A-Z_-]+")
_NO_CLIENT = "a range but no client, so viewers may have been taken for one. Name its field with --columns client=NAME"

NOT_GET, UNSUCCESSFUL = "not GET", "unsuccessful"

# An object's index, a location, a time or NaN, 1 for a hit or −1 for a miss, the id that the player names as its next,
# the line's number, a ttl or NaN, and 1 for a revalidation or −1 for an expiry without one.
Row = tuple[int, int, float, int, str, int, float, int]
_REVALIDATED = {"REVALIDATED": 1, "EXPIRED": -1}


Source = TypeVar("Source")


class MergedUrls:
    """Counts the URLs that share their id with an earlier one, by whether they differ in `host` or in `query`."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[str, str]] = {}
        # Hashes, up to `MOST_URLS` of each.
        self.others: dict[str, set[int]] = {"host": set(), "query": set()}

    def add(self, name: str, target: str, host: str) -> None:
        if target[0] != "/":
            host, target = host_and_path(target, host)
        spelling = host and host_name(host), query_of(target) if "?" in target else ""
        first = self._first.setdefault(name, spelling)
        if first != spelling:
            for others, known, value in zip(self.others.values(), first, spelling, strict=True):
                if value != known and len(others) < MOST_URLS:
                    others.add(hash((name, value)))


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
class Past:
    """What earlier lines have shown. It lives in memory alone."""

    viewings: Viewings = field(default_factory=Viewings)
    lifetimes: Lifetimes = field(default_factory=Lifetimes)
    variants: Variants = field(default_factory=Variants)
    replies: MergedReplies = field(default_factory=MergedReplies)


@dataclass
class RequestReader:
    """One for each log."""

    rule: IdRule
    on_bad_line: Callable[[int, str], None]
    # None takes each line's location from the CDN's code for its site.
    location: int | None
    needs_time: bool = False
    # What is known from earlier logs, and what tells this log from them.
    known_size: Callable[[str], float] = lambda _: 0.0
    past: Past = field(default_factory=Past)
    identity: Hashable = None
    # The locations, by their names in lower case.
    sites: Mapping[str, int] = field(default_factory=dict)
    # Whether anybody will read `tally.merged`.
    counts_merged: bool = True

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

    def rows(
        self, lines: Iterable[tuple[int, Source | BadLineError]], parse: Callable[[Source], Entry]
    ) -> Iterator[Row]:
        rule, tally, sites, slice_bytes = self.rule, self.tally, self.sites, self.rule.slice
        for number, line in lines:
            try:
                if isinstance(line, BadLineError):
                    raise line
                entry = parse(line)
                if entry is HEADER:
                    continue
                tally.formats.add(entry.format)
                if entry.doubt and (entry.doubt in tally.doubts or len(tally.doubts) < MOST_DOUBTS):
                    tally.doubts[entry.doubt] += 1
                if entry.varies_by and entry.status in SUCCESSES:
                    self.past.variants.name(entry)
                if entry.method != "GET" or entry.status not in SUCCESSES or entry.skip:
                    tally.skipped[entry.skip or _why_no_request(entry)] += 1
                    self._note_fetch(entry)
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
            if self.counts_merged:
                tally.merged.add(name, entry.target, entry.host)
            if entry.variant and not slices and is_id(name + entry.variant):
                name += entry.variant
            ttl, revalidated = nan, 0
            if entry.cache_status or entry.lifetime is not None:
                ttl = self.past.lifetimes.of(slice_id(name, slices[0]) if slices else name, entry)
                revalidated = _REVALIDATED.get(entry.cache_status, 0)
            if slice_bytes and span and slices:
                tally.sliced += 1
                for index in slices:
                    # A server logs the cache status of a reply's first slice alone.
                    hit = entry.hit if index == slices[0] else 0
                    part = self._note_slice(name, index, slice_bytes, span, entry)
                    hint = hinted_id(entry, rule, is_sliced=True) if index == slices[-1] else ""
                    yield part, location, entry.time or nan, hit, hint, number, ttl, revalidated
                continue
            if slice_bytes and entry.status == 206 and not span:
                tally.unplaced += 1
            item = self.index_of(name)
            if entry.status == 200:
                self.past.viewings.note_whole(name, entry)
                self._note_size(item, name, entry)
            elif entry.status == 206 and not self._read_range(item, span, entry, number):
                tally.skipped["further ranges of a viewing"] += 1
                continue
            yield item, location, entry.time or nan, entry.hit, hinted_id(entry, rule), number, ttl, revalidated

    def _note_size(self, item: int, name: str, entry: Entry) -> None:
        """A size that the server states replaces the last. Bytes sent can only raise a file's."""
        replies, known, sent = self.past.replies, self.size[item], entry.sent
        if entry.content_length or sent > known:
            self.size[item] = entry.content_length or sent
            self.tally.floored.discard(name)
        if entry.content_length:
            replies.forget(name)
        elif sent and "?" in entry.target and may_differ_by_query(name) and (query := query_of(entry.target)):
            self.size[item] = replies.size_with(name, known, query, sent)
        elif not replies.is_empty:
            replies.note_floor(name, sent)

    def _note_fetch(self, entry: Entry) -> None:
        """A HEAD or the agent may have renewed a copy, and later hits would then seem to outlast its lifetime."""
        if entry.cache_status in FETCHES and entry.status in SUCCESSES and entry.skip in ("", OWN_FILL):
            with suppress(BadLineError):
                name, span = object_id(entry.target, entry.host, self.rule), span_of(entry)
                is_sliced = span and self.rule.slice and span.is_sliced(self.rule.slice)
                name = slice_id(name, span.first // self.rule.slice) if span and is_sliced else name + entry.variant
                self.past.lifetimes.of(name, entry)

    def _note_slice(self, file: str, index: int, slice_bytes: int, span: Span, entry: Entry) -> int:
        """Note a slice's size, and return its index among the objects."""
        item = self.index_of(name := slice_id(file, index))
        self.tally.slice_id_characters += len(name)
        size: float = self.rule.slice_size(index, span.total)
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
        # What is read by ranges is a file.
        self.past.replies.forget(name)
        if not entry.client:
            tally.doubts[_NO_CLIENT] += 1
        first_byte = span.first if span else None
        begins = self.past.viewings.begins(name, entry, first_byte, self.size[item], (self.identity, number))
        tally.ranged[name] += begins
        tally.ranged_bytes += entry.sent
        return begins


def _why_no_request(entry: Entry) -> str:
    # A server refuses a garbled method, so with a success it is the line that is damaged.
    if entry.status in SUCCESSES and not _METHOD.fullmatch(entry.method):
        raise BadLineError("method: must be a word such as GET")
    return UNSUCCESSFUL if entry.method == "GET" else NOT_GET
