"""Describes a cell to the network.

No input has a unit: times are in horizons, and sizes are relative to the mean, so the same weights suit any cache.
Most inputs are logarithms of `floor + scale · x`, which puts the usual values near 0 and keeps an x of 0 finite.
Stored weights depend on the order of the inputs, and on each floor and scale.
"""

import math
from typing import Any, ClassVar

import numpy as np

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.forecasters.counts import ALL, FADED, RETURNED, RequestCounts, slowest_decay
from forecache.core.forecasters.groups import Groups, bucket_of, note_request
from forecache.core.model.catalogue import Catalogue

# Where each input is, or each run of them begins. Those before SIZE are logarithms.
AGE, OLD_AGE, LIFE, GAPS, REQUESTS, RETURNS, RECENT_REQUESTS, RECENT_RETURNS = 0, 1, 2, 3, 6, 7, 8, 14
FOLDER, EXTENSION, POSITION, RATE, SIZE, MIXTURE, ONCE, CONSTANT = 18, 22, 26, 27, 28, 29, 30, 31
# Within the inputs of a folder or an extension.
GROUP_RETURNS, GROUP_REQUESTS, GROUP_AGE, GROUP_RATE = range(4)
DOUBLINGS_PER_UNIT, LARGEST_INPUT = 3, 8.0
LONGEST_LIFE, UNKNOWN_GAP = 1e3, 16.0
# The mean size follows about so many new objects.
RECENT_OBJECTS = 1000.0
# The layout of a 32-bit float.
EXPONENT_BIAS, FRACTION_BITS = 127, 23


class Features(Block):
    groups: Groups
    # The tick of each cell's first request, and the gaps between its last four.
    cells = Table("cell", first="f8", gaps="3f4")
    inputs = Table("input", "f4", scratch=True)
    mean_log_size: float
    lengths: ClassVar = {"input": CONSTANT + 1}


@kernel
def update(features: Features, counts: RequestCounts, catalogue: Catalogue, cell: int, horizon: float) -> None:
    """The cell's request has just been counted."""
    item, cache = catalogue.cells[cell].object, catalogue.cells[cell].cache
    past, traffic, latest = features.cells[cell], counts.caches[cache], counts.latest[0]
    if latest.gap:
        past.gaps[0], past.gaps[1], past.gaps[2] = latest.gap, past.gaps[0], past.gaps[1]
    else:
        past.first = traffic.clock
        surprise = math.log2(catalogue.objects[item].size) - features.mean_log_size
        features.mean_log_size += surprise / min(traffic.seen, RECENT_OBJECTS)
    for key in (counts.objects[item].folder, counts.objects[item].extension):
        note_request(features.groups, key, cache, latest.before[ALL], traffic.clock, horizon)


@kernel
def describe(
    features: Features, counts: RequestCounts, catalogue: Catalogue, cell: int, now: float, horizon: float, mixed: float
) -> None:
    """Write the `inputs`. `mixed` is the logarithm of the requests that the mixture expects in a horizon."""
    item, cache = catalogue.cells[cell].object, catalogue.cells[cell].cache
    inputs, known, past, traits = features.inputs, counts.cells[cell], features.cells[cell], counts.objects[item]
    age, life = max(now - known.time, 0.0) / horizon, max(now - past.first, 0.0) / horizon
    inputs[AGE], inputs[OLD_AGE], inputs[LIFE] = 0.01 + 8 * age, 1 + 2 * age, 0.1 + 2 * min(life, LONGEST_LIFE)
    for k, gap in enumerate(past.gaps):
        inputs[GAPS + k] = 0.02 + 4 * gap / horizon if gap else UNKNOWN_GAP
    _describe_counts(inputs, known.counts, now - known.time)
    for first, key in ((np.int64(FOLDER), traits.folder), (np.int64(EXTENSION), traits.extension)):
        group = features.groups.buckets[bucket_of(key, cache)]
        _describe_group(inputs[first:], group, key, max(now - group.time, 0.0) / horizon, counts.caches[cache].tick)
    inputs[POSITION], inputs[RATE] = 1 + traits.position, 0.02 + known.counts[ALL] / (1 + 4 * life)
    _take_logarithms(inputs)
    log_size = (math.log2(catalogue.objects[item].size) - features.mean_log_size) / DOUBLINGS_PER_UNIT
    inputs[SIZE], inputs[MIXTURE] = min(max(log_size, -LARGEST_INPUT), LARGEST_INPUT), mixed / 2
    inputs[ONCE], inputs[CONSTANT] = known.counts[ALL] < 2, 1


@kernel
def _describe_counts(inputs: Any, counts: Any, idle_ticks: float) -> None:
    inputs[REQUESTS], inputs[RETURNS], decay = counts[ALL], 1 + counts[RETURNED], slowest_decay(idle_ticks)
    for scale in range(RECENT_RETURNS - RECENT_REQUESTS):
        pair = 2 * (scale + 1)
        inputs[RECENT_REQUESTS + scale] = 0.25 + counts[pair + ALL] * decay
        if RECENT_RETURNS + scale < FOLDER:
            inputs[RECENT_RETURNS + scale] = 0.5 + counts[pair + RETURNED] * decay
        decay = (decay * decay) ** 2 if decay > FADED else 0.0


@kernel
def _describe_group(inputs: Any, group: Any, key: int, idle: float, tick: float) -> None:
    if group.key == key and group.objects:
        inputs[GROUP_RETURNS] = ((2 * group.returned + 1) / (group.objects + 1)) ** 2
        inputs[GROUP_REQUESTS] = group.requests / group.objects / 4
        inputs[GROUP_AGE] = 0.01 + 8 * idle
        inputs[GROUP_RATE] = 0.02 + group.rate / (1 + idle) ** 2 / group.objects * tick
    else:
        inputs[GROUP_RETURNS] = inputs[GROUP_REQUESTS] = inputs[GROUP_AGE] = inputs[GROUP_RATE] = 1


@kernel
def _take_logarithms(inputs: Any) -> None:
    """A float's bits are its logarithm, near enough, and far quicker to take."""
    bits, unit = inputs.view(np.int32), np.float32(1 / (DOUBLINGS_PER_UNIT << FRACTION_BITS))
    for k in range(SIZE):
        inputs[k] = min(np.float32(bits[k] - (EXPONENT_BIAS << FRACTION_BITS)) * unit, np.float32(LARGEST_INPUT))
