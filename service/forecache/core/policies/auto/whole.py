"""`auto` with whole objects: it drafts the changes to the plan itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from forecache.core.engine.jit import entry
from forecache.core.planning.plan import begin_draft
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.planning.stages import FIXED
from forecache.core.policies.auto.candidates import density_of, value_of
from forecache.core.policies.auto.forecasting import EXPERT_SHADOW
from forecache.core.policies.auto.placement import place
from forecache.core.policies.auto.probabilities import FIRST_TRUST

if TYPE_CHECKING:
    from forecache.core.state import State


@entry
def propose(state: State) -> None:
    """Draft the changes: to the plan itself if it is of whole objects, else to the expert's shadow."""
    auto, plan = state.auto, state.plan
    moves, shadow = (plan, PUBLISHED) if plan.whole else (auto.moves, EXPERT_SHADOW)
    begin_draft(moves, False)
    for j in range(len(auto.caches)):
        room = min(plan.caches[j].room, auto.caches[j].room)
        moves.caches[j].load, auto.caches[j].next_cursor = place(state, moves, j, shadow, room, True)
        if plan.caches[j].reactive_share < 0 and state.stage != FIXED and not state.controls.frozen:
            # What the plan leaves empty, the LRU may as well use.
            plan.caches[j].reactive += max(room - plan.caches[j].load, 0.0)


@entry
def load(state: State, cache: int) -> float:
    return state.plan.caches[cache].load


@entry
def priority(state: State, cell: int, share: float, keeping: bool) -> float:
    return density_of(state, cell, value_of(state, cell))


def judge_source(state: State, source: int) -> dict[str, Any]:
    learned = state.auto.probabilities.sources[source]
    found: dict[str, Any] = {"weight": float(learned["trust"]) if learned["evidence"] else FIRST_TRUST}
    lasting = state.auto.up_next.sources[source]
    if tried := lasting["trials"].nonzero()[0].tolist():
        found["chance_by_rank"] = lasting["chances"][: tried[-1] + 1].tolist()
        found |= {"hits": float(lasting["hits"]), "fetch_bytes": float(lasting["fetch_bytes"])}
    return found
