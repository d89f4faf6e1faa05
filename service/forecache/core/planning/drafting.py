"""From a policy's proposal to a plan that can be published."""

import math

from forecache.core.baselines import queues
from forecache.core.budgets.storage import affordable, open_slot
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, is_barred
from forecache.core.model.controls import open_controls, place_pin
from forecache.core.model.expiry import is_unstorable
from forecache.core.model.predictions import add_hints, gather, gather_changes
from forecache.core.model.sizes import apply_size
from forecache.core.model.utilities import update_links
from forecache.core.planning import shadows
from forecache.core.planning.plan import adopt, begin_draft, drafted_share, is_drafted, set_share
from forecache.core.planning.ranking import add_entry
from forecache.core.planning.rounding import admit
from forecache.core.planning.stages import FIXED
from forecache.core.planning.timeline import publish
from forecache.core.planning.trimming import limit_fills, trim_draft
from forecache.core.scoring.ledger import restart_regret
from forecache.core.scoring.tiers import fill_from_parents
from forecache.core.state import State

# A reactive share of "auto" leaves up to this much of a cache to what has been announced for a window.
AWAITED_SHARE = 0.5


@kernel
def draft(state: State) -> None:
    """Put in force all that was waiting for a slot with no request, and plan that slot."""
    predictions, plan = state.predictions, state.plan
    _apply_sizes(state)
    update_links(state.utilities, state.catalogue)
    open_slot(state.storage, state.slot, state.clock)
    open_controls(state.controls, state.catalogue, state.clock, state.ledger.epoch)

    state.projection.retract()
    gather_changes(predictions, state.slot, state.clock, state.slot_seconds)
    state.slot_gradient.term_count = 0
    if predictions.active_sources:
        for source in range(len(predictions.sources)):
            add_hints(
                state.slot_gradient,
                predictions,
                source,
                1.0 / predictions.active_sources,
                state.catalogue,
                state.utilities,
            )
    state.forecasting.prepare()
    _divide_caches(state, state.controls.frozen)
    _propose(state)
    if state.controls.frozen:
        _keep_plan(state)
    elif state.publishes and state.projects:
        begin_draft(plan, True)
        state.policy.write_draft()
        for pin in state.controls.pins[: state.controls.pin_count]:
            if state.catalogue.cells[pin].pinned:
                set_share(plan, pin, 1.0)
        _fit(state, False)
    else:
        for cache in state.storage.caches:
            cache.leased = cache.intended
    announce(state)


@kernel
def announce(state: State) -> None:
    """The draft is now the published plan."""
    state.revision += 1
    if state.slot_seconds and state.publishes:
        publish(state.timeline, state.plan, state.shadows, state.clock)
    else:
        state.timeline.started = False


@kernel
def begin_slot(state: State) -> None:
    state.forecasting.begin_slot()
    if state.publishes:
        fill_from_parents(state)
        adopt(state.plan, state.shadows, state.catalogue, state.ledger, state.expiry, _now(state))


@kernel
def amend(state: State) -> None:
    """After a new configuration or a ban, the plan that is held stays as it is, as far as it still can."""
    gather(state.predictions, state.slot, state.clock, state.slot_seconds)
    open_controls(state.controls, state.catalogue, state.clock, state.ledger.epoch)
    state.auto.review_due = True
    state.forecasting.prepare()
    _divide_caches(state, True)
    if state.stage == FIXED:
        _propose(state)
        begin_draft(state.auto.moves, False)
    _keep_plan(state)
    announce(state)
    adopt(state.plan, state.shadows, state.catalogue, state.ledger, state.expiry, _now(state))


@kernel
def _now(state: State) -> float:
    return max(state.clock, state.expiry.now) if state.slot_seconds else state.expiry.now


@kernel
def purge(state: State, cell: int) -> None:
    """The cache has lost its copy: the cell leaves every LRU, and what the plan keeps of it is fetched again."""
    plan, known = state.plan, state.catalogue.cells[cell]
    shadows.evict(state.shadows, state.catalogue, cell)
    queues.remove(state.baseline.queues, state.catalogue, cell)
    state.timeline.cells[cell].warm = False
    if plan.caches[known.cache].last_object == known.object + 1:
        plan.caches[known.cache].last_object = 0
    if not is_barred(state.catalogue, cell):
        kept, tally = min(plan.cells[cell].share, drafted_share(plan, cell)), state.ledger.open_caches[known.cache]
        state.expiry.cells[cell].fetched = _now(state)
        tally.prefetches += kept
        tally.prefetch_bytes += kept * state.catalogue.objects[known.object].size


@kernel
def _propose(state: State) -> None:
    """Leaves what each cache would use in the storage account."""
    state.policy.propose()
    for j in range(len(state.plan.caches)):
        state.storage.caches[j].intended = state.policy.load(j) + state.plan.caches[j].reactive


@kernel
def _apply_sizes(state: State) -> None:
    sizes, catalogue = state.sizes, state.catalogue
    for item in sizes.waiting[: sizes.waiting_count]:
        before = catalogue.objects[item].footprint
        if apply_size(sizes, catalogue, item):
            state.projection.touch(item)
            restart_regret(state.ledger, state.slot)
            resize_copies(state, item, before)
    sizes.waiting_count = 0


@kernel
def resize_copies(state: State, item: int, before: float) -> None:
    """Have every LRU that holds an object follow its footprint, which was `before`."""
    catalogue = state.catalogue
    cell, footprint = catalogue.objects[item].first_cell, catalogue.objects[item].footprint
    while cell != NONE:
        shadows.resize(state.shadows, cell, catalogue.cells[cell].cache, footprint)
        queues.resize(state.baseline.queues, cell, catalogue.cells[cell].cache, footprint - before)
        cell = catalogue.cells[cell].next


@kernel
def _divide_caches(state: State, keeping: bool) -> None:
    """Pins come first, then the reactive share, and the policy has the rest.

    `keeping`, here and below, is whether the plan that is held is to stay, as under a freeze.
    """
    controls, catalogue = state.controls, state.catalogue
    for j in range(len(state.plan.caches)):
        controls.caches[j].pinned_footprint = 0.0
        state.shadows.caches[j].surplus = controls.caches[j].surplus * catalogue.caches[j].capacity
        allotted = state.auto.plans and not keeping
        state.plan.caches[j].room = state.auto.caches[j].room if allotted else catalogue.caches[j].capacity
    for pin in controls.pins[: controls.pin_count]:
        if place_pin(controls, catalogue, pin, state.plan.caches[catalogue.cells[pin].cache].room):
            state.projection.touch(catalogue.cells[pin].object)
            _note_pin_change(state)
    for j in range(len(state.plan.caches)):
        cache = state.plan.caches[j]
        cache.reactive = _reactive_room(state, j, keeping)
        cache.room -= cache.reactive


@kernel
def _reactive_room(state: State, j: int, keeping: bool) -> float:
    cache, held = state.plan.caches[j], state.shadows.caches[j]
    share = cache.reactive_share
    size = state.forecasting.reactive_size(j, cache.room) if share < 0 else share * cache.room
    unpinned = cache.room - state.controls.caches[j].pinned_footprint
    least = min(state.controls.caches[j].least_reactive * cache.room, unpinned) if state.plan.whole else 0.0
    if keeping:
        before = held.room[shadows.PUBLISHED]
        still_fits = state.plan.whole and before + held.planned[shadows.PUBLISHED] <= cache.room
        size = before if still_fits else min(size, before)
        # A new floor waits for the next slot's plan, but under a freeze there is none.
        return max(size, least) if state.controls.frozen else size
    size = min(size, unpinned)
    if cache.reactive_share < 0 and state.auto.plans:
        size = min(size, unpinned - min(state.auto.probabilities.caches[j].awaited, AWAITED_SHARE * unpinned))
    return max(size, least)


@kernel
def _note_pin_change(state: State) -> None:
    """A cell that loses its pin must be ranked, or nothing could displace it."""
    if state.auto.on and not state.auto.reviewing:
        state.auto.review_due = True
        state.forecasting.prepare()


@kernel
def _keep_plan(state: State) -> None:
    plan = state.plan
    begin_draft(plan, True)
    for cell in plan.held[: plan.held_count]:
        if plan.cells[cell].share == 1 or not plan.whole:
            set_share(plan, cell, plan.cells[cell].share)
    _fit(state, True)


@kernel
def _fit(state: State, keeping: bool) -> None:
    """Make a complete draft respect bans, suspensions, capacities, the limit on fills and a hard budget."""
    plan, storage, catalogue = state.plan, state.storage, state.catalogue
    fills = math.inf if keeping else state.controls.fill_allowance
    if fills < math.inf and not plan.whole:
        limit_fills(plan, catalogue, fills)
    if state.controls.ban_count or state.controls.suspended_count or (state.expiry.on and plan.whole):
        for row in plan.draft[: plan.draft_count]:
            if is_barred(catalogue, row.cell) or (plan.whole and _is_unstorable(state, row.cell)):
                row.share = 0.0
    if plan.whole:
        _rank_draft(state, keeping)
        for j in range(len(plan.caches)):
            if storage.obeyed and storage.caches[j].price > 0 and not keeping:
                intended = storage.caches[j].intended - plan.caches[j].reactive
                plan.caches[j].room = min(plan.caches[j].room, intended * (1 + 1e-7))
    # A second pass fits the draft into what a hard budget can pay for.
    for _ in range(2):
        if plan.whole:
            admit(plan, state.ranking, state.shadows, catalogue, fills)
        else:
            trim_draft(plan, catalogue)
        for j in range(len(plan.caches)):
            storage.caches[j].leased = plan.caches[j].load + plan.caches[j].reactive
        share = 1.0 if keeping and not state.controls.frozen else affordable(storage)
        if share == 1:
            break
        for j in range(len(plan.caches)):
            if storage.caches[j].price > 0:
                plan.caches[j].room = plan.caches[j].load * share
                plan.caches[j].reactive *= share


@kernel
def _rank_draft(state: State, keeping: bool) -> None:
    """What is held but no longer wanted comes last, and stays for as long as its room is not needed."""
    plan, catalogue = state.plan, state.catalogue
    state.ranking.count = 0
    for row in plan.draft[: plan.draft_count]:
        if row.share > 0:
            pinned = catalogue.cells[row.cell].pinned
            score = math.inf if pinned else state.policy.priority(row.cell, row.share, keeping)
            add_entry(state.ranking, row.cell, catalogue.cells[row.cell].cache, score)
    if not keeping:
        for cell in plan.held[: plan.held_count]:
            if not is_drafted(plan, cell) and not (is_barred(catalogue, cell) or _is_unstorable(state, cell)):
                add_entry(state.ranking, cell, catalogue.cells[cell].cache, 0.0)


@kernel
def _is_unstorable(state: State, cell: int) -> bool:
    return is_unstorable(state.expiry, state.catalogue.cells[cell].object)
