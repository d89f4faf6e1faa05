"""Turns each body that users post into an event for the deployment's network, or refuses it."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from forecache.control import events
from forecache.control.intake import bodies
from forecache.control.intake.columns import Columns, flush
from forecache.control.intake.receipts import Checked, account
from forecache.control.intake.rows import read_objects, read_predictions, read_requests
from forecache.control.network import Network
from forecache.control.titles import Rendition, declare
from forecache.control.validation import parse
from forecache.errors import InputError, quote

REQUEST_FIELDS = (
    "object",
    "location",
    "count",
    "size",
    "value",
    "time",
    "cache",
    "hit",
    "utility",
    "next",
    "ttl",
    "revalidated",
)
PREDICTION_FIELDS = ("object", "location", "weight")
OBJECT_FIELDS = ("object", "size", "utility", "ttl")


def check_requests(body: Any, network: Network) -> Checked:
    if isinstance(body, dict) and "object" in body:
        batch = Columns.from_lists(body, REQUEST_FIELDS)
    else:
        batch = Columns.from_rows(parse(bodies.RequestsBody, body).requests, "requests", REQUEST_FIELDS)
    event, _ = read_requests(batch, network)
    return account(event, batch)


def check_predictions(body: Any, network: Network, admit_rows: Callable[[int], None] | None = None) -> Checked:
    given = parse(bodies.PredictionsBody, body)
    batch = Columns.from_rows(given.predictions, "predictions", PREDICTION_FIELDS)
    event, _ = read_predictions(batch, network, given.source, admit_rows)
    event.ttl_slots, event.key = given.ttl_slots, None if given.key is None else str(given.key)
    event.window = _window(given, network)
    return account(event, batch)


def _window(given: bodies.PredictionsBody, network: Network) -> tuple[float, float] | None:
    if given.start is None and given.until is None:
        return None
    if given.start is None or given.until is None:
        raise InputError(f"{'from' if given.start is None else 'until'}: is required, as a window needs both ends")
    if "ttl_slots" in given.model_fields_set:
        raise InputError("ttl_slots: cannot be given with from and until")
    if not network.config.slot.seconds:
        raise InputError("from: a window needs slots in seconds")
    if given.until <= given.start:
        raise InputError("until: must be later than from")
    return given.start, given.until


def check_objects(body: Any, network: Network) -> Checked:
    batch = Columns.from_rows(parse(bodies.ObjectsBody, body).objects, "objects", OBJECT_FIELDS)
    return account(read_objects(batch), batch)


def check_prices(body: Any, network: Network) -> Checked:
    """All or nothing: half of a price list would be a wrong one."""
    given = parse(bodies.PricesBody, body)
    if unknown := given.prices.keys() - network.caches.keys():
        raise InputError(f"prices: there is no cache {quote(min(unknown))}")
    if given.per == "gb_hour":
        check_hourly_prices(network)
    rows = {network.caches[name]: price for name, price in given.prices.items()}
    if given.budget is not None:
        rows[events.ALLOWANCE] = given.budget
    event = events.Prices(np.array(list(rows), np.int32), flush(list(rows.values())), given.per == "gb_hour")
    return Checked(event, len(given.prices))


def check_hourly_prices(network: Network) -> None:
    if not network.config.slot.seconds or network.config.unit != "size":
        raise InputError("per: prices by the GB-hour need slots in seconds, and sizes in bytes")


def check_links(body: Any, network: Network) -> Checked:
    rows = {}
    for location, reached in parse(bodies.LinksBody, body).locations.items():
        if location not in network.locations:
            raise InputError(f"locations: there is no location {quote(location)}")
        for cache, utility in reached.items():
            if (location, cache) not in network.links:
                raise InputError(f"locations.{location}: has no link to {quote(cache)}; a PUT can add one")
            rows[network.links[location, cache]] = utility
    return Checked(events.Links(np.array(list(rows), np.int32), flush(list(rows.values()))), len(rows))


def check_titles(body: Any, network: Network) -> Checked:
    listed, played = {}, {}
    for title, given in parse(bodies.TitlesBody, body).titles.items():
        if isinstance(given, bodies.PlayedInOrder):
            even = 1 / len(given.renditions)
            played[title] = [
                Rendition(one.files, even if one.share is None else one.share, one.opening) for one in given.renditions
            ]
        else:
            listed[title] = dict.fromkeys(given, 1.0) if isinstance(given, list) else given
    return Checked(declare(listed, played), len(listed) + len(played))


def check_controls(body: Any, network: Network) -> Checked:
    given, reached = parse(bodies.ControlsBody, body), {cache for _, cache in network.links}

    def indices(field: str, names: Iterable[str], known: Iterable[str]) -> list[int]:
        if unknown := set(names).difference(known):
            raise InputError(f"{field}: there is no cache {quote(min(unknown))} that a location reaches")
        return sorted({network.caches[name] for name in names})

    pins = {pin.selector: indices("pin", pin.caches or reached, network.served) for pin in given.pin}
    unpin, ban, unban, purge = (
        [target.selector for target in targets] for targets in (given.unpin, given.ban, given.unban, given.purge)
    )
    drain, undrain = indices("drain", given.drain, network.caches), indices("undrain", given.undrain, network.caches)
    # Every ban is a purge too, so that an edge acts on one that is lifted before it looks.
    event = events.Controls({}, unpin, ban, unban, drain, undrain, given.freeze, list(pins.items()), purge + ban)
    return Checked(event, sum(map(len, (pins, unpin, ban, unban, purge, drain, undrain))))
