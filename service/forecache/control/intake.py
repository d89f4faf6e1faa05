"""Turns what users send into events, row by row: good rows are kept, and each bad one is reported."""

import heapq
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from forecache import limits
from forecache.control import events
from forecache.control.columns import Columns, select
from forecache.control.config import Name, Strict, describe
from forecache.control.network import Network
from forecache.errors import BadRowsError, InputError, TooLargeError

REQUEST_FIELDS = ("object", "location", "count", "size", "value", "time", "cache", "hit")
PREDICTION_FIELDS = ("object", "location", "weight")
OBJECT_FIELDS = ("object", "size")
EVERYWHERE = -1

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Checked:
    """An event, and the account of its rows that goes into the receipt."""

    event: events.Event
    accepted: int = 0
    rejected: int = 0
    errors: list[dict[str, Any]] = field(default_factory=list)


class RequestsBody(Strict):
    requests: Any


class PredictionsBody(Strict):
    predictions: Any
    source: Name = "default"
    ttl_slots: Annotated[int, Field(ge=1, le=limits.TTL_SLOTS)] = 1
    key: Annotated[str, Field(min_length=1, max_length=limits.KEY_LENGTH)] | int | None = None


class ObjectsBody(Strict):
    objects: Any


def check_requests(body: Any, network: Network) -> Checked:
    if isinstance(body, dict) and "object" in body:
        batch = Columns.from_lists(body, REQUEST_FIELDS)
    else:
        batch = Columns.from_rows(parse(RequestsBody, body).requests, "requests", REQUEST_FIELDS)
    event, _ = read_requests(batch, network)
    if event.time is not None and network.config.slot.seconds:
        raise InputError("time: timed rows are not supported with slots in seconds")
    return account(event, batch)


def read_requests(batch: Columns, network: Network) -> tuple[events.Requests, np.ndarray]:
    """The event, and the row of the batch that each of its rows came from."""
    objects = batch.ids("object")
    location = batch.choices("location", network.locations, 0 if len(network.locations) == 1 else None)
    count = batch.numbers("count", 1, whole=True)
    value = batch.numbers("value", 1)
    size = batch.numbers("size", 0, least=limits.SMALLEST)
    time = batch.numbers("time", 0)
    batch.choices("cache", network.caches, 0)
    observed = batch.flags("hit")
    keep = batch.good() if count is None else batch.good() & (count > 0)
    columns = select(keep, objects, location if location.any() else None, count, value, size, time, observed)
    return events.Requests(*columns), np.flatnonzero(keep)


def check_predictions(body: Any, network: Network) -> Checked:
    given = parse(PredictionsBody, body)
    batch = Columns.from_rows(given.predictions, "predictions", PREDICTION_FIELDS)
    event, _ = read_predictions(batch, network, given.source)
    event.ttl_slots, event.key = given.ttl_slots, None if given.key is None else str(given.key)
    return account(event, batch)


def read_predictions(batch: Columns, network: Network, source: str) -> tuple[events.Predictions, np.ndarray]:
    """The event, and the row of the batch that each of its rows came from."""
    places = len(network.locations)
    objects = batch.ids("object")
    location = batch.choices("location", network.locations, 0 if places == 1 else EVERYWHERE)
    weight = batch.numbers("weight", 1)
    keep = batch.good()
    objects, location, weight = select(keep, objects, location, weight)
    rows = np.flatnonzero(keep)
    if (location == EVERYWHERE).any():
        copies = np.where(location == EVERYWHERE, places, 1)
        if copies.sum() > limits.PENDING_PREDICTIONS:
            raise TooLargeError(
                f"predictions: spread over {places} locations, they pass the limit of "
                f"{limits.PENDING_PREDICTIONS} pending predictions"
            )
        origin = np.repeat(np.arange(len(copies)), copies)
        turn = np.arange(len(origin)) - (np.cumsum(copies) - copies)[origin]
        location = np.where(location[origin] == EVERYWHERE, turn, location[origin]).astype(np.int32)
        weight = ((1.0 if weight is None else weight) / copies)[origin]
        objects, rows = [objects[row] for row in origin.tolist()], rows[origin]
    return events.Predictions(source, objects, location, weight), rows


def check_objects(body: Any, network: Network) -> Checked:
    batch = Columns.from_rows(parse(ObjectsBody, body).objects, "objects", OBJECT_FIELDS)
    objects, size = batch.ids("object"), batch.numbers("size", None, least=limits.SMALLEST)
    return account(events.Objects(*select(batch.good(), objects, size)), batch)


def parse(model: type[Model], body: Any) -> Model:
    if not isinstance(body, dict):
        raise InputError("the body must be a JSON object")
    try:
        return model.model_validate(body)
    except ValidationError as error:
        raise InputError(describe(error)) from None


def account(event: events.Event, batch: Columns) -> Checked:
    shown = heapq.nsmallest(limits.ERRORS_SHOWN, batch.faults)
    errors: list[dict[str, Any]] = [{"row": index + 1, "message": batch.faults[index]} for index in shown]
    if batch.faults and len(batch.faults) == batch.length:
        raise BadRowsError(f"no row could be used; row 1: {batch.faults[0]}", batch.length, errors)
    return Checked(event, batch.length - len(batch.faults), len(batch.faults), errors)
