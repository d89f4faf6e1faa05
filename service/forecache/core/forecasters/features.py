"""Describes a cell to the network. Times are in horizons, so that the same weights suit a cache of any size."""

import math
from typing import Any, ClassVar

import numpy as np

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.forecasters.counts import FADED, RequestCounts, slowest_decay
from forecache.core.forecasters.groups import Groups, bucket_of, note_request
from forecache.core.model.catalogue import Catalogue

# Where each kind of input begins. Those before SIZE are logarithms, and all are scaled to lie near 0.
AGE, GAPS, TOTALS, RECENT, RETURNS, FOLDER, EXTENSION, POSITION, RATE = 0, 3, 6, 8, 14, 18, 22, 26, 27
SIZE, MIXTURE, ONCE, CONSTANT = 28, 29, 30, 31
DOUBLINGS_PER_UNIT = 3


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
        features.mean_log_size += surprise / min(traffic.seen, 1000.0)
    for key in (counts.objects[item].folder, counts.objects[item].extension):
        note_request(features.groups, key, cache, latest.before[0], traffic.clock, horizon)


@kernel
def describe(
    features: Features, counts: RequestCounts, catalogue: Catalogue, cell: int, now: float, horizon: float, mixed: float
) -> None:
    """Write the `inputs`. `mixed` is the logarithm of the requests that the mixture expects in a horizon."""
    item, cache = catalogue.cells[cell].object, catalogue.cells[cell].cache
    inputs, known, past, traits = features.inputs, counts.cells[cell], features.cells[cell], counts.objects[item]
    age, life = max(now - known.time, 0.0) / horizon, max(now - past.first, 0.0) / horizon
    inputs[AGE], inputs[AGE + 1], inputs[AGE + 2] = 0.01 + 8 * age, 1 + 2 * age, 0.1 + 2 * min(life, 1e3)
    for k in range(3):
        inputs[GAPS + k] = 0.02 + 4 * past.gaps[k] / horizon if past.gaps[k] else 16.0
    inputs[TOTALS], inputs[TOTALS + 1] = known.counts[0], 1 + known.counts[1]
    decay = slowest_decay(now - known.time)
    for k in range(RETURNS - RECENT):
        inputs[RECENT + k] = 0.25 + known.counts[2 * k + 2] * decay
        if k < FOLDER - RETURNS:
            inputs[RETURNS + k] = 0.5 + known.counts[2 * k + 3] * decay
        decay = (decay * decay) ** 2 if decay > FADED else 0.0
    for first, key in ((np.int64(FOLDER), traits.folder), (np.int64(EXTENSION), traits.extension)):
        group = features.groups.buckets[bucket_of(key, cache)]
        _describe_group(inputs[first:], group, key, max(now - group.time, 0.0) / horizon, counts.caches[cache].tick)
    inputs[POSITION], inputs[RATE] = 1 + traits.position, 0.02 + known.counts[0] / (1 + 4 * life)
    # A float's bits are its logarithm, near enough, and far quicker to take.
    bits = inputs.view(np.int32)
    for k in range(SIZE):
        inputs[k] = min(np.float32(bits[k] - (127 << 23)) * np.float32(1 / (DOUBLINGS_PER_UNIT << 23)), np.float32(8))
    log_size = (math.log2(catalogue.objects[item].size) - features.mean_log_size) / DOUBLINGS_PER_UNIT
    inputs[SIZE], inputs[MIXTURE] = min(max(log_size, -8.0), 8.0), mixed / 2
    inputs[ONCE], inputs[CONSTANT] = known.counts[0] < 2, 1


@kernel
def _describe_group(inputs: Any, group: Any, key: int, idle: float, tick: float) -> None:
    if group.key == key and group.objects:
        inputs[0] = ((2 * group.returned + 1) / (group.objects + 1)) ** 2
        inputs[1] = group.requests / group.objects / 4
        inputs[2] = 0.01 + 8 * idle
        inputs[3] = 0.02 + group.rate / (1 + idle) ** 2 / group.objects * tick
    else:
        inputs[0] = inputs[1] = inputs[2] = inputs[3] = 1
