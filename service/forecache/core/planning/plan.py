"""The published plan: drafted as often as predictions come, then adopted once, at a slot's first request.

A `complete` draft lists the whole plan. Any other lists only the changes to the plan that is held.
"""

from forecache.core.engine.blocks import Block, Index, Link, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue
from forecache.core.model.expiry import Expiry
from forecache.core.planning.shadows import PUBLISHED, ShadowCaches, is_queued, set_planned, set_room
from forecache.core.scoring.ledger import Ledger

# Shares this close to 0 or 1 are rounding noise.
NOISE = 1e-10


class Plan(Block):
    draft = Table("cell", count="draft_count", cell="i4", share="f8")
    # The adopted plan: its cells, and every cell's share.
    held = Table("cell", Index("cell", "cells.held_at"), count="held_count")
    cells = Table("cell", share="f8", drafted_at="i4", held_at="i4")
    # The draft's `load` must fit its `room`, beside its `reactive` share. `reactive_share` is as configured, or
    # negative for "auto". `last_object` is that of the latest request through the cache, plus 1.
    caches = Table("cache", room="f8", load="f8", reactive="f8", reactive_share="f8", last_object=Link("object", "i8"))
    trimming = Table("cache", scratch=True, partial="f8", weight="f8", cut="f8")
    draft_count: int
    held_count: int
    complete: bool
    whole: bool
    rebuilt = ("draft",)


@kernel
def begin_draft(plan: Plan, complete: bool) -> None:
    plan.draft_count, plan.complete = 0, complete


@kernel
def is_drafted(plan: Plan, cell: int) -> bool:
    at = plan.cells[cell].drafted_at
    return at < plan.draft_count and plan.draft[at].cell == cell


@kernel
def set_share(plan: Plan, cell: int, share: float) -> None:
    if not is_drafted(plan, cell):
        if plan.complete and share <= NOISE:
            return
        plan.draft[plan.draft_count].cell, plan.cells[cell].drafted_at = cell, plan.draft_count
        plan.draft_count += 1
    if share <= NOISE:
        share = 0.0
    plan.draft[plan.cells[cell].drafted_at].share = share if share < 1.0 - NOISE else 1.0


@kernel
def drafted_share(plan: Plan, cell: int) -> float:
    if is_drafted(plan, cell):
        return plan.draft[plan.cells[cell].drafted_at].share
    return 0.0 if plan.complete else plan.cells[cell].share


@kernel
def is_held(plan: Plan, shadows: ShadowCaches, cell: int) -> bool:
    """By the plan, or by the reactive share."""
    return plan.cells[cell].share > 0 or is_queued(shadows, cell, PUBLISHED)


@kernel
def is_at_hand(plan: Plan, shadows: ShadowCaches, catalogue: Catalogue, cell: int, shadow: int) -> bool:
    """Whether a cache has the object already, so that adding it to the plan fetches nothing."""
    known = catalogue.cells[cell]
    return plan.caches[known.cache].last_object == known.object + 1 or is_queued(shadows, cell, shadow)


@kernel
def adopt(plan: Plan, shadows: ShadowCaches, catalogue: Catalogue, ledger: Ledger, expiry: Expiry, now: float) -> None:
    """Make the draft the plan that is held, and count what it adds as prefetched."""
    if plan.complete:
        for at in range(plan.held_count - 1, -1, -1):
            if not is_drafted(plan, plan.held[at]):
                _hold(plan, shadows, catalogue, plan.held[at], 0.0)
    for row in plan.draft[: plan.draft_count]:
        added, cell = row.share - plan.cells[row.cell].share, catalogue.cells[row.cell]
        if added > 0 and not is_at_hand(plan, shadows, catalogue, row.cell, PUBLISHED):
            ledger.open_caches[cell.cache].prefetches += added
            ledger.open_caches[cell.cache].prefetch_bytes += added * catalogue.objects[cell.object].size
            if plan.cells[row.cell].share == 0:
                expiry.cells[row.cell].fetched = now
        _hold(plan, shadows, catalogue, row.cell, row.share)
    for j in range(len(plan.caches)):
        set_room(shadows, j, PUBLISHED, plan.caches[j].reactive)
    begin_draft(plan, False)


@kernel
def _hold(plan: Plan, shadows: ShadowCaches, catalogue: Catalogue, cell: int, share: float) -> None:
    known = plan.cells[cell]
    if known.share == 0 and share > 0:
        plan.held[plan.held_count], known.held_at = cell, plan.held_count
        plan.held_count += 1
    elif known.share > 0 and share == 0:
        plan.held_count -= 1
        plan.held[known.held_at] = plan.held[plan.held_count]
        plan.cells[plan.held[known.held_at]].held_at = known.held_at
    known.share = share
    set_planned(shadows, catalogue, cell, PUBLISHED, plan.whole and share > 0)
