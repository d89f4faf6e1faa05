"""`auto` with fractional placement: a mixture of its own proposal and `obc`'s, which keeps the bound of Theorem 3."""

from __future__ import annotations

from typing import TYPE_CHECKING

from forecache.core.engine.jit import entry, kernel
from forecache.core.planning.plan import drafted_share, is_drafted, set_share
from forecache.core.planning.shadows import is_planned
from forecache.core.policies.auto import whole
from forecache.core.policies.auto.forecasting import EXPERT_SHADOW
from forecache.core.policies.paper import obc, weights, xc
from forecache.core.policies.paper.projection.tracker import cell_share

if TYPE_CHECKING:
    from forecache.core.state import State

CAUTIOUS, OWN = 0, 1

judge_source, learn, regret_bound = whole.judge_source, xc.learn, xc.regret_bound


@entry
def propose(state: State) -> None:
    for cache in state.learner.tracker.ascent.caches:
        cache.floor = 0.0
    obc.follow_leader(state)
    whole.propose(state)
    weights.set_presence(state.weights, OWN, True)
    weights.weigh(state.weights)


@entry
def load(state: State, cache: int) -> float:
    return _blend(state, state.learner.tracker.ascent.caches[cache].load, state.auto.moves.caches[cache].load)


@entry
def share(state: State, cell: int) -> float:
    return _blend(state, cell_share(state.learner.tracker, state.catalogue, cell), _own_share(state, cell))


@entry
def write_draft(state: State) -> None:
    xc.write_active_set(state)
    for resident in state.shadows.rows[1 : state.shadows.last_row + 1]:
        if resident.planned:
            set_share(state.plan, resident.cell, state.policy.share(resident.cell))
    for move in state.auto.moves.draft[: state.auto.moves.draft_count]:
        set_share(state.plan, move.cell, state.policy.share(move.cell))


@entry
def observe(state: State, value: float) -> None:
    xc.credit_cautious(state, value)
    for option in state.route.options[: state.route.count]:
        option.held = _own_share(state, option.cell)
    xc.credit(state, OWN, value)


@kernel
def _own_share(state: State, cell: int) -> float:
    moves = state.auto.moves
    return (
        drafted_share(moves, cell) if is_drafted(moves, cell) else 1.0 * is_planned(state.shadows, cell, EXPERT_SHADOW)
    )


@kernel
def _blend(state: State, cautious: float, own: float) -> float:
    return state.weights.experts[CAUTIOUS].weight * cautious + state.weights.experts[OWN].weight * own
