"""Predictions that wait for their slots, and the hint c̃ that they add up to."""

from typing import Any

from forecache.core.blocks import Block, Table
from forecache.core.catalogue import Catalogue, worth
from forecache.core.jit import kernel
from forecache.core.sheet import Sheet, line


class Predictions(Block):
    # A row applies in each slot from `first` to `last`. A `key` of 0 is no key.
    rows = Table("prediction", count="row_count", pair="i4", source="i4", weight="f8", first="i8", last="i8", key="u8")
    # `last_slot` is the latest slot that the source predicted for.
    sources = Table("source", last_slot="i8", speaking="?")
    row_count: int


@kernel
def add_prediction(predictions: Predictions, event: Any, first: int) -> None:
    row = predictions.rows[predictions.row_count]
    predictions.row_count += 1
    row.pair, row.source, row.weight, row.key = event.index, event.source, event.amount, event.key
    row.first, row.last = first, first + event.slots - 1
    source = predictions.sources[event.source]
    source.last_slot = max(source.last_slot, row.last)


@kernel
def withdraw(predictions: Predictions, source: int, key: int, first: int) -> None:
    """End what a source has pending under a key, from slot `first` on."""
    for row in predictions.rows[: predictions.row_count]:
        if row.key == key and row.source == source:
            row.last = min(row.last, first - 1)


@kernel
def expire(predictions: Predictions, slot: int) -> None:
    kept = 0
    for row in predictions.rows[: predictions.row_count]:
        if row.last >= max(slot, row.first):
            predictions.rows[kept] = row
            kept += 1
    predictions.row_count = kept


@kernel
def write_hints(predictions: Predictions, catalogue: Catalogue, sheet: Sheet, slot: int) -> None:
    """Start the sheet anew, with the mean of the sources that predict for this slot."""
    expire(predictions, slot)
    sheet.line_count = speakers = 0
    for source in predictions.sources:
        source.speaking = False
    for row in predictions.rows[: predictions.row_count]:
        if row.first <= slot:
            speakers += not predictions.sources[row.source].speaking
            predictions.sources[row.source].speaking = True
    for row in predictions.rows[: predictions.row_count]:
        if row.first <= slot:
            pair = catalogue.pairs[row.pair]
            place = catalogue.locations[pair.location]
            expected = worth(catalogue, row.weight, catalogue.objects[pair.object].size) / speakers
            for k in range(place.link_count):
                line(sheet, pair.first_path + k).hint += expected * catalogue.links[place.first_link + k].utility
