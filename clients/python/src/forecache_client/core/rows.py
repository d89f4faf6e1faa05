"""Checks what a caller records, so that no value can spoil the body that it travels in."""

import numbers
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from forecache_client.traffic.limits import ID_BYTES, KEY_LENGTH, LARGEST, NAME_LENGTH, SMALLEST, TTL_SLOTS

REQUEST_FIELDS = ("object", "location", "count", "size", "value", "time", "cache", "hit", "next", "ttl")
PREDICTION_FIELDS = ("object", "location", "weight")

# About what a row takes in memory besides its text, which is more than it takes as JSON.
ROW_OVERHEAD = 256

Row = tuple[Any, ...]
# The fields of a body besides its rows. Rows with equal envelopes can share a body.
Envelope = tuple[tuple[str, Any], ...]


class Prediction(NamedTuple):
    object: str | int
    weight: float | None = None
    location: str | None = None


Predicted = Iterable[str | int | tuple[str | int, float] | Prediction] | Mapping[Any, float]


def request_row(
    object: Any,
    location: Any,
    count: Any,
    size: Any,
    value: Any,
    time: Any,
    cache: Any,
    hit: Any,
    next: Any = None,
    ttl: Any = None,
) -> Row:
    if hit is not None and hit not in (True, False):
        raise ValueError(f"hit: must be true or false, not {reprlib.repr(hit)}")
    return (
        as_id(object),
        _name("location", location),
        _whole("count", count),
        _number("size", size, SMALLEST),
        _number("value", value),
        _moment("time", time),
        _name("cache", cache),
        None if hit is None else bool(hit),
        _hint(next),
        _number("ttl", ttl),
    )


def _hint(value: Any) -> str | None:
    """A player's hint may be anything, and a bad one must not cost the request its row."""
    try:
        return None if value is None else as_id(value)
    except ValueError:
        return None


def each_prediction(predicted: Predicted) -> Iterator[Prediction]:
    if isinstance(predicted, str | bytes | Prediction):
        raise ValueError("predictions: must be a list or a mapping, not a single one")
    if isinstance(predicted, Mapping):
        return (Prediction(name, weight) for name, weight in predicted.items())
    return map(_as_prediction, predicted)


def prediction_row(prediction: Prediction, location: Any) -> Row:
    place = location if prediction.location is None else prediction.location
    return as_id(prediction.object), _name("location", place), _number("weight", prediction.weight)


def prediction_envelope(source: Any, key: Any, ttl_slots: Any, from_: Any, until: Any) -> Envelope:
    given = {
        "source": _name("source", source),
        "key": _name("key", key, KEY_LENGTH),
        "ttl_slots": _whole("ttl_slots", ttl_slots, 1, TTL_SLOTS),
        "from": _moment("from", from_),
        "until": _moment("until", until),
    }
    return tuple((name, value) for name, value in given.items() if value is not None)


def bytes_of(row: Row) -> int:
    return ROW_OVERHEAD + sum(len(value.encode()) for value in row if type(value) is str)


def as_id(value: Any) -> str:
    text = _text("object", value, ID_BYTES)
    if len(text.encode()) > ID_BYTES:
        raise ValueError(f"object: must be at most {ID_BYTES} bytes long")
    return text


def _as_prediction(entry: Any) -> Prediction:
    if isinstance(entry, Prediction):
        return entry
    return Prediction(*entry) if isinstance(entry, tuple) and len(entry) == 2 else Prediction(entry)


def _name(field: str, value: Any, longest: int = NAME_LENGTH) -> str | None:
    return None if value is None else _text(field, value, longest)


def _text(field: str, value: Any, longest: int) -> str:
    if isinstance(value, str):
        # Not str(): that gives a string enumeration's name, and not its value.
        text = str.__str__(value)
    elif isinstance(value, numbers.Integral) and not isinstance(value, bool):
        text = str(int(value))
    else:
        raise ValueError(f"{field}: must be a string or a whole number, not {reprlib.repr(value)}")
    if not 0 < len(text) <= longest:
        raise ValueError(f"{field}: must be 1 to {longest} characters long")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{field}: is not valid Unicode") from None
    return text


def _number(field: str, value: Any, least: float = 0, most: float = LARGEST) -> float | None:
    if value is None:
        return None
    # SupportsFloat lets in numpy's scalars and Decimal, and keeps out text.
    if isinstance(value, bool) or not hasattr(value, "__float__") or not least <= value <= most:
        raise ValueError(f"{field}: must be a number from {least:g} to {most:g}, not {reprlib.repr(value)}")
    return value if type(value) is int else float(value)


def _moment(field: str, value: Any) -> float | None:
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise ValueError(f"{field}: a datetime must have a zone")
        value = value.timestamp()
    return _number(field, value)


def _whole(field: str, value: Any, least: float = 0, most: float = LARGEST) -> int | None:
    number = _number(field, value, least, most)
    if number is not None and number % 1:
        raise ValueError(f"{field}: must be a whole number, not {reprlib.repr(value)}")
    return None if number is None else int(number)
