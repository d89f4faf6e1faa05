"""From a policy's proposal to a plan that can be published."""

from forecache.core.budgets.storage import affordable, open_slot
from forecache.core.jit import kernel
from forecache.core.ledger import restart_regret
from forecache.core.plan import add_to_draft, adopt, trim_draft
from forecache.core.policies import dispatch
from forecache.core.predictions import add_hints, gather
from forecache.core.sizes import apply_size
from forecache.core.state import State
from forecache.core.utilities import update_links


@kernel
def draft(state: State) -> None:
    """Put in force all that was waiting for a slot with no request, and plan that slot."""
    sizes, predictions = state.sizes, state.predictions
    for item in sizes.waiting[: sizes.waiting_count]:
        if apply_size(sizes, state.catalogue, item):
            dispatch.resize(state, item)
            restart_regret(state.ledger, state.slot)
    sizes.waiting_count = 0
    update_links(state.utilities, state.catalogue)
    open_slot(state.storage, state.slot, state.clock)

    dispatch.retract(state)
    gather(predictions, state.slot)
    state.sheet.line_count = 0
    for source in range(len(predictions.sources) if predictions.speakers else 0):
        add_hints(state.sheet, predictions, source, 1.0 / predictions.speakers, state.catalogue, state.utilities)
    dispatch.propose(state)
    for cache in state.storage.caches:
        cache.leased = cache.intended
    if state.publishes:
        state.plan.draft_count = 0
        dispatch.write_draft(state)
        _finish(state)


@kernel
def amend(state: State) -> None:
    """After a new configuration, a plan that is already fixed stays as it is, as far as it still fits."""
    gather(state.predictions, state.slot)
    dispatch.propose(state)
    plan = state.plan
    plan.draft_count = 0
    for cell in plan.held[: plan.held_count]:
        add_to_draft(plan, cell, plan.cells[cell].share)
    _finish(state)
    adopt(plan, state.catalogue, state.ledger)


@kernel
def _finish(state: State) -> None:
    plan, storage = state.plan, state.storage
    for j in range(len(plan.caches)):
        plan.caches[j].room = state.catalogue.caches[j].capacity
    for _ in range(2):
        trim_draft(plan, state.catalogue)
        for j in range(len(plan.caches)):
            storage.caches[j].leased = plan.caches[j].load
        share = affordable(storage)
        if share == 1:
            break
        for j in range(len(plan.caches)):
            if storage.caches[j].price > 0:
                plan.caches[j].room = plan.caches[j].load * share
    state.revision += 1
