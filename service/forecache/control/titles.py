"""The catalogue from titles, which recommenders name, to files, which edges see."""

from collections import Counter
from collections.abc import Callable

import msgspec
import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.intake.columns import flush
from forecache.control.names import text_bytes
from forecache.errors import InputError


class Titles:
    def __init__(self, files: dict[str, dict[str, float]] | None = None):
        self.files = files or {}
        self.file_count = sum(map(len, self.files.values()))
        self.text_bytes = sum(_text_bytes(title, listed) for title, listed in self.files.items())

    def admit(self, event: events.Titles) -> None:
        if self.file_count + self.growth(event)[0] > limits.TITLE_FILES:
            raise InputError(f"titles: more than the limit of {limits.TITLE_FILES} files in all")

    def update(self, event: events.Titles) -> None:
        count, text = self.growth(event)
        self.file_count, self.text_bytes = self.file_count + count, self.text_bytes + text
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

    def growth(self, event: events.Titles) -> tuple[int, int]:
        """In files, and in bytes of text."""
        count = text = 0
        for title, files in event.files.items():
            before = self.files.get(title, {})
            count += len(files) - len(before)
            text += _text_bytes(title, files) - _text_bytes(title, before)
        return count, text


def _text_bytes(title: str, files: dict[str, float]) -> int:
    return text_bytes(title) + sum(map(text_bytes, files)) if files else 0
