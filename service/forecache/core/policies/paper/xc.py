"""Experts caching: the plan is a weighted mean of proposals (equations 24 and 25).

The cautious expert is `obc` with no predictions. Each source proposes, among the maximisers of its own
prediction, the one nearest to the cautious expert's plan; with no prediction, that plan itself.
"""

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue
from forecache.core.model.predictions import SILENT_SLOTS, Predictions, add_hints
from forecache.core.model.utilities import Utilities
from forecache.core.policies.paper.obc import FAR
from forecache.core.policies.paper.projection.active_set import find_member
from forecache.core.policies.paper.projection.perturbation import Perturbation, project_perturbed, shrunk
from forecache.core.policies.paper.projection.tracker import Tracker
from forecache.core.policies.paper.weights import Weights, set_presence, weigh


class Proposals(Block):
    """Source k is expert k + 1. Its proposal is a price for each cache, and shares for what it predicts."""

    perturbation: Perturbation
    # By expert, then by cache.
    caches = Table("expert·cache", price="f8", load="f8")
    # Chained by cell.
    shares = Table("proposal", count="share_count", cell="i4", expert="i4", next="i4", share="f8")
    first_share = Table("cell", "i4")
    # `joined` is the slot in which an expert was first present.
    experts = Table("expert", predicts="?", joined="i8")
    share_count: int
    rebuilt = ("caches", "shares")


@kernel
def propose(
    proposals: Proposals,
    weights: Weights,
    tracker: Tracker,
    catalogue: Catalogue,
    predictions: Predictions,
    utilities: Utilities,
    typical_footprint: float,
    slot: int,
) -> None:
    perturbation, width, proposals.share_count = proposals.perturbation, len(catalogue.caches), 0
    for expert in range(len(predictions.sources) + 1):
        peak = 0.0
        if expert:
            source, row = predictions.sources[expert - 1], proposals.experts[expert]
            stays = weights.experts[expert].present and row.joined < slot and slot - source.last_slot <= SILENT_SLOTS
            row.joined = row.joined if stays else slot
            set_presence(weights, expert, stays or source.first_row != NONE)
            perturbation.push.term_count = 0
            add_hints(perturbation.push, predictions, expert - 1, 1.0, catalogue, utilities)
            for written in perturbation.push.terms[: perturbation.push.term_count]:
                peak = max(peak, written.hint)
        proposals.experts[expert].predicts = peak > 0
        if peak > 0:
            project_perturbed(perturbation, tracker, catalogue, FAR / peak, typical_footprint)
            for result in perturbation.results[: perturbation.result_count]:
                row = proposals.shares[proposals.share_count]
                row.cell, row.expert, row.share = result.cell, expert, result.share
                row.next = first_share(proposals, result.cell)
                proposals.first_share[result.cell] = proposals.share_count
                proposals.share_count += 1
        for j in range(width):
            cache = proposals.caches[expert * width + j]
            cache.price = perturbation.ascent.caches[j].price if peak > 0 else 0.0
            cache.load = perturbation.ascent.caches[j].load if peak > 0 else tracker.ascent.caches[j].load
    weigh(weights)


@kernel
def first_share(proposals: Proposals, cell: int) -> int:
    at = proposals.first_share[cell]
    return at if at < proposals.share_count and proposals.shares[at].cell == cell else NONE


@kernel
def proposed_share(proposals: Proposals, tracker: Tracker, catalogue: Catalogue, expert: int, cell: int) -> float:
    at = first_share(proposals, cell)
    while at != NONE:
        if proposals.shares[at].expert == expert:
            return proposals.shares[at].share
        at = proposals.shares[at].next
    cache = catalogue.cells[cell].cache
    member = find_member(tracker.active_set, cell, cache)
    price = proposals.caches[expert * len(catalogue.caches) + cache].price
    return 0.0 if member == NONE else shrunk(tracker, catalogue, member, price)[0]


@kernel
def mixed_share(proposals: Proposals, weights: Weights, tracker: Tracker, catalogue: Catalogue, cell: int) -> float:
    share = 0.0
    for expert in range(len(weights.experts)):
        if weights.experts[expert].weight > 0:
            share += weights.experts[expert].weight * proposed_share(proposals, tracker, catalogue, expert, cell)
    return share


@kernel
def mixed_load(proposals: Proposals, weights: Weights, cache: int, width: int) -> float:
    load = 0.0
    for expert in range(len(weights.experts)):
        load += weights.experts[expert].weight * proposals.caches[expert * width + cache].load
    return load
