"""DASH manifests, as ISO/IEC 23009-1 defines them."""

import math
import re
from collections.abc import Iterator
from datetime import datetime
from fractions import Fraction
from itertools import chain, repeat, zip_longest
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .. import limits
from ..errors import quote
from ..logs.values import unix_seconds
from . import xml
from .timelines import Run, Time, count_until, runs_of
from .tracks import LIVE, Piece, Source, Track, resolve

TRICK_MODE = "http://dashif.org/guidelines/trickmode"
LAST_NUMBER = "http://dashif.org/guidelines/last-segment-number"
TILES = ("http://dashif.org/thumbnail_tile", "http://dashif.org/guidelines/thumbnail_tile")
# Of a live stream, only the segments of these last seconds are listed.
LIVE_WINDOW = 300
# An encoder is given this long to deliver a segment that only the clock announces.
ENCODER_SECONDS = 3

_IDENTIFIER = re.compile(r"\$([^$]*)\$")
_FORMAT = re.compile(r"(\w+)(?:%0?(\d{0,2})([diuxXo]))?", re.ASCII)
_BYTE_RANGE = re.compile(r"\s*(\d{1,15})-(\d{0,15})\s*", re.ASCII)


class _Level:
    """A Period, an AdaptationSet or a Representation, with all that it inherits. Its children are looked at once."""

    def __init__(self, element: Element, above: "_Level | None", url: str):
        self.element, self.url = element, url
        # By kind of addressing, its attributes and its children by tag. A lower level replaces each one that it has.
        self.addressing: dict[str, tuple[dict[str, str], dict[str, list[Element]]]] = dict(
            above.addressing if above else {}
        )
        self.properties: dict[str, str] = dict(above.properties if above else {})
        # Further BaseURLs of one level are other servers for the same files.
        if (base := element.find("BaseURL")) is not None:
            self.url = resolve(url, (base.text or "").strip())
        for child in element:
            if child.tag.endswith("Property") and child.get("schemeIdUri") in (TRICK_MODE, LAST_NUMBER, *TILES):
                self.properties[child.attrib["schemeIdUri"]] = child.get("value", "")
        for tag in ("SegmentTemplate", "SegmentList", "SegmentBase"):
            if (node := element.find(tag)) is not None:
                attributes, inherited = self.addressing.get(tag, ({}, {}))
                children: dict[str, list[Element]] = {}
                for child in node:
                    children.setdefault(child.tag, []).append(child)
                self.addressing[tag] = attributes | node.attrib, inherited | children


class _Period(NamedTuple):
    start: Fraction
    seconds: Fraction | None


class Presentation:
    """`now` is the Unix time, by which a live stream's segments are whole. All of it raises `ValueError`."""

    def __init__(self, url: str, text: str, now: float = 0.0):
        self._url, self._root, self._steps = url, xml.parse(text), 0
        if self._root.tag != "MPD":
            raise ValueError(f"a DASH manifest is an MPD element, not {quote(self._root.tag)}")
        self.is_live = self._root.get("type") == "dynamic"
        # Whether segments come by the clock, so that the same text lists more of them later.
        self.goes_by_clock = False
        self._elapsed = Fraction(now) - _availability_start(self._root) if self.is_live else None

    def tracks(self) -> Iterator[Track]:
        top = _Level(self._root, None, self._url)
        for index, (element, period) in enumerate(self._periods()):
            adaptations = element.findall("AdaptationSet")
            if period.seconds == 0 or (self.is_live and not adaptations):
                continue
            if not adaptations:
                raise ValueError(f"Period {index + 1} has no AdaptationSet; remote periods are not fetched")
            whole_period = _Level(element, top, top.url)
            for adaptation in adaptations:
                group = _Level(adaptation, whole_period, whole_period.url)
                for representation in adaptation.findall("Representation"):
                    level = _Level(representation, group, group.url)
                    kind = representation.get("mimeType") or adaptation.get("mimeType") or "video"
                    kind = (adaptation.get("contentType") or kind).partition("/")[0]
                    is_played = kind != "image" and TRICK_MODE not in level.properties
                    pieces = self._blamed(self._pieces(level, period, kind == "image"), representation)
                    name = f"{kind} {representation.get('id')}"
                    yield Track(f"{kind} {index}" if is_played else None, pieces, not index, name)

    def _periods(self) -> Iterator[tuple[Element, _Period]]:
        """The presentation's duration counts from its first period, which is late in the recording of a live stream."""
        elements, total = self._root.findall("Period"), xml.seconds(self._root, "mediaPresentationDuration")
        start = first = (xml.seconds(elements[0], "start") if elements else None) or Fraction()
        for index, (element, following) in enumerate(zip_longest(elements, elements[1:])):
            start, seconds = xml.seconds(element, "start") or start, xml.seconds(element, "duration")
            end = xml.seconds(following, "start") if following is not None else total and first + total
            if seconds is None and end is not None and (seconds := end - start) < 0:
                raise ValueError(f"Period {index + 1} starts after its end")
            yield element, _Period(start, seconds)
            start += seconds or 0

    def _blamed(self, pieces: Iterator[Piece], representation: Element) -> Iterator[Piece]:
        try:
            has_media = self.is_live
            for piece in pieces:
                has_media |= piece.is_media
                self._step(1)
                yield piece
            if not has_media:
                raise ValueError("it has no segments")
        except ValueError as error:
            raise ValueError(f"Representation {quote(representation.get('id'))}: {error}") from None

    def _step(self, steps: int) -> None:
        self._steps += steps
        if self._steps > 4 * limits.MANIFEST_FILES:
            raise ValueError(f"it has more than the limit of {limits.MANIFEST_FILES} segments")

    def _pieces(self, level: _Level, period: _Period, is_image: bool) -> Iterator[Piece]:
        for _, children in level.addressing.values():
            for part in children.get("Initialization", [])[:1] + children.get("RepresentationIndex", [])[:1]:
                # One without a URL is a part of the media's own file.
                if source := part.get("sourceURL"):
                    yield Piece(resolve(level.url, source), False, *_byte_range(part.get("range")))
        if level.addressing.get("SegmentList", ({}, {}))[1].get("SegmentURL"):
            yield from self._listed(level, period)
        elif level.addressing.get("SegmentTemplate", ({}, {}))[0].get("media"):
            yield from self._templated(level, period, is_image)
        elif level.url == self._url or level.url.endswith("/"):
            raise ValueError("it has no SegmentTemplate, no SegmentList and no BaseURL of a file")
        else:
            yield Piece(level.url, True, end=0)

    def _listed(self, level: _Level, period: _Period) -> Iterator[Piece]:
        attributes, children = level.addressing["SegmentList"]
        scale, lengths = _timescale(attributes), repeat(_number(attributes, "duration", 0))
        runs = runs_of(children["SegmentTimeline"][0], 1, 1 << 62) if "SegmentTimeline" in children else ()
        self._step(sum(map(len, children.get("SegmentTimeline", ()))))
        timed = (run.duration for run in runs for _ in range(run.segments))
        for segment, length in zip(children["SegmentURL"], chain(timed, lengths), strict=False):
            end, start = _byte_range(segment.get("mediaRange"))
            yield Piece(resolve(level.url, segment.get("media", "")), True, end, start, float(length / scale))

    def _templated(self, level: _Level, period: _Period, is_image: bool) -> Iterator[Piece]:
        attributes = level.addressing["SegmentTemplate"][0]
        scale, given = _timescale(attributes), level.element.attrib
        values: dict[str, str | int | None] = {"RepresentationID": given.get("id"), "Bandwidth": given.get("bandwidth")}
        if initialization := attributes.get("initialization"):
            yield Piece(resolve(level.url, _fill(initialization, values)))
        for run in self._runs(level, period, is_image):
            seconds = float(run.duration / scale / (run.parts or 1))
            for index in range(run.segments):
                values["Number"], values["Time"] = run.number + index, int(run.time + index * run.duration)
                for part in range(max(run.parts, 1) if "$SubNumber" in attributes["media"] else 1):
                    values["SubNumber"] = part + 1
                    yield Piece(resolve(level.url, _fill(attributes["media"], values)), True, None, 0, seconds)

    def _runs(self, level: _Level, period: _Period, is_image: bool) -> Iterator[Run]:
        attributes, children = level.addressing["SegmentTemplate"]
        scale, start = _timescale(attributes), _number(attributes, "presentationTimeOffset", 0)
        first, duration = int(_number(attributes, "startNumber", 1)), _number(attributes, "duration", 0)
        stated = attributes.get("endNumber") or level.properties.get(LAST_NUMBER)
        last = int(xml.number("the last segment's number", stated)) if stated else None
        end: Time | None = None if period.seconds is None else start + period.seconds * scale
        now = None if self._elapsed is None else start + (self._elapsed - period.start) * scale
        if "SegmentTimeline" in children:
            self._step(len(children["SegmentTimeline"][0]))
            runs = runs_of(children["SegmentTimeline"][0], first, now if end is None else end)
        else:
            if last is not None:
                end = start + (last + 1 - first) * duration
            elif is_image and end is not None:
                # A last tile is made only if one of its pictures falls before the end.
                end = max(end - Fraction(duration) / _pictures(level) / 2, start + Fraction(1, 10**9))
            runs = iter([Run(first, start, duration, count_until(now if end is None else end, start, duration))])
        if now is not None:
            runs = self._whole_by(now, runs, level)
        for run in runs:
            self._step(1)
            yield run if last is None else run._replace(segments=min(run.segments, last + 1 - run.number))

    def _whole_by(self, now: Time, runs: Iterator[Run], level: _Level) -> Iterator[Run]:
        """A timeline is believed, unless it may announce segments: by an open count, or as one of low latency does."""
        attributes, children = level.addressing["SegmentTemplate"]
        scale, timeline = _timescale(attributes), children.get("SegmentTimeline")
        is_listed = timeline and not any(entry.get("r", "").startswith("-") for entry in timeline[0][-1:])
        if is_listed and "availabilityTimeOffset" not in attributes:
            yield from runs
            return
        self.goes_by_clock = True
        for run in runs:
            self._step(1)
            whole = min(math.floor((now - ENCODER_SECONDS * scale - run.time) / run.duration), run.segments)
            past = max(math.floor((now - LIVE_WINDOW * scale - run.time) / run.duration), 0)
            if whole > past:
                yield run._replace(number=run.number + past, time=run.time + past * run.duration, segments=whole - past)


def read_tracks(source: Source, text: str) -> Iterator[Track]:
    presentation = Presentation(source.url, text)
    if presentation.is_live:
        raise ValueError(LIVE)
    return presentation.tracks()


def _availability_start(root: Element) -> Fraction:
    text = root.get("availabilityStartTime", "1970-01-01")
    try:
        return Fraction(unix_seconds(datetime.fromisoformat(text.strip())))
    except ValueError:
        raise ValueError(f"MPD@availabilityStartTime: {quote(text)} is not a time") from None


def _number(attributes: dict[str, str], name: str, default: int) -> Time:
    return xml.number(name, attributes[name]) if name in attributes else default


def _timescale(attributes: dict[str, str]) -> Time:
    if (scale := _number(attributes, "timescale", 1)) <= 0:
        raise ValueError("its timescale must be above 0")
    return scale


def _pictures(level: _Level) -> int:
    grid = re.fullmatch(r"([1-9]\d{0,3})x([1-9]\d{0,3})", next(filter(None, map(level.properties.get, TILES)), ""))
    return int(grid[1]) * int(grid[2]) if grid else 1


def _fill(template: str, values: dict[str, str | int | None]) -> str:
    def replace(found: re.Match[str]) -> str:
        if not found[1]:
            return "$"
        identifier = _FORMAT.fullmatch(found[1])
        if not identifier or (value := values.get(identifier[1])) is None:
            raise ValueError(f"{quote(found[0])} in its template has no value")
        if isinstance(value, int) and identifier[3] in ("x", "X", "o"):
            value = format(value, identifier[3])
        return str(value)[: limits.ID_BYTES].zfill(int(identifier[2] or 0))

    if len(template) > limits.MANIFEST_URL_LENGTH:
        raise ValueError(f"a URL is longer than the limit of {limits.MANIFEST_URL_LENGTH} characters")
    return _IDENTIFIER.sub(replace, template)


def _byte_range(text: str | None) -> tuple[int | None, int]:
    """Its end, as a `Piece` has it, and its start."""
    if text is None:
        return None, 0
    if not (found := _BYTE_RANGE.fullmatch(text)):
        raise ValueError(f"{quote(text)} is not a byte range, such as 0-999")
    return int(found[2] or -1) + 1, int(found[1])
