"""The cells that matter, side by side in memory, so that the loops over them vectorise.

Each cache has a segment of members. A cell has a member while it holds something or is close to it; the others
lie dormant at 0 and cost nothing. A member knows how its share follows its cache's price, and the range in
which that is exact: `share` within [`least`, `most`], and the price within [`cheapest`, `dearest`].
"""

import math

import numpy as np

from forecache.core.engine.blocks import SMALL_LIST, Block, Table
from forecache.core.engine.jit import kernel, summing_kernel
from forecache.core.model.catalogue import NONE


class ActiveSet(Block):
    segments = Table("cache", start="i8", end="i8", limit="i8")
    member_of = Table("cell", "i4")
    cell = Table("member", "i4")
    share = Table("member", "f8")
    footprint = Table("member", "f8")
    # −∂y/∂μ as things stand, and what it would be if nothing held the share in place.
    slope = Table("member", "f8")
    give = Table("member", "f8")
    least = Table("member", "f8")
    most = Table("member", "f8")
    cheapest = Table("member", "f8")
    dearest = Table("member", "f8")
    # Σ σₜ·y since the cell's numerators were last brought up to date.
    accrued = Table("member", "f8")
    flagged = Table("member", "u1", scratch=True)
    rebuilt = (
        "segments", "member_of", "cell", "share", "footprint", "slope", "give", "least", "most", "cheapest", "dearest",
        "accrued",
    )  # fmt: skip

    def make_room(self, cell_counts: np.ndarray) -> None:
        """Give each cache as many members as it has cells, since a kernel may wake them all.

        Moving house also gives back the memory of members that have been left.
        """
        old = self.segments.copy()
        idle = any(self.cell[2 * end - start + SMALL_LIST : limit][:64].any() for start, end, limit in old.tolist())
        if (old["limit"] - old["start"] >= cell_counts).all() and not idle:
            return
        limits = np.cumsum(cell_counts + cell_counts // 2 + 64)
        starts = np.concatenate([[0], limits[:-1]])
        new = self.segments
        new["start"], new["end"], new["limit"] = starts, starts + old["end"] - old["start"], limits
        for name, table in self.tables.items():
            if table.per == "member":
                rows, moved = getattr(self, name), np.zeros(limits[-1], table.dtype)
                for before, after in zip(old, new, strict=True):
                    moved[after["start"] : after["end"]] = rows[before["start"] : before["end"]]
                setattr(self, name, moved)
        for segment in new:
            taken = np.arange(segment["start"], segment["end"])
            self.member_of[self.cell[taken]] = taken


@kernel
def find_member(active_set: ActiveSet, cell: int, cache: int) -> int:
    member, segment = active_set.member_of[cell], active_set.segments[cache]
    return member if segment.start <= member < segment.end and active_set.cell[member] == cell else NONE


@kernel
def activate(active_set: ActiveSet, cell: int, cache: int, footprint: float, cheapest: float) -> int:
    """Add to the active set a cell that holds nothing, and will not until the price falls below `cheapest`."""
    member = active_set.segments[cache].end
    active_set.segments[cache].end += 1
    active_set.member_of[cell], active_set.cell[member], active_set.footprint[member] = member, cell, footprint
    active_set.share[member] = active_set.slope[member] = active_set.give[member] = active_set.least[
        member
    ] = active_set.accrued[member] = 0.0
    active_set.most[member], active_set.cheapest[member], active_set.dearest[member] = 1.0, cheapest, math.inf
    return member


@kernel
def deactivate(active_set: ActiveSet, member: int, cache: int) -> None:
    active_set.segments[cache].end -= 1
    last = active_set.segments[cache].end
    active_set.cell[member] = active_set.cell[last]
    active_set.member_of[active_set.cell[member]] = member
    for column in (
        active_set.share, active_set.footprint, active_set.slope, active_set.give,
        active_set.least, active_set.most, active_set.cheapest,
        active_set.dearest, active_set.accrued,
    ):  # fmt: skip
        column[member] = column[last]


@kernel
def segment_of(active_set: ActiveSet, cache: int) -> slice:
    return slice(active_set.segments[cache].start, active_set.segments[cache].end)


@kernel
def slide(active_set: ActiveSet, cache: int, price: float, rise: float) -> int:
    """Move a cache's shares for a `rise` in μ. Flags the members that leave their range, and counts them."""
    taken = segment_of(active_set, cache)
    share, slope = active_set.share[taken], active_set.slope[taken]
    least, most = active_set.least[taken], active_set.most[taken]
    cheapest, dearest = active_set.cheapest[taken], active_set.dearest[taken]
    flagged, count = active_set.flagged[taken], 0
    for k in range(len(share)):
        moved = share[k] - slope[k] * rise
        outside = (moved < least[k]) | (moved > most[k]) | (price < cheapest[k]) | (price > dearest[k])
        share[k], flagged[k] = moved, outside
        count += outside
    return count


@kernel
def next_flagged(active_set: ActiveSet, member: int) -> int:
    """The first flagged member from `member` on. There must be one."""
    flagged = active_set.flagged
    while member + 64 <= len(flagged):
        group, found = flagged[member : member + 64], np.uint8(0)
        for k in range(64):
            found |= group[k]
        if found:
            break
        member += 64
    while not flagged[member]:
        member += 1
    return member


@summing_kernel
def weigh(active_set: ActiveSet, cache: int) -> tuple[float, float]:
    """A cache's load, and how fast it falls with μ."""
    taken = segment_of(active_set, cache)
    share, slope = active_set.share[taken], active_set.slope[taken]
    footprint = active_set.footprint[taken]
    load = stiffness = 0.0
    for k in range(len(share)):
        load += footprint[k] * share[k]
        stiffness += footprint[k] * slope[k]
    return load, stiffness


@kernel
def accrue(active_set: ActiveSet, cache: int, weight: float) -> None:
    taken = segment_of(active_set, cache)
    share, accrued = active_set.share[taken], active_set.accrued[taken]
    for k in range(len(share)):
        accrued[k] += weight * share[k]
