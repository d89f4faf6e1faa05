"""The controller without the service: no store, no network and no clock. docs/python.md describes it."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from forecache import limits
from forecache.control import controller, events
from forecache.control.config import parse_deployment
from forecache.control.intake import checks as intake
from forecache.control.intake.bodies import AvailabilityBody
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.control.validation import parse
from forecache.control.views.availability import availability
from forecache.errors import InputError, quote

Document = dict[str, Any]
# An object's id, or the fields of a row of the HTTP API.
Row = str | int | Mapping[str, Any]


class Controller:
    """One deployment, in memory. It takes and returns what the HTTP API does. Use it from one thread at a time.

    `time` is the Unix time at which the first slot begins. It matters only with slots in seconds.
    """

    def __init__(self, deployment: Document, *, time: float = 0.0):
        self._now = _check_time(time, earliest=0.0)
        self._inner = controller.Controller(parse_deployment(deployment), time=self._now)

    def configure(self, deployment: Document) -> None:
        """Replace the configuration, and keep what was learned."""
        self._inner.apply(events.Configure(parse_deployment(deployment).document(), self._now), self._now)

    def add_requests(self, requests: Iterable[Row]) -> Document:
        return self._submit(intake.check_requests, {"requests": _rows("requests", requests)})

    def add_predictions(
        self,
        predictions: Iterable[Row],
        *,
        source: str = "default",
        key: str | None = None,
        ttl_slots: int | None = None,
        from_: float | None = None,
        until: float | None = None,
    ) -> Document:
        body = {"source": source, "key": key, "ttl_slots": ttl_slots, "from": from_, "until": until}
        given = {name: value for name, value in body.items() if value is not None}
        return self._submit(intake.check_predictions, given | {"predictions": _rows("predictions", predictions)})

    def set_objects(self, objects: Iterable[Mapping[str, Any]]) -> Document:
        return self._submit(intake.check_objects, {"objects": _rows("objects", objects)})

    def set_prices(self, prices: dict[str, float], *, budget: float | None = None) -> Document:
        return self._submit(intake.check_prices, {"prices": prices, "budget": budget})

    def set_links(self, locations: dict[str, dict[str, float]]) -> Document:
        return self._submit(intake.check_links, {"locations": locations})

    def set_titles(self, titles: Document) -> Document:
        return self._submit(intake.check_titles, {"titles": titles})

    def set_controls(self, **controls: Any) -> Document:
        return self._submit(intake.check_controls, controls)

    def close_slot(self) -> None:
        self._inner.apply(events.Close(time=self._now), self._now)

    def advance(self, time: float) -> None:
        """Move to a Unix time, and close the slots in seconds that have ended by then."""
        time, seconds = _check_time(time, earliest=self._now), self._inner.config.slot.seconds
        if seconds and time - self._now > limits.SLOTS_CLOSED_AT_ONCE * seconds:
            raise InputError(
                f"time: is more than the limit of {limits.SLOTS_CLOSED_AT_ONCE} slots ahead. "
                "Advance in steps, or give the controller its starting time"
            )
        self._now = time
        while seconds and (end := self._inner.state.clock + seconds) <= self._now:
            self._inner.apply(events.Close(time=end), end)

    def plan(self, *, upcoming: bool = False) -> Document:
        """The open slot's plan; or the next slot's, as it looks now."""
        return copy.deepcopy((self._inner.foresee()() if upcoming else self._inner.plan()).document())

    def route(self, object: str | int, location: str | None = None) -> Document:
        return self._inner.route(_plain(object), location)

    def availability(self, objects: Iterable[str | int], location: str | None = None) -> dict[str, float]:
        """The share of each object, or of a title's opening, that the location would hit now."""
        ids = [row.get("object") for row in _rows("objects", objects)]
        asked = parse(AvailabilityBody, {"objects": ids, "location": location})
        return availability(self._inner, asked, self._now)["cached"]

    def purges(self, after: str | None = None) -> Document:
        """A page of what edges must purge, from the last page's `cursor` on."""
        return self._inner.overrides.purges.page(after)

    def stats(self) -> Document:
        """On a network this solves for the best in hindsight, which may take seconds."""
        return self._inner.figures(self._inner.solve_hindsight())

    def _submit(self, check: Callable[[Any, Network], Checked], body: Document) -> Document:
        checked = check(body, self._inner.network)
        self._inner.admit(checked.event)
        self._inner.apply(checked.event, self._now)
        plan = self._inner.plan()
        return checked.account() | {"slot": plan.slot, "version": plan.version}


def _rows(name: str, rows: Iterable[Row]) -> list[Document]:
    if isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
        raise InputError(f"{name}: must be a list of ids or of rows")
    fields = (row if isinstance(row, Mapping) else {"object": row} for row in rows)
    return [{field: _plain(value) for field, value in row.items()} for row in fields]


def _plain(value: Any) -> Any:
    """The checks take what JSON has, and not numpy's scalars."""
    return value.item() if isinstance(value, np.generic) else value


def _check_time(time: float, earliest: float) -> float:
    if not (isinstance(time, int | float) and earliest <= time <= limits.LATEST_TIME):
        raise InputError(f"time: must be Unix seconds from {earliest:.0f} on, not {quote(time)}")
    return float(time)
