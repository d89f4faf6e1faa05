"""The open slot's sparse vectors: what was predicted for it, and what has been asked in it so far."""

from typing import Any

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE


class SlotGradient(Block):
    # `gradient` is cₜ and `hint` is c̃ₜ. `gain` is what a whole copy would earn: cₜ before any steering.
    terms = Table(
        "path", count="term_count", path=Index("path", "term_of"), gradient="f8", hint="f8", gain="f8", requests="f8"
    )
    # `time` is that of the latest request, and infinite for one that has none. `unassigned` is the requests that
    # the source being graded, the `graded_source`, has not yet been credited with.
    demands = Table(
        "pair",
        count="demand_count",
        pair=Index("pair", "demand_of"),
        requests="f8",
        worth="f8",
        graded_source="i4",
        unassigned="f8",
        time="f8",
    )
    # A mark counts only if the row that it names points back, so emptying the slot's gradient clears nothing.
    term_of = Table("path", "i4")
    demand_of = Table("pair", "i4")
    term_count: int
    demand_count: int


@kernel
def has_term(slot_gradient: SlotGradient, path: int) -> bool:
    return (
        slot_gradient.term_of[path] < slot_gradient.term_count
        and slot_gradient.terms[slot_gradient.term_of[path]].path == path
    )


@kernel
def term(slot_gradient: SlotGradient, path: int) -> Any:
    if not has_term(slot_gradient, path):
        fresh = slot_gradient.terms[slot_gradient.term_count]
        fresh.path, fresh.gradient, fresh.hint, fresh.gain, fresh.requests = path, 0.0, 0.0, 0.0, 0.0
        slot_gradient.term_of[path] = slot_gradient.term_count
        slot_gradient.term_count += 1
    return slot_gradient.terms[slot_gradient.term_of[path]]


@kernel
def hint_at(slot_gradient: SlotGradient, path: int) -> float:
    return slot_gradient.terms[slot_gradient.term_of[path]].hint if has_term(slot_gradient, path) else 0.0


@kernel
def has_demand(slot_gradient: SlotGradient, pair: int) -> bool:
    return (
        slot_gradient.demand_of[pair] < slot_gradient.demand_count
        and slot_gradient.demands[slot_gradient.demand_of[pair]].pair == pair
    )


@kernel
def demand_at(slot_gradient: SlotGradient, pair: int) -> Any:
    if not has_demand(slot_gradient, pair):
        fresh = slot_gradient.demands[slot_gradient.demand_count]
        fresh.pair, fresh.requests, fresh.worth, fresh.graded_source, fresh.time = pair, 0.0, 0.0, NONE, 0.0
        slot_gradient.demand_of[pair] = slot_gradient.demand_count
        slot_gradient.demand_count += 1
    return slot_gradient.demands[slot_gradient.demand_of[pair]]
