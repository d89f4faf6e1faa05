"""What the step asks of a policy."""

from forecache.core.jit import kernel
from forecache.core.plan import add_to_draft
from forecache.core.policies import obc
from forecache.core.projection import tracker
from forecache.core.sizes import typical_bulk
from forecache.core.state import State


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
    obc.propose(state.learner, state.catalogue, state.sheet, typical_bulk(state.sizes))


@kernel
def share(state: State, cell: int) -> float:
    return tracker.cell_share(state.learner.tracker, state.catalogue, cell)


@kernel
def write_draft(state: State) -> None:
    seats = state.learner.tracker.seats
    for stretch in seats.stretches:
        for seat in range(stretch.start, stretch.end):
            add_to_draft(state.plan, seats.cell[seat], seats.share[seat])


@kernel
def learn(state: State) -> None:
    obc.learn(state.learner, state.catalogue, state.sheet, typical_bulk(state.sizes))
