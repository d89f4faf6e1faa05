"""Why a replayed LRU does not match the log. Other ids are tried by replaying; the rest is read from the statuses."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from forecache.ingest.logs.reader import LogReader
from forecache.ingest.logs.sessions import session_pattern
from forecache.replay.verdict.fit import Fit
from forecache.traffic.logs.entry import OWN_FILL

USUAL_SLICE = "1MiB"
# A cause is named if it accounts for this much of what is to be explained.
MOSTLY = 0.5


class Trial(NamedTuple):
    cause: str
    advice: str
    log_ids: dict[str, Any]


def likely_cause(fit: Fit, refit: Callable[[dict[str, Any]], Fit | None]) -> str:
    """`refit` measures the fit under other `log_ids`."""
    if fit.gap < 0 and fit.log.tally.skipped[OWN_FILL]:
        return "The likely cause is forecache itself: the log has its fills, so this cache is no plain LRU."
    tried = [(found, trial) for trial in _trials(fit.log) if (found := refit(trial.log_ids))]
    if tried:
        found, trial = min(tried, key=lambda pair: abs(pair[0].gap))
        if found.holds or abs(found.gap) < MOSTLY * abs(fit.gap):
            return (
                f"The likely cause is {trial.cause}: {trial.advice}, the LRU serves {found.replayed:.1%} "
                f"against your cache's {found.real:.1%}."
            )
    return f"The likely cause is {_from_statuses(fit)}"


def _trials(log: LogReader) -> Iterator[Trial]:
    for part, others in log.tally.merged.others.items():
        if getattr(log.rule, part):
            yield Trial("the key", f"without the {part} in --ids", {part: False})
        elif others:
            yield Trial("the key", f"with --ids {part}", {part: True})
    if all(log.tally.merged.others.values()) and not (log.rule.host or log.rule.query):
        yield Trial("the key", "with --ids host,query", {"host": True, "query": True})
    if not log.rule.drop and (found := session_pattern(log.ids, log.size)):
        yield Trial("the key", f"with --drop '{found[0]}'", {"drop": [found[0]]})
    if log.rule.slice:
        yield Trial("slices", "without --slice", {"slice": None})
    elif log.tally.ranged:
        yield Trial("slices", f"with --slice {USUAL_SLICE}", {"slice": USUAL_SLICE})


def _from_statuses(fit: Fit) -> str:
    hit, pause, age, is_stale = _repeats(fit.sample)
    unexplained = MOSTLY * abs(fit.gap) * np.count_nonzero(fit.sample["observed"])
    if fit.gap < 0 and np.count_nonzero(hit & is_stale) >= unexplained:
        return "lifetimes: your cache serves replies that the log says have expired, or may not be stored."
    hit, pause, age = hit[~is_stale], pause[~is_stale], age[~is_stale]
    # An LRU drops what has not been asked for in a while. A lifetime ends however often the object is asked for.
    by_pause, by_age = _misjudged(hit, pause), _misjudged(hit, age)
    evicts = by_pause < MOSTLY * np.count_nonzero(~hit) and by_pause <= by_age
    tally = fit.log.tally
    if not evicts and (tally.unplaced or tally.ranged.total()) >= MOSTLY * tally.requests:
        return (
            "slices: most requests are for ranges, and their statuses do not follow whole files. Log each reply's "
            "Content-Range, and give --slice your cache's size of slice."
        )
    if fit.gap < 0:
        return "capacity: your cache keeps objects for longer than an LRU of this size can. Try a larger one."
    if evicts:
        return (
            "capacity: your cache misses what was not asked for in a while, as a smaller LRU does. Try a smaller one."
        )
    return (
        "lifetimes: your cache misses objects that were asked for shortly before, so they expire or are not stored. "
        "Log Cache-Control and Expires, or give a ttl in --objects."
    )


def _repeats(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Of each request that has a status and follows a logged miss of its object: whether it hit, the requests since the
    object's last, the seconds since that miss, and whether its lifetime was over."""
    order = np.argsort(sample["copy"], kind="stable")
    rows = sample[order]
    missed = np.maximum.accumulate(np.where(rows["observed"] < 0, np.arange(len(rows)), 0))
    fetch, rows, pause = rows[missed[:-1]], rows[1:], np.diff(order)
    counts = (fetch["copy"] == rows["copy"]) & (fetch["observed"] < 0) & (rows["observed"] != 0)
    age = rows["time"] - fetch["time"]
    is_stale = (age >= rows["ttl"]) | (rows["ttl"] == 0)
    return rows["observed"][counts] > 0, pause[counts], age[counts], is_stale[counts]


def _misjudged(hit: np.ndarray, measure: np.ndarray) -> int:
    """The fewest statuses that are wrong if all up to some `measure` is called a hit, and all beyond it a miss."""
    values, group = np.unique(measure, return_inverse=True)
    surplus = np.bincount(group, np.where(hit, -1, 1), len(values))
    return int(np.count_nonzero(hit) + np.cumsum(surplus).min(initial=0))
