"""The chance that a cache's next request is for an object: a mixture of decayed counts, learned by online EM.

There are two sets of counts, each at eight half-lives: all requests, and returns after a gap. The second tells
lasting popularity from a burst. Objects asked for once, twice, a few times and often behave differently, so each of
these *classes* has weights of its own. A last, uniform component stands for all that the counts do not explain.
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
COUNTS = 2 * SCALES
# Keeps decayed counts clear of denormal numbers, which are very slow.
RESIDUE = 1e-20
# A count that has decayed further than this is taken to be gone.
FADED = 1e-12
CLASSES = 4
UNIFORM = COMPONENTS = CLASSES * COUNTS
# A place is wanted for a while, so a count that fades within this share of the cache's turnover is discounted.
PATIENCE = 0.1
# The mixture follows about this many ticks, on top of a few imagined requests, of which each component is given a
# little so that it can always come back, and more while there is little evidence.
WINDOW = 150.0
PRIOR_REQUESTS = 5.0
LEAST_CREDIT = 0.015
EARLY_REQUESTS = 30.0


class Forecast(Block):
    # The counts are as they were at `time`, which is 0 for a cell with no request. `worth` is what a hit earns.
    # `home` is the part of its requests for which this cache is the first choice.
    cells = Table("cell", time="f8", counts=f"{COUNTS}f4", worth="f4", home="f4")
    # For each component: `totals` is the sum of its counts, and `opening` that sum at `slot_clock`. `credit` is the
    # requests that it explained since, and `explained` and `exposed` are the two sums over the window. `factors`
    # are their ratios, and `lasting` those discounted for placing. `pace` is a slot's requests, and
    # `step_decay` the decay over the last `step` of the clock.
    caches = Table(
        "cache", clock="f8", slot_clock="f8", tick="f8", evidence="f8", seen="f8", slot_requests="f8", pace="f8",
        worth="f8", step="f8", step_decay=f"{COUNTS}f8", **dict.fromkeys(
            ("totals", "opening", "credit", "explained", "exposed", "factors", "lasting"), f"{COMPONENTS + 1}f8"
        ),  # type: ignore[arg-type]
    )  # fmt: skip
    parts = Table("once", scratch=True, decay=f"{COUNTS}f8")


@kernel
def chance(forecast: Forecast, cell: int, cache: int) -> float:
    """As of the start of the slot, for a cell that has had no request since."""
    counts, own = forecast.cells[cell].counts, forecast.caches[cache]
    first = _first_component(counts[0])
    total = own.lasting[first] * counts[0] + own.lasting[first + 1] * counts[1]
    decay = _slowest_decay(own.slot_clock - forecast.cells[cell].time)
    for k in range(2, COUNTS, 2):
        if decay < FADED:
            break
        total += decay * (own.lasting[first + k] * counts[k] + own.lasting[first + k + 1] * counts[k + 1])
        decay = (decay * decay) ** 2
    return total


@kernel
def is_first_in_slot(forecast: Forecast, cell: int, cache: int) -> bool:
    return forecast.cells[cell].time <= forecast.caches[cache].slot_clock


@kernel
def explain(forecast: Forecast, cell: int, cache: int, unassigned: float, assigned: float) -> float:
    """The E step for one request. The sources gave it `assigned`, and left `unassigned` of the probability to us.

    Returns the request's whole likelihood.
    """
    known, own, parts = forecast.cells[cell], forecast.caches[cache], forecast.parts[0].decay
    first, total = _first_component(known.counts[0]), own.factors[UNIFORM]
    if known.time == 0:
        own.credit[UNIFORM] += total * unassigned / (unassigned * total + assigned)
        return unassigned * total + assigned
    _find_decays(parts, own.slot_clock - known.time)
    for k in range(COUNTS):
        parts[k] *= own.factors[first + k] * known.counts[k]
    for k in range(COUNTS):
        total += parts[k]
    likelihood = unassigned * total + assigned
    for k in range(COUNTS):
        own.credit[first + k] += parts[k] * (unassigned / likelihood)
    own.credit[UNIFORM] += own.factors[UNIFORM] * unassigned / likelihood
    return likelihood


@kernel
def record(forecast: Forecast, cell: int, cache: int, count: float, worth: float, home: bool) -> None:
    known, own = forecast.cells[cell], forecast.caches[cache]
    new, elapsed = known.time == 0, max(count * own.tick, 1e-12 * own.clock)
    returns = not new and own.clock - known.time > RETURN_GAP
    own.clock += elapsed
    decay = forecast.parts[0].decay
    if not new:
        _find_decays(decay, own.clock - known.time)
        for k in range(COUNTS):
            known.counts[k] = known.counts[k] * decay[k] + RESIDUE
    if elapsed != own.step:
        own.step = elapsed
        _find_decays(own.step_decay, elapsed)
    for first in range(0, COMPONENTS, COUNTS):
        for k in range(COUNTS):
            own.totals[first + k] = own.totals[first + k] * own.step_decay[k] + RESIDUE
    before, after = _first_component(known.counts[0]), _first_component(known.counts[0] + count)
    for k in range(COUNTS):
        own.totals[before + k] = max(own.totals[before + k] - known.counts[k], 0.0)
        known.counts[k] += 1.0 * returns if k & 1 else count
        own.totals[after + k] += known.counts[k]
    known.time = own.clock
    recent = min(max(count / known.counts[0], 0.125), 1.0)
    known.worth += recent * (min(worth, 1e38) - known.worth)
    known.home += recent * (home - known.home)
    own.worth += max(count / (own.evidence + own.slot_requests + count), 0.001) * (worth - own.worth)
    own.seen += new
    own.slot_requests += count


@kernel
def close_slot(forecast: Forecast, cache: int, fitting: float) -> None:
    """The M step. `fitting` is about how many objects the cache holds."""
    own, evidence = forecast.caches[cache], 0.0
    own.tick = 1.0 / max(fitting / OBJECTS_PER_TICK, 1.0)
    for k in range(COMPONENTS + 1):
        evidence += own.credit[k]
    kept = math.exp(-evidence * own.tick / WINDOW)
    own.totals[UNIFORM] = own.seen + 100.0
    prior = LEAST_CREDIT + 0.3 * EARLY_REQUESTS / (own.evidence + evidence + EARLY_REQUESTS)
    for k in range(COMPONENTS + 1):
        own.explained[k] = own.explained[k] * kept + own.credit[k]
        own.exposed[k] = own.exposed[k] * kept + evidence * own.opening[k]
        own.factors[k] = (own.explained[k] + prior) / (own.exposed[k] + PRIOR_REQUESTS * max(own.totals[k], 1.0))
        own.credit[k], own.opening[k] = 0.0, own.totals[k]
    for scale in range(0, COUNTS, 2):
        half_life = LONGEST_HALF_LIFE * 4.0 / (1 << scale)
        discount = half_life / (half_life + PATIENCE * fitting * own.tick)
        for first in range(scale, COMPONENTS, COUNTS):
            own.lasting[first] = own.factors[first] * discount
            own.lasting[first + 1] = own.factors[first + 1] * discount
    own.evidence += evidence
    if own.slot_requests:
        own.pace += (0.1 if own.pace else 1.0) * (own.slot_requests - own.pace)
    own.slot_clock, own.slot_requests = own.clock, 0.0


@kernel
def _first_component(requests: float) -> int:
    """Where the weights of an object's class begin."""
    return COUNTS * (int(requests >= 2) + int(requests >= 3) + int(requests >= 8))


@kernel
def _slowest_decay(age: float) -> float:
    """Each shorter half-life's decay is the fourth power of the one before."""
    return math.exp(-math.log(2.0) / LONGEST_HALF_LIFE * max(age, 0.0))


@kernel
def _find_decays(decays: Any, age: float) -> None:
    decay, decays[0], decays[1] = _slowest_decay(age), 1.0, 1.0
    for k in range(2, COUNTS, 2):
        decays[k] = decays[k + 1] = decay = decay if decay > FADED else 0.0
        decay = (decay * decay) ** 2
