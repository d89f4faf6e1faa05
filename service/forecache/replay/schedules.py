"""Tables that say what changes in which slot: prices, and link utilities. They may be in any order."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from forecache.control import events
from forecache.control.intake.columns import Columns
from forecache.control.network import Network
from forecache.ingest.faults import Faults
from forecache.ingest.tables import read_file
from forecache.replay.player import Timed
from forecache.replay.reading.batches import take
from forecache.replay.trace import Stretch

# A slot, a cache or a link, and an amount, for each row.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


class Schedule:
    def __init__(self, event: events.Prices | events.Links, slot: np.ndarray):
        order = np.argsort(slot, kind="stable")
        self._event, self._slot, self._given = take(event, order), slot[order].astype(np.int64), 0

    def before(self, stretch: Stretch) -> Iterator[Timed]:
        start, self._given = self._given, int(np.searchsorted(self._slot, stretch.slot[-1], side="right"))
        yield take(self._event, slice(start, self._given)), self._slot[start : self._given]


def read_prices(path: Path, network: Network, hourly: bool, faults: Faults) -> Schedule:
    parts: list[Rows] = []
    budgets: dict[float, float] = {}
    for batch in read_file(path, ["slot", "cache", "price"], ["budget"], faults):
        slot, price, budget = _slots(batch), batch.required_numbers("price"), batch.numbers("budget", -1)
        cache = batch.choices("cache", network.caches, None)
        if budget is not None:
            for row in np.flatnonzero(batch.good() & (budget >= 0)).tolist():
                if budgets.setdefault(slot[row], budget[row]) != budget[row]:
                    batch.reject(row, f"budget: slot {slot[row]:.0f} already has another")
        good = batch.good()
        parts.append((slot[good], cache[good], price[good]))
    parts.append((np.array(list(budgets)), np.full(len(budgets), events.ALLOWANCE), np.array(list(budgets.values()))))
    slot, cache, amount = map(np.concatenate, zip(*parts, strict=True))
    return Schedule(events.Prices(cache, amount, hourly), slot)


def read_links(path: Path, network: Network, faults: Faults) -> Schedule:
    link_at = np.full((len(network.locations), len(network.caches)), -1)
    for (location, cache), index in network.links.items():
        link_at[network.locations[location], network.caches[cache]] = index
    parts: list[Rows] = [(np.zeros(0), np.zeros(0, int), np.zeros(0))]
    for batch in read_file(path, ["slot", "location", "cache", "utility"], [], faults):
        slot, utility = _slots(batch), batch.required_numbers("utility")
        link = link_at[batch.choices("location", network.locations, None), batch.choices("cache", network.caches, None)]
        batch.reject_where(link < 0, lambda _: "cache: that location has no link to it")
        good = batch.good()
        parts.append((slot[good], link[good], utility[good]))
    slot, link, utility = map(np.concatenate, zip(*parts, strict=True))
    return Schedule(events.Links(link, utility), slot)


def _slots(batch: Columns) -> np.ndarray:
    return batch.required_numbers("slot", least=1, whole=True)
