"""Sorts cells by cache, then by a score, in linear time. Scores within about 10⁻⁵ of each other keep their order."""

import numpy as np

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel

# Up to this many entries are sorted by insertion, and more by radix, a byte at a time.
FEW = 48
RADIX = 256


class Ranking(Block):
    cells = Table("cell", "i4", count="count")
    # Beside each cell, for callers that need more than the order.
    entries = Table("cell", count="count", cell="i4", row="i4", footprint="f8", chance="f4", sampled="?", value="f8")
    # The cache and the score in 32 bits, and then the entry's index.
    order = Table("cell", "u8", count="count")
    segments = Table("cache", start="i8", end="i8")
    spare = Table("cell", "u8", scratch=True)
    bins = Table("byte", "i8", scratch=True)
    number = Table("once", "f4", scratch=True)
    count: int
    rebuilt = ("cells", "entries", "order")


@kernel
def add_entry(ranking: Ranking, cell: int, cache: int, score: float) -> int:
    # The bits of a float that is not negative are in the same order as its values.
    ranking.number[0] = min(score, 1e38)
    bits = _score_bits(ranking)
    key = np.uint64(cache << bits | ranking.number.view(np.uint32)[0] >> 31 - bits)
    ranking.order[ranking.count] = key << np.uint64(32) | np.uint64(ranking.count)
    ranking.cells[ranking.count] = cell
    ranking.count += 1
    return ranking.count - 1


@kernel
def _score_bits(ranking: Ranking) -> int:
    """A cache's number takes the others."""
    return 24 if len(ranking.segments) <= 256 else 23


@kernel
def entry_at(ranking: Ranking, place: int) -> int:
    return np.int64(ranking.order[place] & np.uint64(0xFFFFFFFF))  # type: ignore[return-value]


@kernel
def sort(ranking: Ranking) -> None:
    """Lowest score first within each cache's segment."""
    order, spare = ranking.order[: ranking.count], ranking.spare[: ranking.count]
    if len(order) <= FEW:
        for k in range(1, len(order)):
            word, at = order[k], k
            while at and order[at - 1] > word:
                order[at] = order[at - 1]
                at -= 1
            order[at] = word
    else:
        for shift in range(32, 64, 8):
            _distribute(ranking.bins, spare if shift & 8 else order, order if shift & 8 else spare, shift)
    place = 0
    for j in range(len(ranking.segments)):
        ranking.segments[j].start = place
        while place < len(order) and np.int64(order[place] >> np.uint64(32 + _score_bits(ranking))) == j:
            place += 1
        ranking.segments[j].end = place


@kernel
def _distribute(bins: np.ndarray, source: np.ndarray, target: np.ndarray, shift: int) -> None:
    for digit in range(RADIX):
        bins[digit] = 0
    for word in source:
        bins[word >> np.uint64(shift) & np.uint64(RADIX - 1)] += 1
    start = 0
    for digit in range(RADIX):
        bins[digit], start = start, start + bins[digit]
    for word in source:
        digit = word >> np.uint64(shift) & np.uint64(RADIX - 1)
        target[bins[digit]] = word
        bins[digit] += 1
