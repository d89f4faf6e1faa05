"""Each request's `ttl`: what its headers say, unless they say nothing or the cache's statuses show otherwise.

A hit at some age shows that the lifetime is longer, and an expiry that it is not. What one object has shown counts
first, and then what its *kind* has: the URLs of one host, first folder and extension.
"""

from dataclasses import dataclass
from math import inf, nan

from ..ids import extension_of
from .entry import Entry
from .remembered import Remembered

FETCHES = ("MISS", "EXPIRED", "REVALIDATED", "STALE", "HITMISS")
# A line's time is that of its request's end, and may be cut to the second.
SLACK_SECONDS = 2.0
# An object that misses this often in a row, though asked for in time, is not stored. Nor is one of a kind that has
# done so this often with hardly a hit.
MISSES_IN_A_ROW, MISSES_OF_A_KIND = 2, 10
# Requests that come closer together may all be waiting for the first fetch.
SHORTEST_GAP = 0.2
MOST_KINDS = 1000


@dataclass(slots=True)
class _Kind:
    seconds: float = inf
    # Each counts up with the evidence for it, and down with that against.
    overrides_headers: int = 0
    is_not_stored: int = 0


@dataclass(slots=True)
class _Copy:
    kind: _Kind
    fetched: float = 0.0
    asked: float = 0.0
    spelling: int = 0
    stated: float | None = None
    # The lifetime is longer than the first, and no longer than the second.
    least: float = 0.0
    most: float = inf
    misses: int = 0
    is_stored: bool = False
    was_told: bool = False


class Lifetimes:
    def __init__(self) -> None:
        self._copies: Remembered[_Copy] = Remembered()
        self._kinds: Remembered[_Kind] = Remembered(MOST_KINDS)
        # Plain lines are read in blocks, and so cannot teach, until one of them says more than HIT or MISS.
        self.is_learning = self._says_expired = False
        # For how long the cache has lately been seen to keep what nobody asked for. A sooner miss is no eviction.
        self._kept_seconds = 0.0

    def of(self, name: str, entry: Entry) -> float:
        """NaN if nothing is known, and infinite if what was said before does not hold."""
        status = "" if entry.is_chosen else entry.cache_status
        self.is_learning = (
            self.is_learning or entry.format not in ("Common", "Combined") or status not in ("HIT", "MISS", "")
        )
        if not (self.is_learning and entry.time and (status or entry.lifetime is not None)):
            return nan if entry.lifetime is None else entry.lifetime
        key = hash((name, entry.site))
        copy = self._copies.get(key) or self._copies.note(key, _Copy(self._kind_of(name)))
        if entry.lifetime is not None and not (entry.is_lifetime_left and copy.stated is not None):
            copy.stated = entry.lifetime
        if status:
            self._learn(copy, entry)
        seconds = _estimate(copy)
        copy.was_told |= seconds < inf
        return seconds if copy.was_told else nan

    def _kind_of(self, name: str) -> _Kind:
        path = name.partition("#")[0].partition("?")[0]
        key = hash((*path.split("/", 2)[:-1], extension_of(path)))
        return self._kinds.get(key) or self._kinds.note(key, _Kind())

    def _learn(self, copy: _Copy, entry: Entry) -> None:
        status, now, spelling = entry.cache_status, entry.time, hash((entry.host, entry.target))
        age, gap = now - copy.fetched if copy.fetched else None, now - copy.asked
        if status in ("EXPIRED", "REVALIDATED"):
            self._says_expired = True
            _note_stored(copy)
            _note_expiry(copy, age)
        elif entry.hit > 0:
            self._kept_seconds = max(0.9999 * self._kept_seconds, gap if copy.asked else 0.0)
            _note_stored(copy)
            _note_hit(copy, age)
        elif status == "HITMISS" or (status == "BYPASS" and not copy.fetched):
            copy.misses = MISSES_IN_A_ROW
        # Under another spelling, it may be the key that differs.
        elif status == "MISS" and spelling == copy.spelling and SHORTEST_GAP < gap < self._kept_seconds / 2:
            if not copy.is_stored:
                copy.misses += 1
                copy.kind.is_not_stored = min(copy.kind.is_not_stored + 1, 2 * MISSES_OF_A_KIND)
            elif not self._says_expired:
                _note_expiry(copy, age)
        copy.asked, copy.spelling = now, spelling
        if status in FETCHES:
            copy.fetched = now


def _note_stored(copy: _Copy) -> None:
    if not copy.is_stored:
        copy.kind.is_not_stored = max(copy.kind.is_not_stored - MISSES_OF_A_KIND, -MISSES_OF_A_KIND)
    copy.misses, copy.is_stored = 0, True


def _note_hit(copy: _Copy, age: float | None) -> None:
    kind = copy.kind
    if copy.stated == 0 or (age and copy.stated is not None and age > copy.stated + SLACK_SECONDS):
        kind.overrides_headers = min(kind.overrides_headers + 1, 10)
    if age and age > copy.least:
        copy.least, copy.most = age, copy.most if age < copy.most else inf
    if age and age > kind.seconds:
        kind.seconds *= min(age / kind.seconds, 2.0) ** 0.25


def _note_expiry(copy: _Copy, age: float | None) -> None:
    if not age or age < 0:
        return
    kind = copy.kind
    if copy.stated is not None and copy.least <= copy.stated + SLACK_SECONDS:
        is_early = age < copy.stated - SLACK_SECONDS
        kind.overrides_headers = min(max(kind.overrides_headers + (1 if is_early else -1), -10), 10)
    if age < copy.most:
        copy.least, copy.most = copy.least if age > copy.least else 0.0, age
    if age < kind.seconds:
        kind.seconds = age if kind.seconds == inf else (age * kind.seconds) ** 0.5


def _estimate(copy: _Copy) -> float:
    kind = copy.kind
    if copy.misses >= MISSES_IN_A_ROW or (not copy.is_stored and kind.is_not_stored >= MISSES_OF_A_KIND):
        return 0.0
    if copy.stated is not None and kind.overrides_headers < 2:
        return copy.stated
    if copy.least < kind.seconds <= copy.most:
        return kind.seconds
    return (copy.least + copy.most) / 2 if copy.most < inf else 2 * copy.least
