"""Makes a complete draft of fractional shares fit the caches, and the limit on fills."""

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue
from forecache.core.planning.plan import Plan, is_drafted, set_share

# Cuts almost always make a draft fit within a few attempts. Failing that, shares are scaled; at the last, pins too.
ATTEMPTS = 64
SCALING_FROM = 48
PINS_YIELD_FROM = 60


@kernel
def limit_fills(plan: Plan, catalogue: Catalogue, allowance: float) -> None:
    """Move each cache only as far toward the draft as its allowance of bytes goes."""
    for trim in plan.trimming:
        trim.weight = 0.0
    for row in plan.draft[: plan.draft_count]:
        cell = catalogue.cells[row.cell]
        if not cell.pinned:
            added = max(row.share - plan.cells[row.cell].share, 0.0)
            plan.trimming[cell.cache].weight += added * catalogue.objects[cell.object].size
    for held in plan.held[: plan.held_count]:
        if not is_drafted(plan, held):
            # A complete draft takes no row for a share of 0, and this cell needs one to be moved only part of the way.
            set_share(plan, held, 1.0)
            plan.draft[plan.draft_count - 1].share = 0.0
    for row in plan.draft[: plan.draft_count]:
        cell, before = catalogue.cells[row.cell], plan.cells[row.cell].share
        wanted = plan.trimming[cell.cache].weight
        if wanted > allowance and not cell.pinned:
            row.share = before + (row.share - before) * allowance / wanted * (1 - 1e-12)


@kernel
def trim_draft(plan: Plan, catalogue: Catalogue) -> None:
    """Make the draft fit each cache's `room` exactly, whatever rounding or an iteration limit left over.

    It is a projection: shares give way in proportion to their footprint, and whole objects only if they must.
    """
    for attempt in range(ATTEMPTS):
        if _measure(plan, catalogue):
            break
        for row in plan.draft[: plan.draft_count]:
            cell = catalogue.cells[row.cell]
            cache, trim = plan.caches[cell.cache], plan.trimming[cell.cache]
            excess = cache.load - cache.room
            movable = attempt >= PINS_YIELD_FROM or not cell.pinned
            if excess > 0 and movable and (row.share < 1 or trim.partial < excess):
                if attempt < SCALING_FROM:
                    row.share = max(row.share - trim.cut * catalogue.objects[cell.object].footprint, 0.0)
                else:
                    row.share *= cache.room / cache.load * (1.0 - 1e-12)


@kernel
def _measure(plan: Plan, catalogue: Catalogue) -> bool:
    """Weigh each cache, and find the cut that would make it fit. True if they all do."""
    for j in range(len(plan.caches)):
        plan.caches[j].load = plan.trimming[j].partial = plan.trimming[j].weight = plan.trimming[j].cut = 0.0
    for row in plan.draft[: plan.draft_count]:
        cell = catalogue.cells[row.cell]
        footprint, trim = catalogue.objects[cell.object].footprint, plan.trimming[cell.cache]
        plan.caches[cell.cache].load += footprint * row.share
        if cell.pinned:
            continue
        if row.share == 1:
            trim.cut += footprint * footprint
        elif row.share > 0:
            trim.partial += footprint * row.share
            trim.weight += footprint * footprint
    fits = True
    for j in range(len(plan.caches)):
        cache, trim = plan.caches[j], plan.trimming[j]
        excess = cache.load - cache.room
        if excess > 0:
            fits = False
            weight = trim.weight + (trim.cut if trim.partial < excess else 0.0)
            trim.cut = (excess + 1e-14 * cache.load) / weight
    return fits
