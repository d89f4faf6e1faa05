"""DASH manifests, as ISO/IEC 23009-1 defines them."""

import math
import re
from collections.abc import Iterator
from datetime import timedelta
from fractions import Fraction
from itertools import zip_longest
from typing import Any
from urllib.parse import urljoin
from xml.parsers.expat import ExpatError

import isodate
from defusedxml import DefusedXmlException, minidom
from mpegdash.nodes import MPEGDASH

from ..errors import quote
from .tracks import LIVE, Piece, Source, Track, blaming

TRICK_MODE = "http://dashif.org/guidelines/trickmode"

_IDENTIFIER = re.compile(r"\$([^$]*)\$")
_FORMAT = re.compile(r"(\w+)(?:%0(\d{1,2})d)?", re.ASCII)


class Addressing:
    """A representation's SegmentTemplate or SegmentList. It inherits what it leaves out from the levels above."""

    def __init__(self, levels: list[Any], element: str):
        self._nodes = [nodes[0] for level in reversed(levels) if (nodes := getattr(level, element))]

    def get(self, name: str, default: Any = None) -> Any:
        return next((value for node in self._nodes if (value := getattr(node, name, None)) is not None), default)


def read_tracks(source: Source, text: str) -> Iterator[Track]:
    manifest = _parse(text)
    for index, (period, seconds) in enumerate(_periods(manifest)):
        if not period.adaptation_sets and seconds != 0:
            raise ValueError(f"Period {index + 1} has no AdaptationSet; remote periods are not fetched")
        for adaptation in period.adaptation_sets or []:
            for representation in adaptation.representations or []:
                levels, base = [period, adaptation, representation], source.url
                # Further BaseURLs of one level are other servers for the same files.
                for level in (manifest, *levels):
                    base = urljoin(base, (level.base_urls[0].base_url_value or "").strip()) if level.base_urls else base
                kind = _kind(adaptation, representation)
                yield Track(kind and f"{kind} {index}", _pieces(source, base, levels, seconds), opens=index == 0)


def _parse(text: str) -> Any:
    # The library's own loader would fetch URLs and expand entities.
    try:
        root = minidom.parseString(text, forbid_dtd=True).documentElement
    except DefusedXmlException:
        raise ValueError("it has a DOCTYPE, which a manifest does not need; remove it") from None
    except ExpatError as error:
        raise ValueError(f"its XML is damaged or cut short: {error}") from None
    if root.localName != "MPD":
        raise ValueError(f"a DASH manifest is an MPD element, not {quote(root.localName)}")
    manifest = MPEGDASH()
    manifest.parse(root)
    if manifest.type == "dynamic":
        raise ValueError(LIVE)
    return manifest


def _periods(manifest: Any) -> Iterator[tuple[Any, Fraction | None]]:
    """Each with its length in seconds, if that is given."""
    periods, start = manifest.periods or [], Fraction(0)
    for period, following in zip_longest(periods, periods[1:]):
        start = _seconds(period.start) if period.start else start
        end = following.start if following else manifest.media_presentation_duration
        seconds = _seconds(period.duration) if period.duration else (_seconds(end) - start if end else None)
        yield period, seconds
        start += seconds or 0


def _seconds(text: str) -> Fraction:
    duration = isodate.parse_duration(text)
    if isinstance(duration, isodate.Duration):
        raise ValueError(f"the duration {quote(text)} has years or months, whose length varies")
    return Fraction(duration // timedelta(microseconds=1), 10**6)


def _kind(adaptation: Any, representation: Any) -> str | None:
    kind = adaptation.content_type or (representation.mime_type or adaptation.mime_type or "video").partition("/")[0]
    schemes = {one.scheme_id_uri for level in (adaptation, representation) for one in level.essential_properties or []}
    return None if kind == "image" or TRICK_MODE in schemes else kind


def _pieces(source: Source, base: str, levels: list[Any], seconds: Fraction | None) -> Iterator[Piece]:
    representation = levels[-1]
    template, listed = Addressing(levels, "segment_templates"), Addressing(levels, "segment_lists")
    with blaming(f"{source.name(source.url)}: Representation {quote(representation.id)}"):
        for addressing in (template, listed, Addressing(levels, "segment_bases")):
            for part in addressing.get("initializations", []) + addressing.get("representation_indexes", []):
                # One without a URL is a part of the media's own file.
                if part.source_url:
                    yield Piece(urljoin(base, part.source_url), end=_end(part.range))
        if segments := listed.get("segment_urls"):
            for segment in segments:
                yield Piece(urljoin(base, segment.media or ""), True, _end(segment.media_range))
        elif media := template.get("media"):
            values = {"RepresentationID": representation.id, "Bandwidth": representation.bandwidth}
            if initialization := template.get("initialization"):
                yield Piece(urljoin(base, _fill(initialization, values)))
            last = template.get("end_number", math.inf)
            for number, time in enumerate(_times(template, seconds), template.get("start_number", 1)):
                if number > last:
                    break
                yield Piece(urljoin(base, _fill(media, values | {"Number": number, "Time": time})), True)
        elif base == source.url or base.endswith("/"):
            raise ValueError("it has no SegmentTemplate, no SegmentList and no BaseURL of a file")
        else:
            yield Piece(base, True, end=0)


def _times(template: Addressing, seconds: Fraction | None) -> Iterator[int]:
    """When each segment starts, in the units of the timescale."""
    start = template.get("presentation_time_offset", 0)
    end = None if seconds is None else math.ceil(start + seconds * template.get("timescale", 1))
    if timelines := template.get("segment_timelines"):
        entries, time = timelines[0].Ss or [], 0
        for entry, following in zip_longest(entries, entries[1:]):
            time, repeats = time if entry.t is None else entry.t, entry.r or 0
            # A negative count repeats up to the next entry, or to the period's end.
            until = time + (repeats + 1) * (entry.d or 0) if repeats >= 0 else (following.t if following else end)
            times = _steps(time, until, entry.d)
            yield from times
            time += len(times) * entry.d
    else:
        duration, last = template.get("duration"), template.get("end_number")
        if last is not None and duration:
            end = start + (last + 1 - template.get("start_number", 1)) * duration
        yield from _steps(start, end, duration)


def _steps(start: int, end: int | None, duration: int | None) -> range:
    if duration is None or duration <= 0:
        raise ValueError("its segments need a duration above 0")
    if end is None:
        raise ValueError("its segments have no end; give the MPD a mediaPresentationDuration")
    return range(start, end, duration)


def _fill(template: str, values: dict[str, Any]) -> str:
    def replace(found: re.Match[str]) -> str:
        if not found[1]:
            return "$"
        identifier = _FORMAT.fullmatch(found[1])
        if not identifier or values.get(identifier[1]) is None:
            raise ValueError(f"{quote(found[0])} in its template has no value")
        return str(values[identifier[1]]).zfill(int(identifier[2] or 0))

    return _IDENTIFIER.sub(replace, template)


def _end(byte_range: str | None) -> int | None:
    if byte_range is None:
        return None
    if not (found := re.fullmatch(r"\d+-(\d*)", byte_range.strip())):
        raise ValueError(f"{quote(byte_range)} is not a byte range, such as 0-999")
    return int(found[1] or -1) + 1
