"""What every forecaster may know of the past: each cell's decayed counts, and each cache's pace.

There are two sets of counts, each at eight half-lives: all requests, and returns after a gap. The second tells
lasting popularity from a burst.
"""

import math
from typing import Any

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel

# No half-life, then 16,384 ticks, 4,096, … 4. A tick is a request, or several in a large cache.
SCALES = 8
LONGEST_HALF_LIFE = 4.0 ** (SCALES - 1)
OBJECTS_PER_TICK = 1000.0
RETURN_GAP = 50.0
# The two counts of each half-life stand side by side.
ALL, RETURNED = 0, 1
COUNTS = 2 * SCALES
# Keeps decayed counts clear of denormal numbers, which are very slow.
RESIDUE = 1e-20
# A count that has decayed further than this is taken to be gone.
FADED = 1e-12


class RequestCounts(Block):
    # The counts are as they were at `time`, which is 0 for a cell with no request. `worth` is what a hit earns.
    # `home` is the part of its requests for which this cache is the first choice.
    cells = Table("cell", time="f8", counts=f"{COUNTS}f4", worth="f4", home="f4")
    # `clock` is in ticks, and stood at `slot_clock` when the slot began. `pace` is a slot's usual requests, `seen` the
    # number of cells with a request, and `evidence` the requests that the forecaster has learned from.
    caches = Table(
        "stream", clock="f8", slot_clock="f8", tick="f8", evidence="f8", seen="f8", slot_requests="f8", pace="f8",
        worth="f8",
    )  # fmt: skip
    # What each id says: hashes of its folder and its extension, and the number in its file name.
    objects = Table("object", folder="u4", extension="u4", position="f4")
    # Of the latest request: the ticks that it took, those since its cell's last (or 0), and the counts just before it.
    latest = Table("once", scratch=True, elapsed="f8", gap="f8", before=f"{COUNTS}f4", decay=f"{COUNTS}f8")


@kernel
def is_first_in_slot(counts: RequestCounts, cell: int, cache: int) -> bool:
    return counts.cells[cell].time <= counts.caches[cache].slot_clock


@kernel
def has_returned(counts: RequestCounts, cell: int) -> bool:
    return counts.cells[cell].counts[RETURNED] >= 1


@kernel
def count_request(counts: RequestCounts, cell: int, cache: int, count: float, worth: float, home: bool) -> None:
    known, own, latest = counts.cells[cell], counts.caches[cache], counts.latest[0]
    new, latest.elapsed = known.time == 0, max(count * own.tick, 1e-12 * own.clock)
    returns = not new and own.clock - known.time > RETURN_GAP
    own.clock += latest.elapsed
    latest.gap = 0.0 if new else own.clock - known.time
    if not new:
        find_decays(latest.decay, latest.gap)
        for k in range(COUNTS):
            known.counts[k] = known.counts[k] * latest.decay[k] + RESIDUE
    for k in range(COUNTS):
        latest.before[k] = known.counts[k]
        known.counts[k] += 1.0 * returns if k & 1 else count
    known.time = own.clock
    recent = min(max(count / known.counts[ALL], 0.125), 1.0)
    known.worth += recent * (min(worth, 1e38) - known.worth)
    known.home += recent * (home - known.home)
    own.worth += max(count / (own.evidence + own.slot_requests + count), 0.001) * (worth - own.worth)
    own.seen += new
    own.slot_requests += count


@kernel
def set_tick(counts: RequestCounts, cache: int, fitting: float) -> None:
    counts.caches[cache].tick = 1.0 / max(fitting / OBJECTS_PER_TICK, 1.0)


@kernel
def end_slot(counts: RequestCounts, cache: int, evidence: float) -> None:
    own = counts.caches[cache]
    own.evidence += evidence
    if own.slot_requests:
        own.pace += (0.1 if own.pace else 1.0) * (own.slot_requests - own.pace)
    own.slot_clock, own.slot_requests = own.clock, 0.0


@kernel
def slowest_decay(age: float) -> float:
    """Each shorter half-life's decay is the fourth power of the one before."""
    return math.exp(-math.log(2.0) / LONGEST_HALF_LIFE * max(age, 0.0))


@kernel
def find_decays(decays: Any, age: float) -> None:
    decay, decays[0], decays[1] = slowest_decay(age), 1.0, 1.0
    for k in range(2, COUNTS, 2):
        decays[k] = decays[k + 1] = decay = decay if decay > FADED else 0.0
        decay = (decay * decay) ** 2
