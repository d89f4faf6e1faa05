"""The rules of read-ahead that a plan carries, and the ids that they make of a request's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from forecache_client.traffic.ids import is_id
from forecache_client.traffic.sequences import PLAYLISTS, follower_of, numbers_of, opening_of, own_pattern, sequence_for

MOST_FOLLOWERS = 16


class Sequence(NamedTuple):
    step: int
    # How many followers to fetch, by position. The last entry stands for all later positions.
    ahead: tuple[int, ...]


@dataclass(frozen=True)
class ReadAheadRules:
    # By pattern.
    sequences: Mapping[str, tuple[Sequence, ...]]
    # By a playlist's file name, the paths that follow it in its folder.
    openings: Mapping[str, tuple[str, ...]]
    # Whether players' own hints are trusted.
    hints: bool
    # A cache may prefetch this many bytes in a slot, for its plan and ahead together. None is no limit.
    slot_seconds: float
    bytes_per_slot: float | None
    # The UTC times at which it may, such as "02:00-06:00". None is always.
    windows: tuple[str, ...] | None

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> "ReadAheadRules":
        sequences: dict[str, tuple[Sequence, ...]] = {}
        for rule in document["sequences"]:
            sequence = Sequence(int(rule["step"]), tuple(map(int, rule["ahead"])))
            if sequence.step < 1 or min(sequence.ahead) < 0:
                raise ValueError("read_ahead: a sequence must count upwards")
            sequences[rule["pattern"]] = (*sequences.get(rule["pattern"], ()), sequence)
        openings = {playlist: tuple(map(str, paths)) for playlist, paths in document["openings"].items()}
        limits = document["limits"]
        windows = None if limits["windows"] is None else tuple(limits["windows"])
        return cls(sequences, openings, document["hints"], limits["slot_seconds"], limits["bytes_per_slot"], windows)

    def is_open(self, time: float) -> bool:
        """Whether fills are allowed at a Unix time."""
        hour, minute = divmod(int(time // 60) % (24 * 60), 60)
        now = f"{hour:02}:{minute:02}"
        spans = (window.split("-") for window in self.windows or ())
        return self.windows is None or any(
            start <= now < end if start < end else not end <= now < start for start, end in spans
        )

    def followers(self, name: str, hinted: str) -> list[str]:
        learned = self._opening(name) if name.endswith(PLAYLISTS) else self._sequence(name)
        first = [hinted] if hinted and self.hints else []
        return [*first, *islice(learned, MOST_FOLLOWERS - len(first))]

    def _opening(self, playlist: str) -> Iterator[str]:
        return (follower for _, follower in opening_of(playlist, self.openings, str))

    def _sequence(self, name: str) -> Iterator[str]:
        name, depth = self._next(name)
        for _ in range(min(depth, MOST_FOLLOWERS)):
            if not name:
                return
            yield name
            name = self._next(name)[0]

    def _next(self, name: str) -> tuple[str, int]:
        """The id that comes next, or the empty one, and how many to fetch from there."""
        for pattern, start, end in numbers_of(name):
            if rules := self.sequences.get(own_pattern(pattern, name)) or self.sequences.get(pattern):
                step, ahead = sequence_for(rules, number := int(name[start:end]))
                follower = follower_of(name, start, end, step)
                return follower if is_id(follower) else "", ahead[min(number // step, len(ahead) - 1)]
        return "", 0
