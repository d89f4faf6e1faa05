"""The chance that a cache's next request is for an object: a mixture of its decayed counts, learned by online EM.

Objects asked for once, twice, a few times and often behave differently, so each of these *classes* has weights of
its own. A last, uniform component stands for all that the counts do not explain.
"""

import math

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.forecasters.counts import (
    COUNTS,
    FADED,
    LONGEST_HALF_LIFE,
    RESIDUE,
    RequestCounts,
    find_decays,
    slowest_decay,
)
from forecache.core.model.catalogue import Catalogue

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


class Tables(Block):
    # For each component: `totals` is the sum of its counts, and `opening` that sum when the slot began. `credit` is the
    # requests that it explained since, and `explained` and `exposed` are the two sums over the window. `factors`
    # are their ratios, and `lasting` those discounted for placing. `step_decay` is the decay over `step` ticks.
    caches = Table(
        "stream", step="f8", step_decay=f"{COUNTS}f8", **dict.fromkeys(
            ("totals", "opening", "credit", "explained", "exposed", "factors", "lasting"), f"{COMPONENTS + 1}f8"
        ),  # type: ignore[arg-type]
    )  # fmt: skip


@entry
def chance(mixture: Tables, counts: RequestCounts, catalogue: Catalogue, cell: int, cache: int) -> float:
    return chance_at(mixture, counts, cell, cache, counts.caches[cache].slot_clock)


@kernel
def chance_at(mixture: Tables, counts: RequestCounts, cell: int, cache: int, now: float) -> float:
    known, lasting = counts.cells[cell].counts, mixture.caches[cache].lasting
    first = _first_component(known[0])
    total = lasting[first] * known[0] + lasting[first + 1] * known[1]
    decay = slowest_decay(now - counts.cells[cell].time)
    for k in range(2, COUNTS, 2):
        if decay < FADED:
            break
        total += decay * (lasting[first + k] * known[k] + lasting[first + k + 1] * known[k + 1])
        decay = (decay * decay) ** 2
    return total


@entry
def explain(mixture: Tables, counts: RequestCounts, cell: int, cache: int, unassigned: float, assigned: float) -> float:
    """The E step for one request."""
    known, own, parts = counts.cells[cell], mixture.caches[cache], counts.latest[0].decay
    first, total = _first_component(known.counts[0]), own.factors[UNIFORM]
    if known.time == 0:
        own.credit[UNIFORM] += total * unassigned / (unassigned * total + assigned)
        return unassigned * total + assigned
    find_decays(parts, counts.caches[cache].slot_clock - known.time)
    for k in range(COUNTS):
        parts[k] *= own.factors[first + k] * known.counts[k]
    for k in range(COUNTS):
        total += parts[k]
    likelihood = unassigned * total + assigned
    for k in range(COUNTS):
        own.credit[first + k] += parts[k] * (unassigned / likelihood)
    own.credit[UNIFORM] += own.factors[UNIFORM] * unassigned / likelihood
    return likelihood


@entry
def record(mixture: Tables, counts: RequestCounts, catalogue: Catalogue, cell: int, cache: int) -> None:
    known, own, latest = counts.cells[cell], mixture.caches[cache], counts.latest[0]
    if latest.elapsed != own.step:
        own.step = latest.elapsed
        find_decays(own.step_decay, latest.elapsed)
    for first in range(0, COMPONENTS, COUNTS):
        for k in range(COUNTS):
            own.totals[first + k] = own.totals[first + k] * own.step_decay[k] + RESIDUE
    before, after = _first_component(latest.before[0]), _first_component(known.counts[0])
    for k in range(COUNTS):
        own.totals[before + k] = max(own.totals[before + k] - latest.before[k], 0.0)
        own.totals[after + k] += known.counts[k]


@entry
def close_slot(mixture: Tables, counts: RequestCounts, catalogue: Catalogue, cache: int, fitting: float) -> float:
    """The M step."""
    own, traffic, evidence = mixture.caches[cache], counts.caches[cache], 0.0
    for k in range(COMPONENTS + 1):
        evidence += own.credit[k]
    kept = math.exp(-evidence * traffic.tick / WINDOW)
    own.totals[UNIFORM] = traffic.seen + 100.0
    prior = LEAST_CREDIT + 0.3 * EARLY_REQUESTS / (traffic.evidence + evidence + EARLY_REQUESTS)
    for k in range(COMPONENTS + 1):
        own.explained[k] = own.explained[k] * kept + own.credit[k]
        own.exposed[k] = own.exposed[k] * kept + evidence * own.opening[k]
        own.factors[k] = (own.explained[k] + prior) / (own.exposed[k] + PRIOR_REQUESTS * max(own.totals[k], 1.0))
        own.credit[k], own.opening[k] = 0.0, own.totals[k]
    for scale in range(0, COUNTS, 2):
        half_life = LONGEST_HALF_LIFE * 4.0 / (1 << scale)
        discount = half_life / (half_life + PATIENCE * fitting * traffic.tick)
        for first in range(scale, COMPONENTS, COUNTS):
            own.lasting[first] = own.factors[first] * discount
            own.lasting[first + 1] = own.factors[first + 1] * discount
    return evidence


@kernel
def _first_component(requests: float) -> int:
    """Where the weights of an object's class begin."""
    return COUNTS * (int(requests >= 2) + int(requests >= 3) + int(requests >= 8))
