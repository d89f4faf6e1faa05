"""Recommenders' own payloads, read as ranked lists.

Scores are no probabilities, so they only order a list. Each list shares the weight in proportion to 1/rank.
"""

import math
from collections.abc import Iterator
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
IDS = ("itemid", "id", "item", "object", "objectid")
DEEPEST_ENVELOPE = 3

Item = tuple[Any, Any, Any]


def check_recommendations(
    documents: dict[int, Any], network: Network, source: str, location: str | None, weight: float
) -> Checked:
    """Each list counts as it would in a call of its own. One that failed is one bad row."""
    check_known("location", location, network.locations)
    items: list[Item] = []
    spans, faults = [], {}
    for found in _lists(documents, "line", DEEPEST_ENVELOPE):
        if isinstance(found, str):
            faults[len(items)] = found
            items.append((None, None, None))
        elif found:
            spans.append(range(len(items), len(items) + len(found)))
            items += found
    batch = Columns({"object": [name for name, _, _ in items]}, len(items))
    batch.faults = faults
    names, shares = batch.ids("object"), np.zeros(len(items))
    for span in spans:
        order = _order(items, span, batch)
        # An object that is listed twice has its better rank.
        kept = set({names[row]: row for row in reversed(order)}.values())
        total = sum(1 / rank for rank in range(1, len(kept) + 1))
        for rank, row in enumerate(filter(kept.__contains__, order), 1):
            shares[row] = weight / total / rank
    batch.columns = {"object": names, "weight": shares} | ({"location": [location] * len(items)} if location else {})
    return account(read_predictions(batch, network, source)[0], batch)


def _lists(documents: dict[int, Any], place: str, depth: int) -> Iterator[list[Item] | str]:
    """Each list, or why a document has none."""
    for number, document in documents.items():
        try:
            yield from _find_lists(document, depth)
        except InputError as error:
            if len(documents) == 1:
                raise
            yield f"{place} {number}: {error}"


def _order(items: list[Item], span: range, batch: Columns) -> list[int]:
    """The good rows, best first: by score if all have one, else by rank if all have one, else as listed."""
    for row in span:
        for field, value in (("score", items[row][1]), ("rank", items[row][2])):
            if value is not None and not (type(value) is int or (type(value) is float and math.isfinite(value))):
                batch.reject(row, f"{field}: must be a finite number, not {quote(value)}")
    rows = [row for row in span if row not in batch.faults]
    if all(items[row][1] is not None for row in rows):
        return sorted(rows, key=lambda row: -items[row][1])
    if all(items[row][2] is not None for row in rows):
        return sorted(rows, key=lambda row: items[row][2])
    return rows


def _find_lists(payload: Any, depth: int) -> list[list[Item] | str]:
    if isinstance(payload, list):
        if depth and any(map(_is_answer, payload)) and all(type(row) is dict and not _item(row)[0] for row in payload):
            return list(_lists(dict(enumerate(payload, 1)), "list", depth))
        return [_side_by_side(*payload) if _is_two_columns(payload) else list(map(_item, payload))]
    fields = _fields(payload) if isinstance(payload, dict) and depth else {}
    if "input" in fields and fields.get("error"):
        raise InputError(f"the recommender reports the error {quote(fields['error'])}")
    ids, scores = _first(fields, ID_COLUMNS), fields.get("scores")
    if isinstance(scores, dict):
        return [_side_by_side(list(scores), list(scores.values()))]
    if isinstance(ids, list):
        return _find_lists(ids, 0) if scores is None else [_side_by_side(ids, scores)]
    if isinstance(hits := fields.get("hits"), list):
        return [list(map(_hit, hits))]
    if (inner := _first(fields, LISTS)) is not None:
        return _find_lists(inner, depth - 1)
    raise InputError(
        "the body must be a list of recommendations, or hold one as itemList, recomms, recommendations, hits, items "
        "or ids"
    )


def _is_answer(entry: Any) -> bool:
    """Algolia's to one of several requests, or a line of Personalize's batch."""
    return isinstance(entry, dict) and (isinstance(entry.get("hits"), list) or "input" in entry)


def _hit(given: Any) -> Item:
    """Algolia's hit is the user's own record, whose `id`, `score` and `rank` may mean anything."""
    if isinstance(given, dict) and "objectID" in given:
        return given["objectID"], given.get("_score"), None
    return _item(given)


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
