"""Merges files by time, and notices a file that is not in order itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forecache import limits
from forecache.control.events import Requests
from forecache.errors import InputError
from forecache.replay.reading.batches import join, take

# A server writes a line when the reply ends, so a few lines are always a little out of order.
LATE_SECONDS = 10
LATE_SHARE = 0.01


class _Source:
    """A file keeps its own order: a row counts as no earlier than the rows before it."""

    def __init__(self, start: float, pieces: Iterator[Requests]):
        self._pieces, self._latest = pieces, start
        self._rows, self.clock = Requests([]), np.empty(0)

    def has_more(self) -> bool:
        if not len(self.clock) and (rows := next(self._pieces, None)):
            assert rows.time is not None
            self._rows, self.clock = rows, np.maximum.accumulate(np.fmax(rows.time, self._latest))
            self._latest = self.clock[-1]
        return bool(len(self.clock))

    def until(self, time: float) -> tuple[Requests, np.ndarray]:
        cut = int(np.searchsorted(self.clock, time, "right"))
        due = take(self._rows, slice(cut)), self.clock[:cut]
        self._rows, self.clock = take(self._rows, slice(cut, None)), self.clock[cut:]
        return due


def in_time_order(files: list[tuple[float, Iterator[Requests]]]) -> Iterator[Requests]:
    """Each file comes with the time of its first request, and is opened only when that is reached."""
    waiting = sorted(files, key=lambda file: file[0])[::-1]
    sources: list[_Source] = []
    while (sources := [source for source in sources if source.has_more()]) or waiting:
        next_start = waiting[-1][0] if waiting else np.inf
        if all(source.clock[0] > next_start for source in sources):
            if len(sources) == limits.OVERLAPPING_FILES:
                raise InputError(f"more than the limit of {limits.OVERLAPPING_FILES} files cover the same time")
            sources.append(_Source(*waiting.pop()))
            continue
        horizon = min(next_start, *(source.clock[-1] for source in sources))
        parts, clocks = zip(*(source.until(horizon) for source in sources if source.clock[0] <= horizon), strict=True)
        whole = join(list(parts))
        yield whole if len(parts) == 1 else take(whole, np.argsort(np.concatenate(clocks), kind="stable"))


@dataclass
class Disorder:
    rows: int = 0
    late: int = 0
    first_late_row: int = 0
    latest: float = 0

    def count(self, times: np.ndarray | None) -> None:
        if times is None:
            return
        clock = np.maximum.accumulate(np.fmax(times, self.latest))
        late = np.flatnonzero(times < clock - LATE_SECONDS)
        if len(late) and not self.late:
            self.first_late_row = self.rows + int(late[0]) + 1
        self.rows, self.late, self.latest = self.rows + len(times), self.late + len(late), clock[-1]

    def notes(self, name: str) -> Iterator[str]:
        if self.late > LATE_SHARE * self.rows:
            yield (
                f"{name} is not in time order: {self.late:,} of {self.rows:,} requests ({self.late / self.rows:.0%}) "
                f"are late by more than {LATE_SECONDS} seconds, from request {self.first_late_row:,} on. They are "
                "played where they stand, which distorts the figures. If rotated files were joined newest first, give "
                "the files themselves or their folder."
            )
