"""The rules that are known, and the followers that they give an id. Whether a rule is trusted is the core's to say."""

from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter

import msgspec
import numpy as np

from forecache import limits
from forecache.core.read_ahead.interface import HINT, OPENING, POSITIONS, SEQUENCE
from forecache.traffic.ids import is_id
from forecache.traffic.sequences import folder_of, follower_of, numbers_of, opening_of, own_pattern, sequence_for

# The row of the one rule that is never learned: that players' hints hold.
HINTS = 0
# A rule gives way to another only after so many new objects that it had nothing to do with.
IDLE_OBJECTS = 10_000
KEPT_FILE_NAMES = 256
# Folders' own rules leave the rest of the room to those that serve every title.
SHARE_OF_FOLDERS = 0.75


class Rule(msgspec.Struct):
    kind: int
    # Of a sequence's number, or of a playlist's file name. With the kind of hints, it is the extension of segments that
    # were seen to follow each other.
    pattern: str
    step: int = 0
    # An opening's, from the playlist's folder. A sequence has one if it is that folder's own.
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
        if self.kind == OPENING:
            return f"{self.pattern} opens with {self.path}"
        return f"segments in .{self.pattern} follow as before" if self.pattern else "players' hints"

    @property
    def is_own(self) -> bool:
        return self.kind == SEQUENCE and bool(self.path)

    @property
    def is_plain(self) -> bool:
        """Whether it counts file names by 1, in every title."""
        return self.step == 1 and not self.path and "/" not in self.pattern.partition("{n}")[2]


class Rules:
    def __init__(self, rules: list[Rule] | None = None):
        self.rows = rules or [Rule(HINT, "")]
        self._index()

    def place_for(self, rule: Rule, seen: int) -> int | None:
        is_crowded = rule.is_own and len(self._own) >= SHARE_OF_FOLDERS * limits.READ_AHEAD_RULES
        if len(self.rows) <= limits.READ_AHEAD_RULES and not is_crowded:
            return len(self.rows)
        idlest = min(self._own if is_crowded else self.rows[HINTS + 1 :], key=attrgetter("used"))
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
        if folder_of(name) not in self._folders and (found := self._next_of_file("/" * depth + name[file:], False)):
            follower = name[:file] + found[2][depth:]
        elif found := self._next(name):
            follower = found[2]
        else:
            return None
        return found[0], found[1], follower if is_id(follower) else ""

    def own_sequences(self, pattern: str, name: str) -> list[Rule]:
        return self.sequences.get(own_pattern(pattern, name), []) if self._own else []

    def _next(self, name: str, may_be_own: bool = True) -> tuple[Rule, int, str] | None:
        for pattern, start, end in numbers_of(name):
            if rules := (may_be_own and self.own_sequences(pattern, name)) or self.sequences.get(pattern):
                number = int(name[start:end])
                rule = sequence_for(rules, number)
                return rule, min(number // rule.step, POSITIONS - 1), follower_of(name, start, end, rule.step)
        return None

    def opening_of(self, playlist: str) -> Iterator[tuple[Rule, str]]:
        return opening_of(playlist, self.openings, lambda rule: rule.path)

    def _index(self) -> None:
        self._next_of_file = lru_cache(KEPT_FILE_NAMES)(self._next)
        self.sequences: dict[str, list[Rule]] = {}
        self.openings: dict[str, list[Rule]] = {}
        self.successions = {rule.pattern: rule for rule in self.rows[HINTS + 1 :] if rule.kind == HINT}
        for rule in self.rows:
            if rule.kind != HINT:
                (self.sequences if rule.kind == SEQUENCE else self.openings).setdefault(rule.pattern, []).append(rule)
        self._own = [rule for rule in self.rows if rule.is_own]
        self._folders = {rule.path for rule in self._own}
        self.serials, self.kinds, self.media = np.array([(rule.serial, rule.kind, rule.media) for rule in self.rows]).T
        self.edition = int(self.serials.max())
