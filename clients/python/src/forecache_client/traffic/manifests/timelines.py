"""A DASH SegmentTimeline, as runs of segments of one length. Times are in the units of the timescale."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, count, islice, repeat, zip_longest
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..errors import quote
from .xml import whole

Time = int | Fraction
LONGEST_PATTERN, MOST_PATTERNS = 1000, 64


class Run(NamedTuple):
    number: int
    time: Time
    duration: Time
    segments: int
    # How many files each segment is cut into, if it is.
    parts: int = 0


def count_until(end: Time | None, start: Time, duration: Time) -> int:
    if duration <= 0:
        raise ValueError("its segments need a duration above 0")
    if end is None:
        raise ValueError("its segments have no end; give the MPD a mediaPresentationDuration")
    return max(math.ceil(Fraction(end - start) / duration), 0)


def runs_of(timeline: Element, number: int, end: Time | None) -> Iterator[Run]:
    """`number` is the first segment's, and `end` is the period's."""
    # One kind of Pattern is named, and has P elements. Amazon's older kind stands in the place of the S that it has.
    named = [one for one in timeline if one.tag == "Pattern" and one.find("P") is not None]
    if len(named) > MOST_PATTERNS:
        raise ValueError(f"its timeline has more than the limit of {MOST_PATTERNS} patterns")
    patterns = {one.get("id"): _cycle_of(one) for one in named}
    entries, time = [one for one in timeline if one.tag == "S" or one.find("S") is not None], 0
    for entry, following in zip_longest(entries, entries[1:]):
        time, number, repeats = whole(entry, "t", time), whole(entry, "n", number), whole(entry, "r")
        # A negative count repeats up to the next entry, or to the period's end.
        until = whole(following, "t") if following is not None and "t" in following.attrib else end
        if entry.tag == "S" and "p" not in entry.attrib:
            duration = whole(entry, "d")
            segments = count_until(time + (repeats + 1) * duration if repeats >= 0 else until, time, duration)
            yield Run(number, time, duration, segments, whole(entry, "k"))
            number, time = number + segments, time + segments * duration
            continue
        for duration in _durations(entry, patterns, repeats):
            if repeats < 0 and not count_until(until, time, duration):
                break
            yield Run(number, time, duration, 1)
            number, time = number + 1, time + duration


def _durations(entry: Element, patterns: dict[str | None, list[int]], repeats: int) -> Iterator[int]:
    if entry.tag == "Pattern":
        durations = _cycle_of(entry)
        segments = (repeats + 1) * len(durations)
    elif entry.get("p") in patterns:
        durations, segments = patterns[entry.get("p")], repeats + 1
    else:
        raise ValueError(f"its timeline has no Pattern {quote(entry.get('p'))}")
    first = whole(entry, "pE")
    return (durations[(first + index) % len(durations)] for index in (count() if repeats < 0 else range(segments)))


def _cycle_of(pattern: Element) -> list[int]:
    runs = (repeat(whole(one, "d"), min(max(whole(one, "r"), 0), LONGEST_PATTERN) + 1) for one in pattern)
    durations = list(islice(chain.from_iterable(runs), LONGEST_PATTERN + 1))
    if len(durations) > LONGEST_PATTERN or min(durations) <= 0:
        raise ValueError(f"a Pattern must have at most {LONGEST_PATTERN} segments, each with a duration above 0")
    return durations
