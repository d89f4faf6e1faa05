"""Rounds a complete draft to whole objects, within capacity and with little churn.

Each cell has a fixed random number u, from its names. Cells are admitted in order of the odds y/(1 − y) over
u/(1 − u), for as long as they fit: Pareto sampling, which holds an object with probability close to y. As u never
changes, a small change of y moves few objects.
"""

import math

import numpy as np

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue
from forecache.core.model.routing import mix
from forecache.core.planning.plan import Plan, begin_draft, is_at_hand, set_share
from forecache.core.planning.ranking import Ranking, entry_at, sort
from forecache.core.planning.shadows import PUBLISHED, ShadowCaches

# A held object keeps its place until another's odds are this many times better.
INCUMBENCY = 3.0


@kernel
def odds(plan: Plan, catalogue: Catalogue, cell: int, share: float) -> float:
    known = catalogue.cells[cell]
    bits = mix(~catalogue.objects[known.object].salt ^ catalogue.caches[known.cache].salt)
    luck = (float(bits >> np.uint64(12)) + 0.5) / 2.0**52
    score = share / (1.0 + 1e-9 - share) * (1.0 - luck) / luck
    return score * INCUMBENCY if plan.cells[cell].share > 0 else score


@kernel
def admit(plan: Plan, ranking: Ranking, shadows: ShadowCaches, catalogue: Catalogue, fill_allowance: float) -> None:
    """Draft the ranked cells anew, best first."""
    sort(ranking)
    begin_draft(plan, True)
    for j in range(len(plan.caches)):
        cache, fills = plan.caches[j], fill_allowance
        cache.load = 0.0
        for place in range(ranking.segments[j].end - 1, ranking.segments[j].start - 1, -1):
            cell = ranking.cells[entry_at(ranking, place)]
            item, filled = catalogue.objects[catalogue.cells[cell].object], 0.0
            if fills < math.inf and plan.cells[cell].share < 1 and not catalogue.cells[cell].pinned:
                filled = 0.0 if is_at_hand(plan, shadows, catalogue, cell, PUBLISHED) else item.size
            if cache.load + item.footprint <= cache.room and filled <= fills:
                cache.load += item.footprint
                fills -= filled
                set_share(plan, cell, 1.0)
