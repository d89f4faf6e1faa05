"""Recommenders' own payloads, read as one ranked list.

Scores are no probabilities, so they only order the list. It shares its weight in proportion to 1/rank.
"""

import math
from typing import Any

import numpy as np

from forecache.control.intake.columns import Columns
from forecache.control.intake.receipts import Checked, account
from forecache.control.intake.rows import read_predictions
from forecache.control.network import Network
from forecache.control.validation import check_known
from forecache.errors import InputError, quote

# Field names, in lower case and without underscores.
LISTS = ("itemlist", "personalizedranking", "recomms", "recommendations", "items", "results", "data", "output")
ID_COLUMNS = ("ids", "itemids", "items", "recommendeditems")
IDS = ("itemid", "id", "item", "object")
DEEPEST_ENVELOPE = 3

Item = tuple[Any, Any, Any]


def check_recommendations(payload: Any, network: Network, source: str, location: str | None, weight: float) -> Checked:
    check_known("location", location, network.locations)
    items = _find_items(payload, DEEPEST_ENVELOPE)
    batch = Columns({"object": [name for name, _, _ in items]}, len(items))
    names, order = batch.ids("object"), _order(items, batch)
    # An object that is listed twice has its better rank.
    kept = set({names[row]: row for row in reversed(order)}.values())
    weights = np.zeros(len(items))
    weights[[row for row in order if row in kept]] = 1 / np.arange(1, len(kept) + 1)
    shares = weights * (weight / weights.sum() if kept else 0)
    batch.columns = {"object": names, "weight": shares} | ({"location": [location] * len(items)} if location else {})
    return account(read_predictions(batch, network, source)[0], batch)


def _order(items: list[Item], batch: Columns) -> list[int]:
    """The good rows, best first: by score if all have one, else by rank if all have one, else as listed."""
    for row, (_, score, rank) in enumerate(items):
        for field, value in (("score", score), ("rank", rank)):
            if value is not None and not (type(value) is int or (type(value) is float and math.isfinite(value))):
                batch.reject(row, f"{field}: must be a finite number, not {quote(value)}")
    rows = [row for row in range(len(items)) if row not in batch.faults]
    if all(items[row][1] is not None for row in rows):
        return sorted(rows, key=lambda row: -items[row][1])
    if all(items[row][2] is not None for row in rows):
        return sorted(rows, key=lambda row: items[row][2])
    return rows


def _find_items(payload: Any, depth: int) -> list[Item]:
    if isinstance(payload, list):
        return _side_by_side(*payload) if _is_two_columns(payload) else list(map(_item, payload))
    fields = _fields(payload) if isinstance(payload, dict) and depth else {}
    ids, scores = _first(fields, ID_COLUMNS), fields.get("scores")
    if isinstance(scores, dict):
        return _side_by_side(list(scores), list(scores.values()))
    if isinstance(ids, list):
        return _find_items(ids, 0) if scores is None else _side_by_side(ids, scores)
    if (inner := _first(fields, LISTS)) is not None:
        return _find_items(inner, depth - 1)
    raise InputError(
        "the body must be a list of recommendations, or hold one as itemList, recomms, recommendations, items or ids"
    )


def _is_two_columns(rows: list[Any]) -> bool:
    """`[ids, scores]`, and not two `[id, score]`."""
    if len(rows) != 2 or not all(isinstance(row, list) for row in rows):
        return False
    return not all(len(row) == 2 and type(row[0]) in (str, int) and type(row[1]) is not str for row in rows)


def _side_by_side(ids: list[Any], scores: Any) -> list[Item]:
    if not isinstance(scores, list) or len(scores) != len(ids):
        raise InputError(f"scores: must be a list with a number for each of the {len(ids)} ids")
    return [(name, score, None) for name, score in zip(ids, scores, strict=True)]


def _item(given: Any) -> Item:
    if isinstance(given, dict):
        fields = _fields(given)
        return _first(fields, IDS), fields.get("score"), fields.get("rank")
    if isinstance(given, list) and len(given) == 2:
        return given[0], given[1], None
    return given, None, None


def _fields(document: dict[str, Any]) -> dict[str, Any]:
    return {name.lower().replace("_", ""): value for name, value in document.items()}


def _first(fields: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((fields[name] for name in names if fields.get(name) is not None), None)
