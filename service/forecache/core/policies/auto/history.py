"""Since when each source has predicted each cell, so that it is credited only for what an edge could act on.

A *record* lasts while a source predicts a cell slot after slot. Records go into a ring, chained by cell, and
numbered from 1. They are kept beside the timeline of the plans, and for the same requests.
"""

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.planning.timeline import INSTANT
from forecache.core.policies.auto.probabilities import SourceProbabilities, credit_source

HISTORY_KEPT = 1 << 18
# A cell's chain is followed no further than this.
DEPTH = 64


class PredictionHistory(Block):
    latest = Table("cell", "i8")
    # `chance` is that of the latest `slot` in which it stood, which ends at `until`.
    rows = Table("history", previous="i8", source="i4", slot="i8", since="f8", until="f8", chance="f8")
    count: int


@kernel
def record_history(
    history: PredictionHistory, probabilities: SourceProbabilities, slot: int, start: float, end: float
) -> None:
    """Record the probabilities with which a slot begins."""
    for probability in probabilities.rows[: probabilities.row_count]:
        number, since = _standing(history, probability.cell, probability.source, slot), max(start, probability.known)
        if not number:
            number = history.count = history.count + 1
            fresh = history.rows[number % HISTORY_KEPT]
            fresh.previous, fresh.source = history.latest[probability.cell], probability.source
            fresh.slot, fresh.since = 0, since
            history.latest[probability.cell] = number
        record = history.rows[number % HISTORY_KEPT]
        record.chance = record.chance * (record.slot == slot) + probability.chance * (not probability.early)
        record.slot, record.since, record.until = slot, min(record.since, since), end


@kernel
def foretold_in_time(
    history: PredictionHistory,
    probabilities: SourceProbabilities,
    cell: int,
    cache: int,
    slot: int,
    time: float,
    lead: float,
    likelihood: float,
) -> float:
    """The chance that sources gave a cell from `time` − `lead` to `time`. With a `likelihood`, credit them too."""
    chance, number = 0.0, history.latest[cell]
    for _ in range(DEPTH):
        if not _is_kept(history, number):
            break
        record = history.rows[number % HISTORY_KEPT]
        if record.since <= time - lead + INSTANT and (record.slot == slot or time + INSTANT < record.until):
            chance += record.chance
            if likelihood > 0 and record.chance > 0:
                credit_source(probabilities, record.source, cache, record.chance / likelihood)
        number = record.previous
    return chance


@kernel
def _standing(history: PredictionHistory, cell: int, source: int, slot: int) -> int:
    """The source's record for a cell, if it has lasted until this slot; else 0."""
    number = history.latest[cell]
    for _ in range(DEPTH):
        if not _is_kept(history, number):
            break
        record = history.rows[number % HISTORY_KEPT]
        if record.source == source:
            return number if record.slot >= slot - 1 else 0
        number = record.previous
    return 0


@kernel
def _is_kept(history: PredictionHistory, number: int) -> bool:
    return number > max(history.count - HISTORY_KEPT, 0)
