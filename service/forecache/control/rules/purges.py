"""The list of purges, which each edge works through at its own pace, and after the caches above it.

A cache that has purged ahead of a parent may have refilled from it. So its cursor has two parts, how far it has got and
how far it has got after all its parents, and it is given the purges between them again.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from os.path import commonprefix
from typing import Any, NamedTuple

import msgspec
import xxhash

from forecache import limits
from forecache.control.rules.selectors import Selection


class Purge(NamedTuple):
    # Either "object" or "prefix".
    kind: str
    name: str
    time: float
    # A hash of the whole history up to here, so that no cursor from a deleted deployment, or from after the backup
    # that this one was restored from, is mistaken for one of ours.
    cursor: str


class Above(NamedTuple):
    """How far a cache above has purged, and the time at which that was first heard."""

    cursor: str | None
    time: float
    is_awaited: bool


class Purges:
    def __init__(self, kept: list[Purge] | None = None):
        self._keep(kept or [])

    @property
    def cursor(self) -> str:
        """That of the latest purge; empty if there was none."""
        return self.kept[-1].cursor if self.kept else ""

    def add(self, selection: Selection, time: float, *, by_ban: bool) -> None:
        """A ban's cursor leaves out the time, so that the same bans give the same plan by any clock."""
        stamp = None if by_ban else time
        for kind, names in (("object", selection.files), ("prefix", selection.prefixes)):
            for name in names:
                self.kept.append(Purge(kind, name, time, _digest(self.cursor, kind, name, stamp)))
                self._done_at[self.cursor] = len(self.kept)
        if len(self.kept) > limits.PURGES_KEPT:
            exact = limits.PURGES_KEPT // 2
            self._keep(_merge(self.kept[:-exact]) + self.kept[-exact:])

    def page(self, after: str | None, above: Sequence[Above] = (), now: float = math.inf) -> dict[str, Any]:
        done, settled = self._place(after)
        due, safe = self._limits(above, now)
        start, stop = (settled, safe) if settled < safe else (done, max(done, due))
        page = self.kept[start : min(stop, start + limits.PURGES_PER_PAGE)]
        done, settled = max(done, start + len(page)), settled + len(page) * (settled < safe)
        # A parent served old copies until it had purged.
        until = max((parent.time for parent in above), default=0.0)
        parts = (self.kept[count - 1].cursor if count else "" for count in dict.fromkeys((done, settled)))
        return {
            "purges": [{purge.kind: purge.name, "time": max(purge.time, until)} for purge in page],
            "cursor": ".".join(parts),
            "more": done < due or settled < safe,
        }

    def _place(self, cursor: str | None) -> tuple[int, int]:
        """How many purges a cache has carried out, and how many of those after all its parents."""
        counts = [self._done_at.get(part, 0) for part in (cursor or "").split(".")]
        return counts[0], min(counts)

    def _limits(self, above: Sequence[Above], now: float) -> tuple[int, int]:
        """How many purges need wait no longer, and how many every parent has settled."""
        awaited = min((self._place(one.cursor)[0] for one in above if one.is_awaited), default=len(self.kept))
        overdue = bisect_left(self.kept, now - limits.PURGE_WAIT_SECONDS, key=lambda purge: purge.time)
        return max(awaited, overdue), min((self._place(one.cursor)[1] for one in above), default=len(self.kept))

    def _keep(self, kept: list[Purge]) -> None:
        self.kept, self._done_at = kept, {purge.cursor: done for done, purge in enumerate(kept, 1)}


def _merge(purges: list[Purge]) -> list[Purge]:
    """A few purges that cover all of these. Their names are cut into groups where neighbours have least in common.

    Only the last keeps a cursor that an edge may hold, so one that stopped short of it carries them all out.
    """
    by_name = sorted(purges, key=lambda purge: purge.name)
    shared = [len(_common(one, other)) for one, other in pairwise(by_name)]
    cuts = sorted(range(1, len(by_name)), key=lambda cut: shared[cut - 1])[: limits.MERGED_PURGES - 1]
    merged, last = [], purges[-1].cursor
    for start, end in pairwise([0, *sorted(cuts), len(by_name)]):
        group = by_name[start:end]
        kind = group[0].kind if len(group) == 1 else "prefix"
        name = _common(group[0], group[-1])
        merged.append(Purge(kind, name, max(purge.time for purge in group), _digest(last, start)))
    merged.sort(key=lambda purge: purge.time)
    return [*merged[:-1], merged[-1]._replace(cursor=last)]


def _common(one: Purge, other: Purge) -> str:
    return commonprefix([one.name, other.name])  # noqa: RUF071 (ids are text, not paths)


def _digest(*parts: Any) -> str:
    return xxhash.xxh3_128_hexdigest(msgspec.msgpack.encode(parts))
