"""Predictions that wait for their slots, the hint c̃ that they add up to, and how right they turn out."""

from typing import Any

import numpy as np

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue, is_cut, worth
from forecache.core.model.slot_gradient import SlotGradient, has_demand, term
from forecache.core.model.utilities import Utilities, gradient

# A source that has predicted for none of this many slots is taken to have left.
SILENT_SLOTS = 1000
NEVER = 1 << 62
# The `last` slot of a row that is gone, but still takes up its place.
DROPPED = -1
# A draft reads every row for its slot. With more than MANY_ROWS of them, it is due once this share has changed.
MANY_ROWS = 20_000
DUE_SHARE = 1 / 16


class Predictions(Block):
    # A row applies in each slot from `first` to `last`. A `key` of 0 is no key. It arrived at the time `known`.
    # One with a `total` is for the times from `start` to `end`, and is `early` in the slots that must fill for it.
    # A `per_start` above 1 says that the row is one of so many requests that a start of a title makes. One that
    # `lasts` is judged over its life too, by its `rank` in its list and its `part` in its title.
    rows = Table(
        "prediction", count="row_count", pair=Index("pair"), source="i4", next="i4", weight="f8", first="i8", last="i8",
        key="u8", known="f8", total="f8", start="f8", end="f8", early="?", per_start="f4",
        rank="u1", part="u1", lasts="?",
    )  # fmt: skip
    # For each minute of the UTC day: how many seconds ahead a plan must add what is wanted then.
    leads = Table("minute", "f8")
    # `last_slot` is the latest slot that the source predicted for. `first_row` starts the chain of its rows
    # for the open slot. Of the weight that it `predicted`, `matched` came true.
    sources = Table("source", last_slot="i8", first_row="i4", predicted="f8", matched="f8")
    row_count: int
    # The sources that predict for the open slot, and their rows for it.
    active_sources: int
    active_rows: int
    # The first `gathered_count` rows have been gathered for this slot, so another draft of it need not read them.
    gathered_count: int
    gathered_slot: int
    gathered_clock: float
    # The rows withdrawn since then, and how many rows are DROPPED.
    withdrawn = Table("prediction", "i4", count="withdrawn_count")
    withdrawn_count: int
    dropped_count: int
    # A hash table of the first `indexed_count` rows by key, chained, and brought up to date only when it is needed.
    buckets = Table("prediction", "i4", count="bucket_count")
    next_in_bucket = Table("prediction", "i4", count="indexed_count")
    bucket_count: int
    indexed_count: int
    rebuilt = ("withdrawn", "buckets", "next_in_bucket", "gathered_slot", "active_rows")

    @property
    def pending(self) -> int:
        return self.row_count - self.dropped_count

    @property
    def draft_can_wait(self) -> bool:
        changed = self.row_count - self.gathered_count + self.withdrawn_count
        return self.active_rows > MANY_ROWS and changed < DUE_SHARE * self.active_rows

    def compact(self) -> None:
        """Remove the DROPPED rows, and all that refers to a row by its place but the sources' chains."""
        if self.dropped_count:
            kept = self.rows["last"][: self.row_count] != DROPPED
            rows, place = self.rows[: self.row_count][kept], np.cumsum(kept) - 1
            for links in (rows["next"], self.sources["first_row"]):
                links[:] = np.where(links == NONE, NONE, place.take(links, mode="clip"))
            self.rows[: len(rows)], self.row_count = rows, len(rows)
        self.gathered_slot = self.withdrawn_count = self.dropped_count = self.bucket_count = self.indexed_count = 0
        self.active_rows = 0


@kernel
def add_prediction(predictions: Predictions, event: Any, first: int, now: float) -> None:
    row = predictions.rows[predictions.row_count]
    predictions.row_count += 1
    row.pair, row.source, row.weight, row.key = event.index, event.source, event.amount, event.key
    row.first, row.last, row.per_start = first, first + event.slots - 1, event.per_start
    row.known, row.total, row.start, row.end, row.early = now, 0.0, 0.0, 0.0, False
    row.rank, row.part, row.lasts = event.rank, event.part, not event.timed and (event.slots > 1 or event.key != 0)
    source = predictions.sources[event.source]
    source.last_slot = max(source.last_slot, row.last)
    if event.timed:
        row.total, row.start, row.end, row.last = event.amount, event.time, event.value, NEVER


@kernel
def withdraw(predictions: Predictions, source: int, key: int, first: int) -> None:
    """End what a source has pending under a key, from slot `first` on."""
    if not predictions.row_count:
        return
    _index_keys(predictions)
    bucket, before = _bucket_of(predictions, source, key), NONE
    at = predictions.buckets[bucket]
    while at != NONE:
        row, following = predictions.rows[at], predictions.next_in_bucket[at]
        if row.key != key or row.source != source:
            before = at
        else:
            if row.last >= first:
                row.last = first - 1
                predictions.withdrawn[predictions.withdrawn_count] = at
                predictions.withdrawn_count += 1
            if before == NONE:
                predictions.buckets[bucket] = following
            else:
                predictions.next_in_bucket[before] = following
        at = following


@kernel
def _bucket_of(predictions: Predictions, source: int, key: int) -> Any:
    # A key is a hash already, with its lowest bit set.
    return (np.int64(np.uint64(key) >> np.uint64(2)) + source) % predictions.bucket_count


@kernel
def _index_keys(predictions: Predictions) -> None:
    if 2 * predictions.bucket_count <= predictions.row_count:
        predictions.bucket_count, predictions.indexed_count = predictions.row_count, 0
        for bucket in range(predictions.bucket_count):
            predictions.buckets[bucket] = NONE
    for at in range(predictions.indexed_count, predictions.row_count):
        row = predictions.rows[at]
        if row.key:
            bucket = _bucket_of(predictions, row.source, row.key)
            predictions.next_in_bucket[at], predictions.buckets[bucket] = predictions.buckets[bucket], at
    predictions.indexed_count = predictions.row_count


@kernel
def gather(predictions: Predictions, slot: int, clock: float, seconds: float) -> None:
    """Drop the rows that have expired, and chain each source's rows for this slot, newest first."""
    for source in predictions.sources:
        source.first_row = NONE
    predictions.active_sources = predictions.active_rows = predictions.dropped_count = 0
    _gather_from(predictions, 0, slot, clock, seconds)


@kernel
def gather_changes(predictions: Predictions, slot: int, clock: float, seconds: float) -> None:
    """As `gather`. For a slot that has been gathered before, it passes over the rows that wait for later ones."""
    same_slot = predictions.gathered_slot == slot and predictions.gathered_clock == clock
    if not same_slot or 2 * predictions.dropped_count > predictions.row_count:
        gather(predictions, slot, clock, seconds)
        return
    if predictions.withdrawn_count:
        for at in predictions.withdrawn[: predictions.withdrawn_count]:
            row = predictions.rows[at]
            if at < predictions.gathered_count and _has_expired(row, slot, clock, seconds):
                row.last = DROPPED
                predictions.dropped_count += 1
        _unchain_dropped(predictions)
    _gather_from(predictions, predictions.gathered_count, slot, clock, seconds)


@kernel
def _gather_from(predictions: Predictions, start: int, slot: int, clock: float, seconds: float) -> None:
    kept = start
    for at in range(start, predictions.row_count):
        row = predictions.rows[at]
        if not _has_expired(row, slot, clock, seconds):
            if row.first <= slot and (not row.end or _fit_window(predictions, row, slot, clock, seconds)):
                source = predictions.sources[row.source]
                predictions.active_sources += source.first_row == NONE
                predictions.active_rows += 1
                row.next, source.first_row = source.first_row, kept
            if kept != at:
                predictions.rows[kept] = row
            kept += 1
        elif at < predictions.indexed_count:
            predictions.bucket_count = predictions.indexed_count = 0
    predictions.row_count = predictions.gathered_count = kept
    predictions.gathered_slot, predictions.gathered_clock, predictions.withdrawn_count = slot, clock, 0


@kernel
def _has_expired(row: Any, slot: int, clock: float, seconds: float) -> bool:
    return row.last < max(slot, row.first) or (row.end != 0 and (row.end <= clock or seconds == 0))


@kernel
def _unchain_dropped(predictions: Predictions) -> None:
    predictions.active_sources = predictions.active_rows = 0
    for source in predictions.sources:
        at, before = source.first_row, NONE
        while at != NONE:
            row = predictions.rows[at]
            if row.last != DROPPED:
                before = at
                predictions.active_rows += 1
            elif before == NONE:
                source.first_row = row.next
            else:
                predictions.rows[before].next = row.next
            at = row.next
        predictions.active_sources += source.first_row != NONE


@kernel
def _fit_window(predictions: Predictions, row: Any, slot: int, clock: float, seconds: float) -> bool:
    """Give a row its weight for the slot that starts at `clock`. False if that slot is too early to care."""
    source, length = predictions.sources[row.source], row.end - row.start
    source.last_slot = max(source.last_slot, slot)
    overlap = min(clock + seconds, row.end) - max(clock, row.start)
    row.early = overlap <= 0
    row.weight = row.total * (min(seconds, length) if row.early else overlap) / length
    return clock + seconds > row.start - predictions.leads[int(row.start // 60) % len(predictions.leads)]


@kernel
def add_hints(
    slot_gradient: SlotGradient,
    predictions: Predictions,
    source: int,
    share: float,
    catalogue: Catalogue,
    utilities: Utilities,
) -> None:
    """Add a `share` of one source's prediction to a slot's gradient."""
    at = predictions.sources[source].first_row
    while at != NONE:
        row = predictions.rows[at]
        pair = catalogue.pairs[row.pair]
        place, expected = catalogue.locations[pair.location], row.weight * share
        value = expected * worth(catalogue, pair.object, catalogue.objects[pair.object].size)
        for k in range(place.link_count):
            link = place.first_link + k
            gain = 0.0 if is_cut(catalogue, link) else value * catalogue.links[link].utility
            term(slot_gradient, pair.first_path + k).hint += gradient(utilities, pair.location, link, expected, gain)
        at = row.next


@kernel
def grade(predictions: Predictions, slot_gradient: SlotGradient) -> None:
    """Credit each source with min(predicted, requested) for each pair, unless it spoke after the requests."""
    if not predictions.active_sources:
        return
    for k in range(len(predictions.sources)):
        source = predictions.sources[k]
        at = source.first_row
        while at != NONE:
            row = predictions.rows[at]
            source.predicted += 0.0 if row.early else row.weight
            if (
                not row.early
                and has_demand(slot_gradient, row.pair)
                and row.known <= slot_gradient.demands[slot_gradient.demand_of[row.pair]].time
            ):
                asked = slot_gradient.demands[slot_gradient.demand_of[row.pair]]
                if asked.graded_source != k:
                    asked.graded_source, asked.unassigned = k, asked.requests
                source.matched += min(row.weight, asked.unassigned)
                asked.unassigned = max(asked.unassigned - row.weight, 0.0)
            at = row.next
