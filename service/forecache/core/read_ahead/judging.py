"""Decides from their trials which rules are in force, and how far ahead each reads.

A rule is in force where its followers are asked for often enough to pay for those that are not.
"""

import math
from typing import Any

from forecache.core.engine.jit import kernel
from forecache.core.read_ahead.interface import OPENING, POSITIONS, SEQUENCE
from forecache.core.state import State

# Evidence is kept for about so many trials at each position. With few, a position is taken to be like the others.
RECENT_TRIALS = 500.0
PRIOR_TRIALS = 4.0
# Below this chance, numbers are no sequence. It must hold for objects that were asked for before, too: ids that are
# merely numbered as they first appear are in order only once. Other ids than those of sound and video need more,
# because a crawler that walks through a site's pages in order stops as suddenly as it began.
LEAST_CHANCE, LEAST_CHANCE_OF_MEDIA = 0.6, 1 / 3
# The next segment gains a whole hit. An opening, or a segment further on, gains one only if the request in between
# would be too late to fetch it, so its waste weighs this much more. At the default cost it needs a chance of 0.7.
EXTRA_WASTE = 20.0
# Waits vary, so one that is typically up to this many fill times long is often too short.
WAIT_MARGIN = 1.25


@kernel
def pays(state: State, chance: float, is_next: bool) -> bool:
    """Whether a fetch with this chance of being used is worth the fill's cost, and the price of the bytes it risks."""
    budget = state.auto.origin
    cost = state.auto.fill_cost * (1.0 if is_next else 1.0 + EXTRA_WASTE * (1.0 - chance))
    return budget.used < 1 and chance > cost + budget.price * (1.0 - chance)


@kernel
def judge_rules(state: State) -> None:
    ahead = state.read_ahead
    cost = state.auto.fill_cost + state.auto.origin.price
    repriced, ahead.judged_at_cost = ahead.judged_at_cost != cost, cost
    ahead.rules_in_force = 0
    for rule in ahead.rules:
        if rule.serial and (rule.changed or repriced):
            trusted = _estimate(rule)
            _forget_old_trials(rule)
            rule.changed, rule.listed, rule.in_force = False, True, False
            for position in range(_positions(rule)):
                rule.ahead[position] = _depth(state, rule, position) if trusted else 0
                rule.in_force |= rule.ahead[position] > 0
        ahead.rules_in_force += rule.in_force


@kernel
def _estimate(rule: Any) -> bool:
    """Work out each position's chance and typical wait. Returns whether the rule holds at all."""
    timed, log_seconds = rule.timed.sum(), rule.log_seconds.sum()
    chance = min(rule.followed.sum() / (rule.trials.sum() + PRIOR_TRIALS), 1.0)
    for position in range(_positions(rule)):
        rule.chance[position] = _smoothed(rule.followed[position], rule.trials[position], chance)
        rule.seconds[position] = math.inf
        if timed:
            total = rule.log_seconds[position] + log_seconds / timed
            rule.seconds[position] = math.exp(total / (rule.timed[position] + 1.0))
    rerun_chance = _smoothed(rule.reruns_followed, rule.reruns, chance)
    return min(chance, rerun_chance) >= (LEAST_CHANCE_OF_MEDIA if rule.media else LEAST_CHANCE)


@kernel
def _forget_old_trials(rule: Any) -> None:
    for position in range(_positions(rule)):
        kept = RECENT_TRIALS / max(rule.trials[position], RECENT_TRIALS)
        rule.trials[position] *= kept
        rule.followed[position] *= kept
        rule.timed[position] *= kept
        rule.log_seconds[position] *= kept
    kept = RECENT_TRIALS / max(rule.reruns, RECENT_TRIALS)
    rule.reruns, rule.reruns_followed = rule.reruns * kept, rule.reruns_followed * kept


@kernel
def _depth(state: State, rule: Any, position: int) -> int:
    """One more is fetched for as long as the very next request would be too late to fetch it."""
    chance, depth, wait = rule.chance[position], 1, 0.0
    if not pays(state, chance, rule.kind != OPENING):
        return 0
    while rule.kind == SEQUENCE and depth < state.read_ahead.depth:
        later = min(position + depth, POSITIONS - 1)
        chance, wait = chance * rule.chance[later], wait + rule.seconds[later]
        # However far ahead it reads, one more wastes only one more object for each viewer who leaves.
        worthwhile = pays(state, chance, True) and pays(state, rule.chance[position] * rule.chance[later], False)
        if wait >= WAIT_MARGIN * state.timeline.fill_seconds or not worthwhile:
            break
        depth += 1
    return depth


@kernel
def _smoothed(followed: float, trials: float, prior: float) -> float:
    return min((followed + PRIOR_TRIALS * prior) / (trials + PRIOR_TRIALS), 1.0)


@kernel
def _positions(rule: Any) -> int:
    return POSITIONS if rule.kind == SEQUENCE else 1
