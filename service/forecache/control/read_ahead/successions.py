"""Which segment has been seen to follow which. In a replay, this stands in for the manifests that an edge reads.

A trace may name no viewer. So the latest requests of a *track*, the files of one folder and extension, stand for them.
"""

import re
from collections.abc import Iterator
from os.path import commonprefix

import msgspec

from forecache.control.read_ahead.next_segment import next_segment
from forecache.control.read_ahead.recent import trim
from forecache.core.read_ahead.interface import MOST_FOLLOWERS
from forecache.core.read_ahead.trials import PATIENCE_SECONDS
from forecache.traffic.ids import SLICE, is_id, slice_id

RECENT_SEGMENTS, RECENT_TRACKS, VIEWERS_OF_A_TRACK = 262_144, 4096, 16
SEGMENT_BYTES, TRACK_BYTES = 300, 2000
# How a follower is known: not at all, from a request that anyone might have made, or from a first or repeated one.
UNKNOWN, GUESSED, SEEN = range(3)

# A sliced MP4 is a whole film, which is read slice by slice.
_SEGMENT = re.compile(
    r"\.(?:(ts|m2ts|m4s|cmf[avt]|aac|ac3|dash)(?:\?[^#]*)?(?:#slice=[0-9]{1,9})?|(mp4|m4[avf]|webm|vtt)(?:\?[^#]*)?)\Z"
)


def is_segment(name: str) -> bool:
    return _SEGMENT.search(name) is not None


class Segment(msgspec.Struct, array_like=True):
    follower: str = ""
    known: int = UNKNOWN
    slices: int = 0


class Track(msgspec.Struct, array_like=True):
    # When each file was asked for, of those that no request has followed yet. The oldest is first.
    waiting: dict[str, float] = {}
    # Whether its latest new file had the number after that of the one before.
    counts_up: bool = False


class Successions(msgspec.Struct):
    """By name, so that it outlasts the forgetting of objects. Each mapping has its oldest entry first."""

    segments: dict[str, Segment] = {}
    tracks: dict[str, Track] = {}
    # The extensions under which a succession has come true.
    extensions: list[str] = []

    def memory(self) -> int:
        return SEGMENT_BYTES * len(self.segments) + TRACK_BYTES * len(self.tracks)

    def follow(self, name: str, time: float) -> tuple[str, list[str] | None]:
        """Learn from a request for a segment. Returns its extension, and its followers if the next file is known."""
        found = _SEGMENT.search(name)
        assert found is not None
        file, is_sliced, number = name.partition(SLICE) if found[1] else (name, "", "")
        extension, part = found[1] or found[2], int(number) if number.isdecimal() else 0
        key = name[: name.rfind("/", 0, found.start()) + 1] + extension
        track = self.tracks[key] = self.tracks.pop(key, Track())
        segment = self.segments.pop(file, None)
        is_new, segment = segment is None, segment or Segment()
        self.segments[file] = segment
        if not part and self._came_true(track, file, time, is_new) and extension not in self.extensions:
            self.extensions.append(extension)
        trim(self.segments, RECENT_SEGMENTS)
        trim(self.tracks, RECENT_TRACKS)
        if not is_sliced:
            return extension, self._objects(segment.follower) if segment.follower else None
        segment.slices = max(segment.slices, part + 1)
        # No sequence can say this, because an id's last number is that of its slice.
        follower = next_segment(file) if track.counts_up else segment.follower
        if not follower or segment.slices > MOST_FOLLOWERS:
            return extension, None
        return extension, list(filter(is_id, self._slices(follower, part)))

    def _objects(self, file: str) -> list[str]:
        slices = self.segments[file].slices if file in self.segments else 0
        return [slice_id(file, part) for part in range(min(slices, MOST_FOLLOWERS))] or [file]

    def _slices(self, file: str, part: int) -> Iterator[str]:
        """The first slice brings all of a known file. An unknown one is taken to be as long as the one before."""
        if file not in self.segments:
            yield slice_id(file, part)
        elif not part:
            yield from self._objects(file)

    def _came_true(self, track: Track, file: str, time: float, is_new: bool) -> bool:
        recent = [name for name, asked in track.waiting.items() if time - asked <= PATIENCE_SECONDS]
        waiting = {name: self.segments[name] for name in recent if name != file and name in self.segments}
        before = next((name for name, segment in waiting.items() if segment.follower == file), None)
        came_true = before is not None
        if before is None and file not in recent and (before := _likeliest(waiting, file, is_new)) and is_new:
            came_true = track.counts_up = next_segment(before) == file
        if before:
            waiting[before].follower, waiting[before].known = file, SEEN if came_true or is_new else GUESSED
            if came_true or is_new:
                del waiting[before]
        track.waiting = {name: track.waiting[name] for name in list(waiting)[1 - VIEWERS_OF_A_TRACK :]} | {file: time}
        return came_true


def _likeliest(waiting: dict[str, Segment], file: str, is_new: bool) -> str | None:
    """The one that a file has followed, if that is clear. Only a new file can correct what is known."""
    ranks = sorted(
        (segment.known, -len(commonprefix([name, file])), name)  # noqa: RUF071
        for name, segment in waiting.items()
        if is_new or segment.known == UNKNOWN
    )
    return ranks[0][2] if len(ranks) == 1 or (ranks and ranks[0][:2] != ranks[1][:2]) else None
