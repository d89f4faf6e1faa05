"""The projection's part in each stage of a slot: under the paper's policies, and for `auto`'s cautious expert."""

from forecache.core.engine.jit import entry
from forecache.core.model.sizes import typical_footprint
from forecache.core.policies.paper.obc import enqueue_gradient
from forecache.core.policies.paper.projection import tracker
from forecache.core.state import State


@entry
def retract(state: State) -> None:
    enqueue_gradient(state.learner.tracker, state.catalogue, state.slot_gradient)


@entry
def sync(state: State) -> None:
    for item in range(state.catalogue.object_count):
        tracker.sync(state.learner.tracker, state.catalogue, item)


@entry
def touch(state: State, item: int) -> None:
    if state.catalogue.objects[item].footprint > 0:
        tracker.enqueue(state.learner.tracker, item)


@entry
def project(state: State) -> None:
    learned = state.learner.tracker
    for j in range(len(state.catalogue.caches)):
        learned.ascent.caches[j].capacity = max(state.plan.caches[j].room, state.controls.caches[j].pinned_footprint)
    tracker.settle(learned, state.catalogue, state.slot_gradient, typical_footprint(state.sizes))


@entry
def carried(state: State, path: int, held: float) -> float:
    learned = state.learner.tracker
    whole = tracker.cell_share(learned, state.catalogue, state.catalogue.paths[path].cell)
    return min(tracker.path_share(learned, path, whole), held)
