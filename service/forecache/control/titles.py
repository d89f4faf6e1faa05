"""The catalogue from titles, which recommenders name, to files, which edges see."""

from collections import Counter
from collections.abc import Callable

import msgspec
import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.columns import flush
from forecache.errors import InputError


class Titles:
    def __init__(self, files: dict[str, dict[str, float]] | None = None):
        self.files = files or {}
        self._file_count = sum(map(len, self.files.values()))

    def admit(self, event: events.Titles) -> None:
        if self._file_count + self._growth(event) > limits.TITLE_FILES:
            raise InputError(f"titles: more than the limit of {limits.TITLE_FILES} files in all")

    def update(self, event: events.Titles) -> None:
        self._file_count += self._growth(event)
        for title, files in event.files.items():
            self.files.pop(title, None)
            if files:
                total = sum(files.values())
                self.files[title] = {name: share / total if total else 0.0 for name, share in files.items()}

    def rows_of(self, event: events.Predictions, rows_of_file: Callable[[str], int] | None) -> int:
        """How many rows `spread` would make, if each file then made that many, or else one."""
        if rows_of_file:
            repeats = Counter(event.objects).items()
            return sum(n * sum(map(rows_of_file, self.files.get(name) or [name])) for name, n in repeats)
        if not self.files:
            return len(event.objects)
        return sum(len(self.files[name]) if name in self.files else 1 for name in event.objects)

    def spread(self, event: events.Predictions) -> tuple[events.Predictions, np.ndarray]:
        """Share each title's weight out over its files. Also returns the row that each new row came from."""
        if not self.files or self.files.keys().isdisjoint(event.objects):
            return event, np.arange(len(event.objects))
        parts = [self.files.get(name) or {name: 1.0} for name in event.objects]
        origin = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        shares = np.array([share for part in parts for share in part.values()])
        return msgspec.structs.replace(
            event,
            objects=[name for part in parts for name in part],
            location=None if event.location is None else event.location[origin],
            weight=flush(shares if event.weight is None else shares * event.weight[origin]),
            size=None,
        ), origin

    def _growth(self, event: events.Titles) -> int:
        return sum(len(files) - len(self.files.get(title, ())) for title, files in event.files.items())
