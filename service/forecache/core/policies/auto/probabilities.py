"""The sources' part of the forecast.

A source's weights are normalised at each cache, so raw scores and ranks will do. Its *trust* is the share of
requests that its list explains better than the counts do, learned by the same EM.
"""

from typing import Any

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue, worth
from forecache.core.model.predictions import Predictions
from forecache.core.model.routing import Route, best_option, list_options

# A new source is believed this far, with the weight of a few requests.
FIRST_TRUST = 0.4
FIRST_EVIDENCE = 10.0
LEAST_TRUST = 1e-4
MOST_TRUST = 0.995
# Trust follows about so many requests.
RECENT_REQUESTS = 250.0
# Room is set aside only for the windows of a source that is trusted this far.
BELIEVABLE = 0.02


class SourceProbabilities(Block):
    # Chained by cell. `chance` includes the source's trust. An `early` probability is for a window that has not begun:
    # it gets its object filled, but explains no request, and its source is not judged by it. `life` is its slots
    # from the `first`, or 0 unless it is judged over them.
    rows = Table(
        "prediction", count="row_count", cell="i4", source="i4", next="i4", chance="f8", worth="f8", known="f8",
        early="?", windowed="?", per_start="f4", rank="u1", part="u1", life="f4", first="i8",
    )  # fmt: skip
    first_row = Table("cell", "i4")
    # `belated` counts the requests that it explained at caches for which it has since stopped predicting.
    sources = Table("source", trust="f8", credit="f8", evidence="f8", belated="f8")
    # By source, then by cache: the sum of its weights.
    totals = Table("expert·cache", "f8")
    # `assigned` is the sum of the trust of those that predict there; `chances` counts the slot's first requests.
    # `awaited` is the footprint of what believable sources have announced for windows.
    caches = Table("cache", assigned="f8", chances="f8", awaited="f8", early_total="f8")
    row_count: int
    rebuilt = ("rows", "totals")


@kernel
def trust_of(probabilities: SourceProbabilities, source: int) -> float:
    return probabilities.sources[source].trust if probabilities.sources[source].evidence else FIRST_TRUST


@kernel
def first_probability(probabilities: SourceProbabilities, cell: int) -> int:
    at = probabilities.first_row[cell]
    return at if at < probabilities.row_count and probabilities.rows[at].cell == cell else NONE


@kernel
def unassigned(probabilities: SourceProbabilities, cache: int) -> float:
    return 1.0 - min(probabilities.caches[cache].assigned, MOST_TRUST)


@kernel
def assign(probabilities: SourceProbabilities, predictions: Predictions, catalogue: Catalogue, route: Route) -> None:
    """Give each prediction for the open slot to the cache that its request would try first."""
    probabilities.row_count = 0
    for cache in probabilities.caches:
        cache.assigned = cache.awaited = 0.0
    for source in range(len(predictions.sources)):
        for j, cache in enumerate(probabilities.caches):
            probabilities.totals[_row_of_total(probabilities, source, j)] = cache.early_total = 0.0
        at, first = predictions.sources[source].first_row, probabilities.row_count
        while at != NONE:
            row = predictions.rows[at]
            list_options(route, catalogue, row.pair)
            best, at = best_option(route, catalogue), row.next
            if best != NONE and row.weight > 0:
                _add(probabilities, catalogue, source, row, route.options[best])
        for probability in probabilities.rows[first : probabilities.row_count]:
            if probability.early:
                j = catalogue.cells[probability.cell].cache
                total = probabilities.caches[j].early_total + _total(probabilities, source, j)
                probability.chance *= trust_of(probabilities, source) / total
    _normalise(probabilities, catalogue)


@kernel
def _add(probabilities: SourceProbabilities, catalogue: Catalogue, source: int, row: Any, option: Any) -> None:
    new, item = probabilities.rows[probabilities.row_count], catalogue.pairs[row.pair].object
    new.next = first_probability(probabilities, option.cell)
    new.cell, new.source, new.chance, new.windowed = option.cell, source, row.weight, row.end > 0
    new.known, new.early, new.per_start = row.known, row.early, row.per_start
    new.rank, new.part, new.life, new.first = row.rank, row.part, row.lasts * (row.last - row.first + 1), row.first
    new.worth = option.utility * worth(catalogue, item, catalogue.objects[item].size)
    probabilities.first_row[option.cell] = probabilities.row_count
    probabilities.row_count += 1
    cache = probabilities.caches[option.cache]
    # The source may have predicted this cell already, for another location.
    repeats = new.next != NONE and probabilities.rows[new.next].source == source
    if row.end and trust_of(probabilities, source) >= BELIEVABLE and not repeats:
        cache.awaited += catalogue.objects[item].footprint
    if row.early:
        cache.early_total += row.weight
    else:
        cache.assigned += trust_of(probabilities, source) * (_total(probabilities, source, option.cache) == 0)
        probabilities.totals[_row_of_total(probabilities, source, option.cache)] += row.weight


@kernel
def _normalise(probabilities: SourceProbabilities, catalogue: Catalogue) -> None:
    """At each cache a source's chances sum to its trust, and those of all sources to MOST_TRUST at most."""
    for row in probabilities.rows[: probabilities.row_count]:
        if not row.early:
            j = catalogue.cells[row.cell].cache
            crowding = max(probabilities.caches[j].assigned / MOST_TRUST, 1.0)
            row.chance *= trust_of(probabilities, row.source) / crowding / _total(probabilities, row.source, j)


@kernel
def _row_of_total(probabilities: SourceProbabilities, source: int, cache: int) -> int:
    return source * len(probabilities.caches) + cache


@kernel
def _total(probabilities: SourceProbabilities, source: int, cache: int) -> float:
    return probabilities.totals[_row_of_total(probabilities, source, cache)]


@kernel
def assigned(probabilities: SourceProbabilities, cell: int) -> tuple[float, float]:
    """The chance that the sources give a cell, and that times what a hit earns.

    A title's files do not compete for one request, since a viewer asks for them all: each counts as the start does.
    """
    chance = value = 0.0
    at = first_probability(probabilities, cell) if probabilities.row_count else NONE
    while at != NONE:
        row = probabilities.rows[at]
        counted = row.chance * max(row.per_start, 1.0)
        chance, value, at = chance + counted, value + counted * row.worth, row.next
    return chance, value


@kernel
def is_for_window(probabilities: SourceProbabilities, cell: int) -> bool:
    at = first_probability(probabilities, cell)
    while at != NONE and not probabilities.rows[at].windowed:
        at = probabilities.rows[at].next
    return at != NONE


@kernel
def foretold(probabilities: SourceProbabilities, cell: int, cache: int, likelihood: float) -> float:
    """The chance that the sources give a request for a cell in this slot. With a `likelihood`, credit them too."""
    chance, at = 0.0, first_probability(probabilities, cell)
    while at != NONE:
        probability = probabilities.rows[at]
        if not probability.early:
            chance += probability.chance
            if likelihood > 0:
                credit_source(probabilities, probability.source, cache, probability.chance / likelihood)
        at = probability.next
    return chance


@kernel
def credit_source(probabilities: SourceProbabilities, source: int, cache: int, share: float) -> None:
    probabilities.sources[source].credit += share
    probabilities.sources[source].belated += _total(probabilities, source, cache) == 0


@kernel
def update_trust(probabilities: SourceProbabilities) -> None:
    """A source is judged only on requests at the caches, and in the slots, that it predicted for."""
    for index, source in enumerate(probabilities.sources):
        chances, trust = source.belated, trust_of(probabilities, index)
        for j in range(len(probabilities.caches) if probabilities.row_count else 0):
            chances += probabilities.caches[j].chances * (_total(probabilities, index, j) > 0)
        if chances:
            rate = chances / (chances + min(RECENT_REQUESTS, source.evidence + FIRST_EVIDENCE))
            source.trust = max(trust + rate * (source.credit / chances - trust), LEAST_TRUST)
            source.evidence += chances
        source.credit = source.belated = 0.0
    for cache in probabilities.caches:
        cache.chances = 0.0
