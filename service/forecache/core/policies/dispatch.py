"""What the step asks of a policy. `oec` is `obc` with a floor under each cache's price (equation 20)."""

from forecache.core.budgets.storage import shadow_price
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import is_cut
from forecache.core.model.routing import choose, utility_taken
from forecache.core.model.sizes import typical_footprint
from forecache.core.planning.plan import is_drafted, set_share
from forecache.core.policies.auto import policy as auto
from forecache.core.policies.paper import obc, ogd, weights, xc
from forecache.core.policies.paper.projection import tracker
from forecache.core.state import AUTO, BASELINE, OGD, XC, State


@kernel
def retract(state: State) -> None:
    """The gradient's hints are about to be replaced."""
    if state.projects:
        obc.enqueue_gradient(state.learner.tracker, state.catalogue, state.slot_gradient)


@kernel
def sync(state: State) -> None:
    """Bring every lazily kept number up to date, so that Python can read the tables as they are."""
    if state.projects:
        for item in range(state.catalogue.object_count):
            tracker.sync(state.learner.tracker, state.catalogue, item)


@kernel
def touch(state: State, item: int) -> None:
    """An object's footprint, or what it is allowed, has changed."""
    if state.projects and state.catalogue.objects[item].footprint > 0:
        tracker.enqueue(state.learner.tracker, item)


@kernel
def propose(state: State) -> None:
    """Compute the open slot's plan, and leave what each cache would use in the storage account."""
    if state.projects:
        _project(state)
    if state.policy == AUTO:
        auto.propose(state)
        if state.projects:
            weights.set_presence(state.weights, 1, True)
            weights.weigh(state.weights)
    for j in range(len(state.plan.caches)):
        state.storage.caches[j].intended = _load(state, j) + state.plan.caches[j].reactive


@kernel
def _load(state: State, cache: int) -> float:
    if not state.projects:
        return 0.0 if state.policy == BASELINE else state.plan.caches[cache].load
    if state.policy == XC:
        return xc.mixed_load(state.proposals, state.weights, cache, len(state.plan.caches))
    load = state.learner.tracker.ascent.caches[cache].load
    return _blend(state, load, state.auto.moves.caches[cache].load) if state.policy == AUTO else load


@kernel
def _blend(state: State, cautious: float, own: float) -> float:
    return state.weights.experts[0].weight * cautious + state.weights.experts[1].weight * own


@kernel
def _project(state: State) -> None:
    learned, catalogue, storage = state.learner.tracker, state.catalogue, state.storage
    typical, width = typical_footprint(state.sizes), len(catalogue.caches)
    for j in range(width):
        cache = learned.ascent.caches[j]
        cache.capacity = max(state.plan.caches[j].room, state.controls.caches[j].pinned_footprint)
        if state.policy != OGD:
            cache.floor = 0.0 if state.policy == AUTO else storage.caches[j].dual_sum + shadow_price(storage, j)
    if state.policy != OGD:
        obc.rescale(state.learner, catalogue, state.slot_gradient)
    tracker.settle(learned, catalogue, state.slot_gradient, typical)
    if state.policy == XC:
        xc.propose(
            state.proposals, state.weights, learned, catalogue, state.predictions, state.utilities, typical, state.slot
        )


@kernel
def share(state: State, cell: int) -> float:
    if state.policy == XC:
        return xc.mixed_share(state.proposals, state.weights, state.learner.tracker, state.catalogue, cell)
    cautious = tracker.cell_share(state.learner.tracker, state.catalogue, cell)
    return _blend(state, cautious, auto.expert_share(state, cell)) if state.policy == AUTO else cautious


@kernel
def carried(state: State, path: int, held: float) -> float:
    """The learner's own z on a path, as far as the plan holds it."""
    learned = state.learner.tracker
    whole = tracker.cell_share(learned, state.catalogue, state.catalogue.paths[path].cell)
    return min(tracker.path_share(learned, path, whole), held)


@kernel
def write_draft(state: State) -> None:
    active_set = state.learner.tracker.active_set
    for segment in active_set.segments:
        for member in range(segment.start, segment.end):
            cell = active_set.cell[member]
            set_share(state.plan, cell, share(state, cell) if state.policy in (XC, AUTO) else active_set.share[member])
    if state.policy == XC:
        for row in state.proposals.shares[: state.proposals.share_count]:
            if not is_drafted(state.plan, row.cell):
                set_share(state.plan, row.cell, share(state, row.cell))
    if state.policy == AUTO:
        for resident in state.shadows.rows[1 : state.shadows.last_row + 1]:
            if resident.planned:
                set_share(state.plan, resident.cell, share(state, resident.cell))
        for move in state.auto.moves.draft[: state.auto.moves.draft_count]:
            set_share(state.plan, move.cell, share(state, move.cell))


@kernel
def observe(state: State, count: float, worth: float, planned: bool) -> None:
    """See a request, whose options are in `state.route`. They may be overwritten."""
    if state.auto.on:
        auto.observe(state, count, worth, planned)
    if state.policy == XC or (state.policy == AUTO and state.projects):
        _score_experts(state, count * worth)


@kernel
def _score_experts(state: State, value: float) -> None:
    """Credit each expert with what its own proposal would have earned. A silent source proposes the cautious plan."""
    route, learned, catalogue, cautious = state.route, state.learner.tracker, state.catalogue, 0.0
    for expert in range(len(state.weights.experts) if state.policy == XC else 2):
        earned = cautious
        if expert == 0 or state.policy == AUTO or state.proposals.experts[expert].predicts:
            for k in range(route.count):
                option = route.options[k]
                option.open = not is_cut(catalogue, route.first_link + k)
                if expert == 0:
                    option.held = tracker.cell_share(learned, catalogue, option.cell)
                elif state.policy == AUTO:
                    option.held = auto.expert_share(state, option.cell)
                else:
                    option.held = xc.proposed_share(state.proposals, learned, catalogue, expert, option.cell)
            choose(route, catalogue)
            earned = value * utility_taken(route)
        if expert == 0:
            cautious = earned
        state.weights.experts[expert].earned += earned


@kernel
def learn(state: State) -> None:
    if state.auto.on:
        auto.learn(state)
    if not state.projects:
        return
    learner, catalogue = state.learner, state.catalogue
    sigma = obc.sigma(learner, catalogue, typical_footprint(state.sizes))
    if state.policy == OGD:
        ogd.learn(state.descent, learner.tracker, catalogue, state.slot_gradient, state.storage, sigma, state.slot)
    else:
        obc.learn(learner, catalogue, state.slot_gradient, sigma)
    if state.policy in (XC, AUTO):
        weights.update(state.weights, state.ledger.epoch, state.slot >= state.ledger.since_slot)
