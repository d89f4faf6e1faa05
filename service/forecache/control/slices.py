"""An edge that slices a file holds no object of the file's own id, so a pin or a prediction means its slices."""

import math

import msgspec
import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.names import Names
from forecache.core.model.sizes import GUESSED
from forecache.core.state import State
from forecache.traffic.ids import SLICE, file_of


class Slices:
    def __init__(self, state: State, names: Names, slice_bytes: int | None):
        self._state, self._names, self._slice = state, names, slice_bytes

    def of(self, file: str) -> dict[str, float]:
        """The objects that stand for a file, each with its size if the file's own gives that, else 0."""
        size = self._size(file)
        if not (self._slice and size):
            return dict.fromkeys(self._names.slices_of(file) or [file], 0.0)
        if size <= self._slice:
            return {file: 0.0}
        return {f"{file}{SLICE}{n}": min(self._slice, size - n * self._slice) for n in range(self.count(file))}

    def count(self, file: str) -> int:
        if self._slice and (size := self._size(file)):
            return min(math.ceil(size / self._slice), limits.FILE_SLICES)
        return len(self._names.slices_of(file)) or 1

    def spread(self, event: events.Predictions) -> tuple[events.Predictions, np.ndarray]:
        """A request for a file reads every slice, so each has its full weight. Also returns each new row's old one."""
        if not self._slice:
            return event, np.arange(len(event.objects))
        parts = [self.of(name) for name in event.objects]
        origin = np.repeat(np.arange(len(parts)), np.array(list(map(len, parts)), int))
        objects = [name for part in parts for name in part]
        size = np.array([size for part in parts for size in part.values()], float)
        if event.size is not None:
            unsliced = [name == event.objects[row] for name, row in zip(objects, origin.tolist(), strict=True)]
            size = np.where(unsliced, event.size[origin], size)
        return msgspec.structs.replace(
            event,
            objects=objects,
            location=None if event.location is None else event.location[origin],
            weight=None if event.weight is None else event.weight[origin],
            size=size,
        ), origin

    def _size(self, file: str) -> float:
        """0 if it is not known, and for a slice, which is never cut again."""
        if file not in self._names or file_of(file) != file:
            return 0.0
        known = self._state.sizes.objects[self._names[file]]
        return 0.0 if known["origin"] == GUESSED else float(known["latest"])
