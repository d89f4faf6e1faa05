"""Counts how often, and how soon, each rule's followers are asked for. A rule is tried even while not in force.

A trial begins when a cache lacks a request's next follower, and succeeds only if that is asked for soon.
"""

import math
from typing import Any

from forecache.core.engine.jit import kernel
from forecache.core.read_ahead.interface import SEQUENCE, ReadAhead
from forecache.core.state import State

# A follower must be asked for within so many seconds of its arrival, and before this share of the cache has turned
# over. Without the second condition, anything would seem to follow anything on a busy site with few objects.
PATIENCE_SECONDS = 30.0
PATIENCE_TURNOVER = 0.5
# Logs cut times off, so that a wait may seem to be 0.
SHORTEST_WAIT = 0.1
# Running means follow about so many followers.
RECENT_FOLLOWERS = 50.0


@kernel
def enrol(ahead: ReadAhead, follower: Any) -> None:
    """A rule that takes another's row starts with no evidence."""
    rule = ahead.rules[follower.rule]
    if rule.serial != follower.serial:
        rule.serial, rule.kind, rule.media = follower.serial, follower.kind, follower.media
        rule.changed, rule.listed = True, False
        rule.reruns = rule.reruns_followed = rule.size = 0.0
        rule.trials[:] = rule.followed[:] = rule.timed[:] = rule.log_seconds[:] = 0.0
        rule.ahead[:] = 0


@kernel
def begin_trial(state: State, follower: Any, cell: int, now: float) -> None:
    ahead, rule = state.read_ahead, state.read_ahead.rules[follower.rule]
    trial = ahead.sequence_trials[cell] if follower.kind == SEQUENCE else ahead.other_trials[cell]
    # Two viewers who wait for one object need one fetch.
    if trial.rule == follower.rule + 1 and _is_awaited(state, trial, cell, now):
        return
    trial.rule, trial.position, trial.time = follower.rule + 1, follower.position, now
    trial.passed = ahead.caches[state.catalogue.cells[cell].cache].passed
    trial.rerun = state.sizes.objects[follower.object].wanted
    rule.trials[follower.position] += 1
    rule.reruns += trial.rerun
    rule.changed = True


@kernel
def end_trial(state: State, trial: Any, cell: int, now: float, timed: bool, size: float) -> None:
    """The cell has been asked for."""
    if trial.rule and _is_awaited(state, trial, cell, now):
        rule, cache = state.read_ahead.rules[trial.rule - 1], state.read_ahead.caches[state.catalogue.cells[cell].cache]
        rule.followed[trial.position] += 1
        rule.reruns_followed += trial.rerun
        rule.size, rule.changed = _recent_mean(rule.size, size), True
        if timed:
            rule.timed[trial.position] += 1
            rule.log_seconds[trial.position] += math.log(max(now - trial.time, SHORTEST_WAIT))
        if rule.in_force or not state.read_ahead.rules_in_force:
            cache.awaited = _recent_mean(cache.awaited, cache.passed - trial.passed)
    if trial.rule:
        trial.rule = 0


@kernel
def _is_awaited(state: State, trial: Any, cell: int, now: float) -> bool:
    cache = state.catalogue.cells[cell].cache
    passed = state.read_ahead.caches[cache].passed - trial.passed
    in_time = now - trial.time <= PATIENCE_SECONDS + state.timeline.fill_seconds
    return in_time and passed <= PATIENCE_TURNOVER * state.catalogue.caches[cache].capacity


@kernel
def _recent_mean(mean: float, value: float) -> float:
    return mean + (value - mean) / RECENT_FOLLOWERS if mean else value
