"""What the step asks of a policy. `oec` is `obc` with a floor under each cache's price (equation 20)."""

from forecache.core.budgets.storage import shadow_price
from forecache.core.jit import kernel
from forecache.core.plan import add_to_draft, drafted_share
from forecache.core.policies import obc, ogd, weights, xc
from forecache.core.projection import tracker
from forecache.core.routing import choose, utility_taken
from forecache.core.sizes import typical_bulk
from forecache.core.state import OGD, XC, State


@kernel
def retract(state: State) -> None:
    """The sheet's hints are about to be replaced."""
    obc.enqueue_sheet(state.learner.tracker, state.catalogue, state.sheet)


@kernel
def sync(state: State) -> None:
    """Bring every lazily kept number up to date, so that Python can read the tables as they are."""
    for item in range(state.catalogue.object_count):
        tracker.sync(state.learner.tracker, state.catalogue, item)


@kernel
def resize(state: State, item: int) -> None:
    tracker.enqueue(state.learner.tracker, item)


@kernel
def propose(state: State) -> None:
    """Compute the open slot's plan, and leave each cache's load in the storage account."""
    learned, catalogue, storage = state.learner.tracker, state.catalogue, state.storage
    typical, width = typical_bulk(state.sizes), len(catalogue.caches)
    if state.policy != OGD:
        for j in range(width):
            learned.ascent.caches[j].floor = storage.caches[j].dues + shadow_price(storage, j)
        obc.rescale(state.learner, catalogue, state.sheet)
    tracker.settle(learned, catalogue, state.sheet, typical)
    if state.policy == XC:
        xc.propose(
            state.proposals, state.weights, learned, catalogue, state.predictions, state.utilities, typical, state.slot
        )
    for j in range(width):
        mixed = state.policy == XC
        load = xc.mixed_load(state.proposals, state.weights, j, width) if mixed else learned.ascent.caches[j].load
        storage.caches[j].intended = load


@kernel
def share(state: State, cell: int) -> float:
    if state.policy == XC:
        return xc.mixed_share(state.proposals, state.weights, state.learner.tracker, state.catalogue, cell)
    return tracker.cell_share(state.learner.tracker, state.catalogue, cell)


@kernel
def carried(state: State, path: int, held: float) -> float:
    """The learner's own z on a path, as far as the plan holds it."""
    learned = state.learner.tracker
    whole = tracker.cell_share(learned, state.catalogue, state.catalogue.paths[path].cell)
    return min(tracker.path_share(learned, path, whole), held)


@kernel
def write_draft(state: State) -> None:
    seats = state.learner.tracker.seats
    for stretch in seats.stretches:
        for seat in range(stretch.start, stretch.end):
            cell = seats.cell[seat]
            add_to_draft(state.plan, cell, share(state, cell) if state.policy == XC else seats.share[seat])
    for row in state.proposals.shares[: state.proposals.share_count if state.policy == XC else 0]:
        if drafted_share(state.plan, row.cell) == 0:
            add_to_draft(state.plan, row.cell, share(state, row.cell))


@kernel
def observe(state: State, value: float) -> None:
    """See a request, whose options are in `state.route`. They may be overwritten."""
    if state.policy != XC:
        return
    route, cautious = state.route, 0.0
    for expert in range(len(state.weights.experts)):
        earned = cautious
        if expert == 0 or state.proposals.experts[expert].speaks:
            for option in route.options[: route.count]:
                option.held = xc.proposed_share(
                    state.proposals, state.learner.tracker, state.catalogue, expert, option.cell
                )
            choose(route, state.catalogue)
            earned = value * utility_taken(route)
        cautious = cautious if expert else earned
        state.weights.experts[expert].earned += earned


@kernel
def learn(state: State) -> None:
    learner, catalogue = state.learner, state.catalogue
    sigma = obc.sigma(learner, catalogue, typical_bulk(state.sizes))
    if state.policy == OGD:
        ogd.learn(state.descent, learner.tracker, catalogue, state.sheet, state.storage, sigma, state.slot)
    else:
        obc.learn(learner, catalogue, state.sheet, sigma)
    if state.policy == XC:
        weights.update(state.weights, state.ledger.epoch, state.slot >= state.ledger.since_slot)
