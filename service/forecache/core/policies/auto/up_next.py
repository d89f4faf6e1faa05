"""Judges a prediction over its life: a title on a viewer's list is asked for once, some slots later, if at all.

For each source, it learns the chance of that by rank, and by a file's place in its title. Each prediction of what a
cache lacks is a trial, whether or not it is fetched, so a useless source costs nothing to find out.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, is_barred
from forecache.core.model.sizes import GUESSED, typical_footprint
from forecache.core.planning.plan import drafted_share, is_at_hand
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.policies.auto.probabilities import first_probability
from forecache.core.policies.auto.tables import RANKS

if TYPE_CHECKING:
    from forecache.core.state import State

# Evidence is kept for about so many trials at each rank. With few, a rank's chance is taken to fall as 1 / rank.
RECENT_TRIALS = 2000.0
PRIOR_TRIALS = 30.0
PRIOR_SUCCESSES = 3.0
RECENT_SIZES = 10.0
# A fill of typical size must have this share of the fill cost as its chance, and a small one this share of that.
COST_SHARE = 0.35
LIGHTEST = 0.25
# A new list often replaces the old one just before the request that follows the old one is reported.
GRACE_SECONDS = 2.0


@kernel
def awaited(state: State, cell: int) -> tuple[float, float]:
    """The chance of a request before the cell's predictions end, and its value as `auto` counts that. 0 unless it pays.

    Several viewers' lists add up. A request that comes is expected after half of its prediction's life.
    """
    auto, cache = state.auto, state.catalogue.cells[cell].cache
    at = first_probability(auto.probabilities, cell) if auto.up_next.on else NONE
    chance = value = size = 0.0
    while at != NONE:
        row = auto.probabilities.rows[at]
        if row.life:
            source = auto.up_next.sources[row.source]
            size = max(size, _size(state, cell, source, row.part))
            own = source.chances[row.rank] * source.factors[row.part]
            chance, value = chance + own, value + own * row.worth / max(row.life / 2, 1.0)
        at = row.next
    if not (chance and _pays(state, size, min(chance, 1.0))):
        return 0.0, 0.0
    return min(chance, 1.0), value / max(auto.counts.caches[cache].pace, 1.0)


@kernel
def _pays(state: State, size: float, chance: float) -> bool:
    """Under `bytes` none does, since it saves none."""
    auto = state.auto
    weight = size / (typical_footprint(state.sizes) * max(auto.origin.bytes_per_footprint, 1.0))
    cost = COST_SHARE * auto.fill_cost * max(min(weight, math.sqrt(weight)), LIGHTEST)
    return chance > cost + auto.origin.price * (1.0 - chance) * weight and not state.catalogue.counts_bytes


@kernel
def set_room_aside(state: State) -> None:
    """A reactive share of "auto" gives way to what is awaited."""
    probabilities = state.auto.probabilities
    for at in range(probabilities.row_count if state.auto.up_next.on else 0):
        row = probabilities.rows[at]
        if first_probability(probabilities, row.cell) == at and not row.windowed and awaited(state, row.cell)[0]:
            known = state.catalogue.cells[row.cell]
            probabilities.caches[known.cache].awaited += state.catalogue.objects[known.object].footprint


@kernel
def begin_trials(state: State) -> None:
    """Call this before the draft is adopted."""
    up_next, probabilities = state.auto.up_next, state.auto.probabilities
    grace = math.ceil(GRACE_SECONDS / state.slot_seconds) if state.slot_seconds else 0
    for row in probabilities.rows[: probabilities.row_count]:
        if not row.life:
            continue
        up_next.on, trial = True, up_next.trials[row.cell]
        lacks = state.plan.cells[row.cell].share == 0 and not is_barred(state.catalogue, row.cell)
        lacks = lacks and not is_at_hand(state.plan, state.shadows, state.catalogue, row.cell, PUBLISHED)
        if trial.until < state.slot and lacks and row.first == state.slot:
            trial.first, trial.until, trial.known, trial.fetched = state.slot, state.slot, row.known, False
            trial.source, trial.rank, trial.part = row.source, row.rank, row.part
            _count(up_next.sources[row.source], row.rank, row.part, 1.0, 0.0)
        if trial.until >= state.slot - 1 and trial.until and trial.first == row.first and trial.rank == row.rank:
            trial.until = state.slot + grace
            if lacks and not trial.fetched and drafted_share(state.plan, row.cell) > 0:
                trial.fetched, source = True, up_next.sources[trial.source]
                size, item = _size(state, row.cell, source, row.part), state.catalogue.cells[row.cell].object
                source.fetch_bytes += size
                # The origin budget is not charged for more than that.
                state.auto.origin.exempt += max(state.catalogue.objects[item].size - size, 0.0)


@kernel
def end_trial(state: State, cell: int, held: float) -> None:
    """The cell has been asked for. A source is credited only if an edge could have acted in time."""
    trial = state.auto.up_next.trials[cell]
    if trial.until >= state.slot:
        source, told = state.auto.up_next.sources[trial.source], state.sizes.objects[state.catalogue.cells[cell].object]
        if told.origin != GUESSED:
            mean = source.sizes[trial.part]
            source.sizes[trial.part] += (told.latest - mean) / (RECENT_SIZES if mean else 1.0)
        if state.route.time >= trial.known + state.timeline.fill_seconds:
            _count(source, trial.rank, trial.part, 0.0, 1.0)
            source.hits += trial.fetched and held > 0
        trial.until = 0


@kernel
def estimate_chances(state: State) -> None:
    """A trial counts from its start, and all chances are lowered by the error of their sum, so doubt costs no bytes."""
    for source in state.auto.up_next.sources:
        followed, exposure = source.followed.sum(), 0.0
        for rank in range(RANKS):
            exposure += source.trials[rank] / (rank + 1)
        sureness = max(1.0 - 1.0 / math.sqrt(followed), 0.0) if followed else 0.0
        mean = source.part_followed.sum() / max(source.part_trials.sum(), 1.0)
        for k in range(RANKS if exposure else 0):
            prior = followed / exposure / (k + 1)
            chance = (source.followed[k] + PRIOR_TRIALS * prior) / (source.trials[k] + PRIOR_TRIALS)
            source.chances[k] = sureness * min(chance, 1.0)
            source.factors[k] = (source.part_followed[k] + PRIOR_SUCCESSES) / (
                mean * source.part_trials[k] + PRIOR_SUCCESSES
            )


@kernel
def _size(state: State, cell: int, source: Any, part: int) -> float:
    """A playlist that nobody has asked for is far smaller than the typical object that the model takes it for."""
    item = state.catalogue.cells[cell].object
    is_guessed = state.sizes.objects[item].origin == GUESSED and source.sizes[part] > 0
    return source.sizes[part] if is_guessed else state.catalogue.objects[item].size


@kernel
def _count(source: Any, rank: int, part: int, trials: float, followed: float) -> None:
    kept = 1.0 - trials * (source.trials[rank] > RECENT_TRIALS) / RECENT_TRIALS
    source.trials[rank], source.followed[rank] = (
        kept * source.trials[rank] + trials,
        kept * source.followed[rank] + followed,
    )
    kept = 1.0 - trials * (source.part_trials[part] > RECENT_TRIALS) / RECENT_TRIALS
    source.part_trials[part] = kept * source.part_trials[part] + trials
    source.part_followed[part] = kept * source.part_followed[part] + followed
