"""Reads a batch of rows, from a body or a file, into an event. A bad row is left out, and its fault is noted."""

from collections.abc import Callable

import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.intake.columns import Columns, select
from forecache.control.names import in_parts
from forecache.control.network import Network
from forecache.errors import TooLargeError

# The location of a prediction that names none, where there are several.
EVERYWHERE = -1


def read_requests(batch: Columns, network: Network) -> tuple[events.Requests, np.ndarray]:
    """The event, and the row of the batch that each of its rows came from."""
    objects = batch.ids("object")
    location = batch.choices("location", network.locations, 0 if len(network.locations) == 1 else None)
    count = batch.numbers("count", 1, whole=True)
    value = batch.numbers("value", 1)
    size = batch.numbers("size", 0, least=limits.SMALLEST)
    time = batch.numbers("time", np.nan)
    if time is not None and network.config.slot.seconds:
        batch.reject_where(time > limits.LATEST_TIME, lambda _: "time: must be in Unix seconds, not milliseconds")
    cache = batch.choices("cache", network.caches, -1)
    observed = batch.flags("hit")
    ttl, revalidated = batch.numbers("ttl", np.nan), batch.flags("revalidated")
    utilities = _read_utilities(batch, network)
    keep = batch.good() if count is None else batch.good() & (count > 0)
    if network.shields and "cache" in batch.columns:
        keep &= ~batch.skip_where(np.isin(cache, network.shields))
    columns = select(keep, objects, location if location.any() else None, count, value, size, time, observed, utilities)
    event = events.Requests(*columns)
    event.next, event.ttl, event.revalidated = select(keep, batch.hints("next"), ttl, revalidated)
    return event, np.flatnonzero(keep)


def _read_utilities(batch: Columns, network: Network) -> np.ndarray | None:
    """Link utilities that come with a request: `utility`, by cache; or a column `utility.CACHE` for each."""
    columns = {name: column for name, column in batch.columns.items() if name.startswith("utility.")}
    if not columns and "utility" not in batch.columns:
        return None
    if batch.length * len(network.caches) > limits.REQUEST_UTILITIES:
        raise TooLargeError(f"utility: rows times caches is more than the limit of {limits.REQUEST_UTILITIES}")
    for index, given in enumerate(batch.columns.get("utility", ())):
        if given is not None and not (isinstance(given, dict) and given.keys() <= network.caches.keys()):
            batch.reject(index, "utility: must map caches of the deployment to numbers")
            continue
        for cache, utility in (given or {}).items():
            if f"utility.{cache}" not in columns:
                columns[f"utility.{cache}"] = [None] * batch.length
            columns[f"utility.{cache}"][index] = utility
    by_cache, utilities = Columns(columns, batch.length), np.full((batch.length, len(network.caches)), np.nan)
    by_cache.faults = batch.faults
    for name in columns:
        utilities[:, network.caches[name.removeprefix("utility.")]] = by_cache.numbers(name, np.nan)
    return utilities


def read_predictions(
    batch: Columns, network: Network, source: str, admit_rows: Callable[[int], None] | None = None
) -> tuple[events.Predictions, np.ndarray]:
    """The event, and the row of the batch that each of its rows came from.

    `admit_rows` may refuse the number of rows before they are spread over the locations.
    """
    places = len(network.locations)
    objects = batch.ids("object")
    location = batch.choices("location", network.locations, 0 if places == 1 else EVERYWHERE)
    weight = batch.numbers("weight", 1)
    keep = batch.good()
    objects, location, weight = select(keep, objects, location, weight)
    rows = np.flatnonzero(keep)
    if (location == EVERYWHERE).any():
        if admit_rows:
            admit_rows(len(location) + int((location == EVERYWHERE).sum()) * (places - 1))
        origin, location, copies = _spread(location, places)
        weight = ((1.0 if weight is None else weight) / copies)[origin]
        objects, rows = [objects[row] for part in in_parts(len(origin)) for row in origin[part].tolist()], rows[origin]
    return events.Predictions(source, objects, location, weight), rows


def _spread(location: np.ndarray, places: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Copy each row that is for everywhere to every location.

    Returns each copy's row and location, and each row's number of copies.
    """
    copies = np.where(location == EVERYWHERE, places, 1)
    if copies.sum() > limits.PENDING_PREDICTIONS:
        raise TooLargeError(
            f"predictions: spread over {places} locations, they pass the limit of "
            f"{limits.PENDING_PREDICTIONS} pending predictions"
        )
    origin = np.repeat(np.arange(len(copies)), copies)
    turn = np.arange(len(origin)) - (np.cumsum(copies) - copies)[origin]
    return origin, np.where(location[origin] == EVERYWHERE, turn, location[origin]).astype(np.int32), copies


def read_objects(batch: Columns) -> events.Objects:
    objects, size = batch.ids("object"), batch.numbers("size", 0, least=limits.SMALLEST)
    utility = batch.numbers("utility", -1)
    ttl = batch.numbers("ttl", np.nan)
    told = np.zeros(batch.length, bool) if ttl is None else ~np.isnan(ttl)
    if size is not None:
        told |= size > 0
    if utility is not None:
        told |= utility >= 0
    batch.reject_where(~told, lambda _: "size: is required, unless utility or ttl is given")
    return events.Objects(*select(batch.good(), objects, size, utility, ttl))
