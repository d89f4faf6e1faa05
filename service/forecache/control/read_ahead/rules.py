"""The rules that are known, and the followers that they give an id. Whether a rule is trusted is the core's to say."""

from collections.abc import Iterator
from functools import lru_cache

import msgspec
import numpy as np

from forecache import limits
from forecache.core.read_ahead.interface import HINT, OPENING, POSITIONS, SEQUENCE
from forecache.traffic.ids import is_id
from forecache.traffic.sequences import follower_of, numbers_of, opening_of, sequence_for

# The row of the one rule that is never learned: that players' hints hold.
HINTS = 0
# A rule gives way to another only after so many new objects that it had nothing to do with.
IDLE_OBJECTS = 10_000
KEPT_FILE_NAMES = 256


class Rule(msgspec.Struct):
    kind: int
    # Of a sequence's number, or of a playlist's file name.
    pattern: str
    step: int = 0
    # An opening's, from the playlist's folder.
    path: str = ""
    # Whether it is about sound or video.
    media: bool = True
    row: int = HINTS
    serial: int = 1
    # How many objects had been seen when it last explained one.
    used: int = 0

    def __str__(self) -> str:
        if self.kind == SEQUENCE:
            return f"{self.pattern} counts by {self.step}"
        return f"{self.pattern} opens with {self.path}" if self.kind == OPENING else "players' hints"


class Rules:
    def __init__(self, rules: list[Rule] | None = None):
        self.rows = rules or [Rule(HINT, "")]
        self._index()

    def place_for_another(self, seen: int) -> int | None:
        if len(self.rows) <= limits.READ_AHEAD_RULES:
            return len(self.rows)
        idlest = min(self.rows[HINTS + 1 :], key=lambda rule: rule.used)
        return idlest.row if seen - idlest.used >= IDLE_OBJECTS else None

    def add(self, rule: Rule, row: int, seen: int) -> None:
        rule.row, rule.serial, rule.used = row, self.edition + 1, seen
        # A plan that is being worked out in another thread keeps the list as it was.
        self.rows = [*self.rows[:row], rule, *self.rows[row + 1 :]]
        self._index()

    def next_in_sequence(self, name: str) -> tuple[Rule, int, str] | None:
        """The rule that applies, the id's position under it, and its follower, which is empty if it is too long."""
        # A pattern keeps nothing of the folders but their number, so one answer serves a file name in every title.
        depth, file = name.count("/"), name.rfind("/") + 1
        if found := self._next_of_file("/" * depth + name[file:]):
            follower = name[:file] + found[2][depth:]
        elif found := self._next(name):
            follower = found[2]
        else:
            return None
        return found[0], found[1], follower if is_id(follower) else ""

    def _next(self, name: str) -> tuple[Rule, int, str] | None:
        for pattern, start, end in numbers_of(name):
            if pattern in self.sequences:
                number = int(name[start:end])
                rule = sequence_for(self.sequences[pattern], number)
                return rule, min(number // rule.step, POSITIONS - 1), follower_of(name, start, end, rule.step)
        return None

    def opening_of(self, playlist: str) -> Iterator[tuple[Rule, str]]:
        return opening_of(playlist, self.openings, lambda rule: rule.path)

    def _index(self) -> None:
        self._next_of_file = lru_cache(KEPT_FILE_NAMES)(self._next)
        self.sequences: dict[str, list[Rule]] = {}
        self.openings: dict[str, list[Rule]] = {}
        for rule in self.rows[HINTS + 1 :]:
            (self.sequences if rule.kind == SEQUENCE else self.openings).setdefault(rule.pattern, []).append(rule)
        self.serials, self.kinds, self.media = np.array([(rule.serial, rule.kind, rule.media) for rule in self.rows]).T
        self.edition = int(self.serials.max())
