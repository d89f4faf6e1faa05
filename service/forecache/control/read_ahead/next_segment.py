"""The one rule of the baseline `next-segment`, such as an operator writes by hand for a prefetching plugin."""

import re

import numpy as np

from forecache.control import events, layout
from forecache.control.names import Names
from forecache.control.read_ahead.attaching import FOLLOWER, attach
from forecache.core.model.catalogue import NONE
from forecache.core.state import State

_LAST_NUMBER = re.compile(r"(?<![0-9])[0-9]{1,18}(?=[^0-9/]*\Z)")
_EXTENSION = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,4})?\Z")


def next_segment(name: str) -> str | None:
    """The id with the last number of its file name raised by one, and padded as it was."""
    stem, extension = _EXTENSION.split(name, maxsplit=1)[:2]
    if not (number := _LAST_NUMBER.search(stem, stem.rfind("/") + 1)):
        return None
    following = str(int(number[0]) + 1).zfill(len(number[0]))
    return f"{stem[: number.start()]}{following}{stem[number.end() :]}{extension or ''}"


class NextSegment:
    """Only a replay uses it, and that of a baseline forgets nothing, so objects keep their indices."""

    def __init__(self) -> None:
        self._next: dict[int, int] = {}

    def follow(self, state: State, names: Names, event: events.Requests, rows: np.ndarray) -> None:
        objects, row_object = np.unique(state.catalogue.pairs["object"][rows["index"]], return_inverse=True)
        for item in objects.tolist():
            if item not in self._next:
                name = next_segment(names.ids[item])
                self._next[item] = NONE if name is None else names[name]
        layout.find_objects(state, names, [])
        following = np.array([self._next[item] for item in objects.tolist()], np.int32)[row_object]
        row = np.flatnonzero(following != NONE)
        followers = np.zeros(len(row), FOLLOWER)
        followers["object"] = following[row]
        attach(state, rows, row, followers)
