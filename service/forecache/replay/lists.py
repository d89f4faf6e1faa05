"""Many bodies of one source's predictions as one event, since a call for each would take most of a replay."""

from typing import Any

import msgspec
import numpy as np

from forecache.control import events
from forecache.control.controller import Controller
from forecache.core import step


class Lists(events.Predictions, kw_only=True):
    """A list's rows are together. Each row has its own `ttl_slots`, and its key's hash, or 0."""

    ttl_slots: Any
    keys: np.ndarray
    begins_list: np.ndarray

    def encode(self, controller: Controller) -> tuple[np.ndarray, np.ndarray]:
        """The rows that the bodies would give one by one, and the row of this event that each came from."""
        spread, origin = controller.spread(self)
        rows = controller.encode(msgspec.structs.replace(spread, ttl_slots=self.ttl_slots[origin]))
        rows["key"] = self.keys[origin]
        keyed = np.flatnonzero(self.begins_list & (self.keys != 0))
        withdrawals, places = np.zeros(len(keyed), step.EVENT), np.searchsorted(origin, keyed)
        withdrawals["kind"], withdrawals["key"] = step.WITHDRAW, self.keys[keyed]
        withdrawals["source"] = controller.sources[self.source]
        return np.insert(rows, places, withdrawals), np.insert(origin, places, keyed)


def group(row: np.ndarray, source: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the order to play in, and where in it lists begin.

    A list has one row of the trace, one source and one key. Lists for the same row of the trace keep the order
    in which they begin.
    """
    order, number = np.lexsort((keys, source, row)), np.zeros(len(row), int)
    begins = _changes(row[order]) | _changes(source[order]) | _changes(keys[order])
    number[order] = order[begins][np.cumsum(begins) - 1]
    order = np.lexsort((number, row))
    return order, _changes(number[order])


def ranks(begins_list: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """As the service ranks a body: from 0, the heaviest first, and equal weights alike."""
    number, rank = np.cumsum(begins_list) - 1, np.zeros(len(weight), int)
    order = np.lexsort((-weight, number))
    steps = np.cumsum(_changes(weight[order]))
    rank[order] = steps - steps[begins_list][number]
    return rank


def _changes(column: np.ndarray) -> np.ndarray:
    return np.append(True, column[1:] != column[:-1])[: len(column)]
