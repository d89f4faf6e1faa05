"""Turns events into the rows that `core.step` runs. New objects and sources join the state on the way."""

import numpy as np

from forecache.control import events, layout
from forecache.control.names import Names
from forecache.control.network import salt_of
from forecache.control.sources import enrol
from forecache.core import step
from forecache.core.model import sizes
from forecache.core.policies.auto.tables import RANKS
from forecache.core.state import State


def encode(state: State, names: Names, sources: dict[str, int], event: events.Event) -> np.ndarray:
    match event:
        case events.Requests():
            return _requests(state, names, event)
        case events.Predictions():
            return _predictions(state, names, sources, event)
        case events.Objects():
            return object_rows(state, names, event, sizes.DECLARED)
        case events.Agent():
            filled = events.Objects(list(event.sizes), np.array(list(event.sizes.values())))
            return object_rows(state, names, filled, sizes.LOGGED)
        case events.Prices():
            rows = np.zeros(len(event.cache), step.EVENT)
            rows["kind"] = np.where(event.cache == events.ALLOWANCE, step.ALLOWANCE, step.PRICE)
            rows["index"], rows["amount"], rows["hourly"] = event.cache, event.amount, event.hourly
        case events.Links():
            rows = np.zeros(len(event.link), step.EVENT)
            rows["kind"], rows["index"], rows["amount"] = step.LINK, event.link, event.utility
        case events.Close():
            rows = np.zeros(1, step.EVENT)
            rows["kind"], rows["slots"] = step.CLOSE, event.slots
        case _:
            raise TypeError(f"{type(event).__name__} has no rows")
    return rows


def _requests(state: State, names: Names, event: events.Requests) -> np.ndarray:
    rows = _by_pair(state, names, event)
    rows["kind"] = step.REQUEST
    if state.catalogue.is_fleet and not state.catalogue.counts_bytes:
        layout.spread_popular(state, rows["index"])
    rows["amount"] = 1.0 if event.count is None else event.count
    rows["value"] = 1.0 if event.value is None else event.value
    if event.logged:
        rows["size_origin"] = sizes.LOGGED
    if event.time is not None:
        rows["time"], rows["timed"] = event.time, ~np.isnan(event.time)
    if event.observed is not None:
        rows["observed"] = event.observed
    if event.revalidated is not None:
        rows["revalidated"] = event.revalidated
    _add_lifetimes(rows, event.ttl)
    if event.utilities is not None:
        state.utilities.with_requests = event.utilities.flatten()
        rows["key"] = 1 + np.arange(len(rows)) * event.utilities.shape[1]
    return rows


def _predictions(state: State, names: Names, sources: dict[str, int], event: events.Predictions) -> np.ndarray:
    rows = _by_pair(state, names, event)
    rows["kind"] = step.PREDICT
    rows["amount"] = 1.0 if event.weight is None else event.weight
    if event.per_start is not None:
        rows["per_start"] = event.per_start
    for name, column in (("rank", event.rank), ("part", event.part)):
        rows[name] = 0 if column is None else np.minimum(column, RANKS - 1)
    if event.window is not None:
        rows["timed"] = True
        rows["time"], rows["value"] = event.window
    if event.key is not None:
        withdrawal = np.zeros(1, step.EVENT)
        withdrawal["kind"] = step.WITHDRAW
        rows = np.concatenate([withdrawal, rows], dtype=step.EVENT)
        rows["key"] = hash_key(event.key)
    rows["source"], rows["slots"] = enrol(state, sources, event.source), event.ttl_slots
    return rows


def hash_key(key: str) -> int:
    """Never 0, which is no key."""
    return salt_of(key) | 1


def object_rows(state: State, names: Names, event: events.Objects, size_origin: int) -> np.ndarray:
    rows = np.zeros(len(event.objects), step.EVENT)
    rows["kind"], rows["index"] = step.OBJECT, layout.find_objects(state, names, event.objects)
    if event.size is not None:
        rows["size"], rows["size_origin"] = event.size, size_origin
    rows["amount"] = -1 if event.utility is None else event.utility
    _add_lifetimes(rows, event.ttl)
    return rows


def _add_lifetimes(rows: np.ndarray, ttl: np.ndarray | None) -> None:
    if ttl is not None:
        rows["ttl"], rows["has_ttl"] = ttl, ~np.isnan(ttl)


def _by_pair(state: State, names: Names, event: events.Requests | events.Predictions) -> np.ndarray:
    """Rows that have their pair and their size."""
    rows = np.zeros(len(event.objects), step.EVENT)
    location = np.zeros(len(rows), np.int32) if event.location is None else event.location
    rows["index"] = layout.find_pairs(state, layout.find_objects(state, names, event.objects), location)
    if event.size is not None:
        rows["size"], rows["size_origin"] = event.size, sizes.REPORTED
    return rows
