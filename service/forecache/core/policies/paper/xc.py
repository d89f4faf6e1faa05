"""Experts caching: the plan is a weighted mean of proposals (equations 24 and 25).

The cautious expert is `obc` with no predictions. Each source proposes, among the maximisers of its own
prediction, the one nearest to the cautious expert's plan; with no prediction, that plan itself.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import NONE, Catalogue, is_cut
from forecache.core.model.predictions import SILENT_SLOTS, add_hints
from forecache.core.model.routing import choose, utility_taken
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.plan import is_drafted, set_share
from forecache.core.policies.paper import obc
from forecache.core.policies.paper.obc import FAR
from forecache.core.policies.paper.projection.active_set import find_member
from forecache.core.policies.paper.projection.perturbation import Perturbation, project_perturbed, shrunk
from forecache.core.policies.paper.projection.tracker import Tracker, cell_share
from forecache.core.policies.paper.weights import set_presence, update, weigh
from forecache.core.scoring.bounds import leader_bound

if TYPE_CHECKING:
    from forecache.core.state import State


class Tables(Block):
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


priority = obc.priority


def configure(state: State) -> None:
    state.weights.by_source = True


def judge_source(state: State, source: int) -> dict[str, Any]:
    expert = state.weights.experts[source + 1]
    return {"weight": float(expert["weight"]), "utility": float(expert["total"])}


def regret_bound(state: State) -> float:
    """Theorem 3 gives the first; the second is the loss itself, in case sources that came and went made it more."""
    weights, ledger = state.weights, state.ledger
    cautious = weights.cautious_utility if weights.epoch == ledger.epoch else 0.0
    return leader_bound(state) + max(2 * math.sqrt(weights.error), cautious - ledger.utility)


@entry
def propose(state: State) -> None:
    obc.propose(state)
    proposals: Tables = state.policy.xc
    weights, tracker, catalogue = state.weights, state.learner.tracker, state.catalogue
    predictions, slot = state.predictions, state.slot
    perturbation, width, proposals.share_count = proposals.perturbation, len(catalogue.caches), 0
    for expert in range(len(predictions.sources) + 1):
        peak = 0.0
        if expert:
            source, row = predictions.sources[expert - 1], proposals.experts[expert]
            stays = weights.experts[expert].present and row.joined < slot and slot - source.last_slot <= SILENT_SLOTS
            row.joined = row.joined if stays else slot
            set_presence(weights, expert, stays or source.first_row != NONE)
            perturbation.push.term_count = 0
            add_hints(perturbation.push, predictions, expert - 1, 1.0, catalogue, state.utilities)
            for written in perturbation.push.terms[: perturbation.push.term_count]:
                peak = max(peak, written.hint)
        proposals.experts[expert].predicts = peak > 0
        if peak > 0:
            project_perturbed(perturbation, tracker, catalogue, FAR / peak, typical_footprint(state.sizes))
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
def first_share(proposals: Tables, cell: int) -> int:
    at = proposals.first_share[cell]
    return at if at < proposals.share_count and proposals.shares[at].cell == cell else NONE


@kernel
def proposed_share(proposals: Tables, tracker: Tracker, catalogue: Catalogue, expert: int, cell: int) -> float:
    at = first_share(proposals, cell)
    while at != NONE:
        if proposals.shares[at].expert == expert:
            return proposals.shares[at].share
        at = proposals.shares[at].next
    cache = catalogue.cells[cell].cache
    member = find_member(tracker.active_set, cell, cache)
    price = proposals.caches[expert * len(catalogue.caches) + cache].price
    return 0.0 if member == NONE else shrunk(tracker, catalogue, member, price)[0]


@entry
def share(state: State, cell: int) -> float:
    experts, mixed = state.weights.experts, 0.0
    for expert in range(len(experts)):
        if experts[expert].weight > 0:
            proposed = proposed_share(state.policy.xc, state.learner.tracker, state.catalogue, expert, cell)
            mixed += experts[expert].weight * proposed
    return mixed


@entry
def load(state: State, cache: int) -> float:
    experts, width, mixed = state.weights.experts, len(state.plan.caches), 0.0
    for expert in range(len(experts)):
        mixed += experts[expert].weight * state.policy.xc.caches[expert * width + cache].load
    return mixed


@entry
def write_draft(state: State) -> None:
    write_active_set(state)
    for row in state.policy.xc.shares[: state.policy.xc.share_count]:
        if not is_drafted(state.plan, row.cell):
            set_share(state.plan, row.cell, state.policy.share(row.cell))


@kernel
def write_active_set(state: State) -> None:
    """Draft the mixed share of each cell that the cautious expert may hold."""
    active_set = state.learner.tracker.active_set
    for segment in active_set.segments:
        for cell in active_set.cell[segment.start : segment.end]:
            set_share(state.plan, cell, state.policy.share(cell))


@entry
def observe(state: State, value: float) -> None:
    """Credit each expert with what its own proposal would have earned. A silent source proposes the cautious plan."""
    proposals: Tables = state.policy.xc
    cautious = credit_cautious(state, value)
    for expert in range(1, len(state.weights.experts)):
        if proposals.experts[expert].predicts:
            for option in state.route.options[: state.route.count]:
                option.held = proposed_share(proposals, state.learner.tracker, state.catalogue, expert, option.cell)
            credit(state, expert, value)
        else:
            state.weights.experts[expert].earned += cautious


@kernel
def credit_cautious(state: State, value: float) -> float:
    for option in state.route.options[: state.route.count]:
        option.held = cell_share(state.learner.tracker, state.catalogue, option.cell)
    return credit(state, 0, value)


@kernel
def credit(state: State, expert: int, value: float) -> float:
    """Give an expert what the request earns from the shares in its options, and return that."""
    route = state.route
    for k in range(route.count):
        route.options[k].open = not is_cut(state.catalogue, route.first_link + k)
    choose(route, state.catalogue)
    earned = value * utility_taken(route)
    state.weights.experts[expert].earned += earned
    return earned


@entry
def learn(state: State) -> None:
    obc.learn(state)
    update(state.weights, state.ledger.epoch, state.slot >= state.ledger.since_slot)
