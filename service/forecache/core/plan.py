"""The published plan: drafted as often as predictions come, then adopted once, at a slot's first request."""

from forecache.core.blocks import Block, Table
from forecache.core.catalogue import Catalogue
from forecache.core.jit import kernel
from forecache.core.ledger import Ledger

# Shares this close to 0 or 1 are rounding noise.
NOISE = 1e-10


class Plan(Block):
    draft = Table("cell", count="draft_count", cell="i4", share="f8")
    # The adopted plan: its cells, and every cell's share.
    held = Table("cell", "i4", count="held_count")
    cells = Table("cell", share="f8", drafted_at="i4")
    # `last_object` is that of the latest request through the cache, plus 1.
    caches = Table("cache", room="f8", load="f8", last_object="i8")
    trimming = Table("cache", scratch=True, partial="f8", weight="f8", cut="f8")
    draft_count: int
    held_count: int


@kernel
def add_to_draft(plan: Plan, cell: int, share: float) -> None:
    if share > NOISE:
        row = plan.draft[plan.draft_count]
        row.cell, row.share = cell, share if share < 1.0 - NOISE else 1.0
        plan.cells[cell].drafted_at = plan.draft_count
        plan.draft_count += 1


@kernel
def drafted_share(plan: Plan, cell: int) -> float:
    at = plan.cells[cell].drafted_at
    return plan.draft[at].share if at < plan.draft_count and plan.draft[at].cell == cell else 0.0


@kernel
def trim_draft(plan: Plan, catalogue: Catalogue) -> None:
    """Make the draft fit each cache's `room` exactly, whatever rounding or an iteration limit left over.

    It is a projection: shares give way in proportion to their bulk, and whole objects only if they must.
    """
    for attempt in range(64):
        if _measure(plan, catalogue):
            break
        for row in plan.draft[: plan.draft_count]:
            cell = catalogue.cells[row.cell]
            cache, trim = plan.caches[cell.cache], plan.trimming[cell.cache]
            excess = cache.load - cache.room
            if excess > 0 and (row.share < 1 or trim.partial < excess):
                if attempt < 48:
                    row.share = max(row.share - trim.cut * catalogue.objects[cell.object].bulk, 0.0)
                else:
                    row.share *= cache.room / cache.load * (1.0 - 1e-12)
    drafted, plan.draft_count = plan.draft_count, 0
    for row in plan.draft[:drafted]:
        if row.share > 0:
            plan.cells[row.cell].drafted_at = plan.draft_count
            plan.draft[plan.draft_count] = row
            plan.draft_count += 1


@kernel
def _measure(plan: Plan, catalogue: Catalogue) -> bool:
    """Weigh each cache, and find the cut that would make it fit. True if they all do."""
    for j in range(len(plan.caches)):
        plan.caches[j].load = plan.trimming[j].partial = plan.trimming[j].weight = plan.trimming[j].cut = 0.0
    for row in plan.draft[: plan.draft_count]:
        cell = catalogue.cells[row.cell]
        bulk, trim = catalogue.objects[cell.object].bulk, plan.trimming[cell.cache]
        plan.caches[cell.cache].load += bulk * row.share
        if row.share == 1:
            trim.cut += bulk * bulk
        elif row.share > 0:
            trim.partial += bulk * row.share
            trim.weight += bulk * bulk
    fits = True
    for j in range(len(plan.caches)):
        cache, trim = plan.caches[j], plan.trimming[j]
        excess = cache.load - cache.room
        if excess > 0:
            fits = False
            weight = trim.weight + (trim.cut if trim.partial < excess else 0.0)
            trim.cut = (excess + 1e-14 * cache.load) / weight
    return fits


@kernel
def adopt(plan: Plan, catalogue: Catalogue, ledger: Ledger) -> None:
    """Make the draft the plan that is held, and count what it adds as prefetched."""
    for cell in plan.held[: plan.held_count]:
        if drafted_share(plan, cell) == 0:
            plan.cells[cell].share = 0.0
    for k in range(plan.draft_count):
        row = plan.draft[k]
        added = row.share - plan.cells[row.cell].share
        plan.held[k], plan.cells[row.cell].share = row.cell, row.share
        cell = catalogue.cells[row.cell]
        if added > 0 and plan.caches[cell.cache].last_object != cell.object + 1:
            ledger.open_caches[cell.cache].prefetches += added
            ledger.open_caches[cell.cache].prefetch_bytes += added * catalogue.objects[cell.object].size
    plan.held_count = plan.draft_count
