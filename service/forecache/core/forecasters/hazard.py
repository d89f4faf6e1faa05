"""Learns each object's *hazard*: the hits that it earns for the time that it must be held to earn them.

This is Poisson regression on samples of the past. A sample is a cell as it looked at some moment. Its event is a
request within the *horizon*, and its exposure is the wait for that, cut short at the horizon or at the present. So
nothing comes from the future, and a sample teaches from the moment that it is taken.

The mixture needs little evidence and follows a change at once. So it forecasts until the network has learned, keeps a
part of the say afterwards, and judges the sources.
"""

import math
from typing import Any, ClassVar

from forecache.core.engine.blocks import Block, Link, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.forecasters import features, mixture
from forecache.core.forecasters.counts import RETURN_GAP, RequestCounts
from forecache.core.forecasters.features import Features
from forecache.core.forecasters.network import INPUTS, Network, add_gradient, descend, draw, evaluate, start
from forecache.core.model.catalogue import Catalogue

# The horizon has this many requests for each object that fits in the cache.
HORIZON_TURNOVERS = 16.0
LEAST_HORIZON = 50.0
# The samples kept span about this many horizons, or the whole past while that is shorter. Of those taken, a share is of
# a cell that was sampled before, so that old age is seen too; the others are of the cell just requested.
SAMPLES = 4096
SPAN = 4.0
MOST_SAMPLES_PER_REQUEST = 2.0
RESAMPLED = 0.4
# Training takes this many samples for each tick, and no fewer than the second for each request.
TRAINED_PER_TICK = 2.0
LEAST_TRAINED = 0.2
BATCH = 16
STEEPEST_SLOPE = 4.0
LARGEST_LOG_HAZARD = 20.0
# The network's part of the say, of which it has half after so many steps.
NETWORK_SHARE = 0.7
WARM_STEPS = 30


class Tables(Block):
    mixture: mixture.Tables
    features: Features
    network: Network
    # In ticks.
    horizons = Table("stream", "f8")
    # A ring, numbered from 1. Those that still wait for a request have a `wait` of 0, and are chained by cell.
    samples = Table(
        "sample", inputs=f"{INPUTS}f4", cell=Link("cell"), previous="i8", time="f8", horizon="f4", wait="f4"
    )
    waiting = Table("cell", "i8")
    # Whether a source predicted the cell's last request.
    foretold = Table("cell", "?")
    sample_count: int
    owed_samples: float
    owed_steps: float
    lengths: ClassVar = {"sample": SAMPLES}


@entry
def chance(own: Tables, counts: RequestCounts, catalogue: Catalogue, cell: int, cache: int) -> float:
    if counts.cells[cell].time == 0 or not own.horizons[cache] or _is_pooled(catalogue, cache):
        return mixture.chance_at(own.mixture, counts, cell, cache, counts.caches[cache].slot_clock)
    network, traffic = own.network, counts.caches[cache]
    mixed = _describe(own, counts, catalogue, cell, traffic.slot_clock)
    learned = min(evaluate(network, network.average, own.features.inputs), LARGEST_LOG_HAZARD)
    share = NETWORK_SHARE * network.steps / (network.steps + WARM_STEPS)
    if own.foretold[cell] and mixed > learned:
        # The network dilutes a burst over the horizon. An LRU would catch it, but a predicted object has passed none.
        age = traffic.slot_clock - counts.cells[cell].time
        share *= age / (age + RETURN_GAP) if age > 0 else 0.0
    return min(math.exp(mixed + share * (learned - mixed)) * traffic.tick / own.horizons[cache], 1.0)


@entry
def explain(own: Tables, counts: RequestCounts, cell: int, cache: int, unassigned: float, assigned: float) -> float:
    own.foretold[cell] = assigned > 0
    return mixture.explain(own.mixture, counts, cell, cache, unassigned, assigned)


@entry
def record(own: Tables, counts: RequestCounts, catalogue: Catalogue, cell: int, cache: int) -> None:
    mixture.record(own.mixture, counts, catalogue, cell, cache)
    traffic, horizon = counts.caches[cache], own.horizons[cache]
    if not horizon or _is_pooled(catalogue, cache):
        return
    features.update(own.features, counts, catalogue, cell, horizon)
    number, own.waiting[cell] = own.waiting[cell], 0
    while number > max(own.sample_count - SAMPLES, 0):
        sample = own.samples[number % SAMPLES]
        sample.wait, number = traffic.clock - sample.time, sample.previous
    span = min(SPAN * horizon, traffic.clock + LEAST_HORIZON)
    own.owed_samples += min(SAMPLES / span * traffic.tick, MOST_SAMPLES_PER_REQUEST)
    while own.owed_samples >= 1:
        own.owed_samples -= 1
        chosen = _any_sample(own).cell - 1 if own.sample_count and draw(own.network) < RESAMPLED else cell
        if chosen >= 0:
            _take_sample(own, counts, catalogue, chosen)


@entry
def close_slot(own: Tables, counts: RequestCounts, catalogue: Catalogue, cache: int, fitting: float) -> float:
    traffic = counts.caches[cache]
    own.horizons[cache] = max(HORIZON_TURNOVERS * fitting * traffic.tick, LEAST_HORIZON)
    if not own.network.random:
        start(own.network)
    if own.sample_count and not _is_pooled(catalogue, cache):
        trained = traffic.slot_requests * max(TRAINED_PER_TICK * traffic.tick, LEAST_TRAINED)
        own.owed_steps += min(trained, 4.0 * SAMPLES) / BATCH
    while own.owed_steps >= 1:
        own.owed_steps -= 1
        for _ in range(BATCH):
            _train(own.network, counts, catalogue, _any_sample(own))
        descend(own.network)
    return mixture.close_slot(own.mixture, counts, catalogue, cache, fitting)


@kernel
def _is_pooled(catalogue: Catalogue, cache: int) -> bool:
    """In a fleet the network learns the pooled demand alone. A cache's own forecast is there to judge the sources."""
    return catalogue.is_fleet and cache < len(catalogue.caches)


@kernel
def _train(network: Network, counts: RequestCounts, catalogue: Catalogue, sample: Any) -> None:
    if sample.cell:
        waited = sample.wait or counts.caches[catalogue.cells[sample.cell - 1].cache].clock - sample.time
        hazard = math.exp(min(evaluate(network, network.weights, sample.inputs), LARGEST_LOG_HAZARD))
        slope = hazard * min(waited / sample.horizon, 1.0) - (0 < sample.wait <= sample.horizon)
        # Where bytes count, so does a mistake about a large object: by the root of its size.
        doublings = features.DOUBLINGS_PER_UNIT * sample.inputs[features.SIZE] * catalogue.counts_bytes
        add_gradient(network, sample.inputs, min(slope, STEEPEST_SLOPE) * min(2 ** (doublings / 2), 8.0))


@kernel
def _take_sample(own: Tables, counts: RequestCounts, catalogue: Catalogue, cell: int) -> None:
    cache = catalogue.cells[cell].cache
    own.sample_count += 1
    sample = own.samples[own.sample_count % SAMPLES]
    sample.cell, sample.time, sample.horizon, sample.wait = cell + 1, counts.caches[cache].clock, own.horizons[cache], 0
    sample.previous, own.waiting[cell] = own.waiting[cell], own.sample_count
    _describe(own, counts, catalogue, cell, sample.time)
    for k in range(INPUTS):
        sample.inputs[k] = own.features.inputs[k]


@kernel
def _describe(own: Tables, counts: RequestCounts, catalogue: Catalogue, cell: int, now: float) -> float:
    """Returns the logarithm of the mixture's hazard."""
    cache = catalogue.cells[cell].cache
    horizon, chance = own.horizons[cache], mixture.chance_at(own.mixture, counts, cell, cache, now)
    mixed = min(math.log(chance * horizon / counts.caches[cache].tick + 0.01), LARGEST_LOG_HAZARD)
    features.describe(own.features, counts, catalogue, cell, now, horizon, mixed)
    return mixed


@kernel
def _any_sample(own: Tables) -> Any:
    return own.samples[(own.sample_count - int(draw(own.network) * min(own.sample_count, SAMPLES))) % SAMPLES]
