"""The cells that matter, side by side in memory, so that the loops over them vectorise.

Each cache has a stretch of seats. A cell has a seat while it holds something or is close to it; the others
lie dormant at 0 and cost nothing. A seat knows how its share follows its cache's price, and the range in
which that is exact: `share` within [`least`, `most`], and the price within [`cheapest`, `dearest`].
"""

import math

import numpy as np

from forecache.core.blocks import SMALL_LIST, Block, Table
from forecache.core.catalogue import NONE
from forecache.core.jit import kernel, summing_kernel


class Seats(Block):
    stretches = Table("cache", start="i8", end="i8", limit="i8")
    seat_of = Table("cell", "i4")
    cell = Table("seat", "i4")
    share = Table("seat", "f8")
    bulk = Table("seat", "f8")
    # −∂y/∂μ as things stand, and what it would be if nothing held the share in place.
    slope = Table("seat", "f8")
    give = Table("seat", "f8")
    least = Table("seat", "f8")
    most = Table("seat", "f8")
    cheapest = Table("seat", "f8")
    dearest = Table("seat", "f8")
    # Σ σₜ·y since the cell's numerators were last brought up to date.
    accrued = Table("seat", "f8")
    flagged = Table("seat", "u1", scratch=True)

    def make_room(self, cell_counts: np.ndarray) -> None:
        """Give each cache as many seats as it has cells, since a kernel may wake them all.

        Moving house also gives back the memory of seats that have been left.
        """
        old = self.stretches.copy()
        idle = any(self.cell[2 * end - start + SMALL_LIST : limit][:64].any() for start, end, limit in old.tolist())
        if (old["limit"] - old["start"] >= cell_counts).all() and not idle:
            return
        limits = np.cumsum(cell_counts + cell_counts // 2 + 64)
        starts = np.concatenate([[0], limits[:-1]])
        new = self.stretches
        new["start"], new["end"], new["limit"] = starts, starts + old["end"] - old["start"], limits
        for name, table in self.tables.items():
            if table.per == "seat":
                rows, moved = getattr(self, name), np.zeros(limits[-1], table.dtype)
                for before, after in zip(old, new, strict=True):
                    moved[after["start"] : after["end"]] = rows[before["start"] : before["end"]]
                setattr(self, name, moved)
        for stretch in new:
            taken = np.arange(stretch["start"], stretch["end"])
            self.seat_of[self.cell[taken]] = taken


@kernel
def find_seat(seats: Seats, cell: int, cache: int) -> int:
    seat, stretch = seats.seat_of[cell], seats.stretches[cache]
    return seat if stretch.start <= seat < stretch.end and seats.cell[seat] == cell else NONE


@kernel
def take_seat(seats: Seats, cell: int, cache: int, bulk: float, cheapest: float) -> int:
    """Seat a cell that holds nothing, and will not until the price falls below `cheapest`."""
    seat = seats.stretches[cache].end
    seats.stretches[cache].end += 1
    seats.seat_of[cell], seats.cell[seat], seats.bulk[seat] = seat, cell, bulk
    seats.share[seat] = seats.slope[seat] = seats.give[seat] = seats.least[seat] = seats.accrued[seat] = 0.0
    seats.most[seat], seats.cheapest[seat], seats.dearest[seat] = 1.0, cheapest, math.inf
    return seat


@kernel
def leave_seat(seats: Seats, seat: int, cache: int) -> None:
    seats.stretches[cache].end -= 1
    last = seats.stretches[cache].end
    seats.cell[seat] = seats.cell[last]
    seats.seat_of[seats.cell[seat]] = seat
    for column in (
        seats.share, seats.bulk, seats.slope, seats.give, seats.least, seats.most, seats.cheapest,
        seats.dearest, seats.accrued,
    ):  # fmt: skip
        column[seat] = column[last]


@kernel
def stretch_of(seats: Seats, cache: int) -> slice:
    return slice(seats.stretches[cache].start, seats.stretches[cache].end)


@kernel
def slide(seats: Seats, cache: int, price: float, rise: float) -> int:
    """Move a cache's shares for a `rise` in μ. Flags the seats that leave their range, and counts them."""
    taken = stretch_of(seats, cache)
    share, slope = seats.share[taken], seats.slope[taken]
    least, most = seats.least[taken], seats.most[taken]
    cheapest, dearest = seats.cheapest[taken], seats.dearest[taken]
    flagged, count = seats.flagged[taken], 0
    for k in range(len(share)):
        moved = share[k] - slope[k] * rise
        outside = (moved < least[k]) | (moved > most[k]) | (price < cheapest[k]) | (price > dearest[k])
        share[k], flagged[k] = moved, outside
        count += outside
    return count


@kernel
def next_flagged(seats: Seats, seat: int) -> int:
    """The first flagged seat from `seat` on. There must be one."""
    flagged = seats.flagged
    while seat + 64 <= len(flagged):
        group, found = flagged[seat : seat + 64], np.uint8(0)
        for k in range(64):
            found |= group[k]
        if found:
            break
        seat += 64
    while not flagged[seat]:
        seat += 1
    return seat


@summing_kernel
def weigh(seats: Seats, cache: int) -> tuple[float, float]:
    """A cache's load, and how fast it falls with μ."""
    taken = stretch_of(seats, cache)
    share, slope = seats.share[taken], seats.slope[taken]
    bulk = seats.bulk[taken]
    load = stiffness = 0.0
    for k in range(len(share)):
        load += bulk[k] * share[k]
        stiffness += bulk[k] * slope[k]
    return load, stiffness


@kernel
def accrue(seats: Seats, cache: int, weight: float) -> None:
    taken = stretch_of(seats, cache)
    share, accrued = seats.share[taken], seats.accrued[taken]
    for k in range(len(share)):
        accrued[k] += weight * share[k]
