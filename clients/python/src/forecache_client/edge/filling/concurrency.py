"""Lets a few fills run at a time. One that has stalled gives up its place, so that it holds up no other."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STALL_SECONDS = 3.0
# Each stalled fill keeps a thread and a connection.
MOST_STALLED = 32


class ConcurrencyLimit:
    def __init__(self, width: int):
        self._width = width
        # How many threads should fill.
        self.threads = width + MOST_STALLED
        self._changed = threading.Condition()
        # By thread, when its fill last made progress.
        self._running: dict[int, float] = {}

    @contextmanager
    def place(self) -> Iterator[Callable[[], None]]:
        """Waits for a place. Call what it gives whenever a part of the reply arrives."""
        thread = threading.get_ident()

        def note_progress() -> None:
            self._running[thread] = time.monotonic()

        with self._changed:
            while (wait := self._seconds_until_free()) > 0:
                self._changed.wait(wait)
            note_progress()
        try:
            yield note_progress
        finally:
            with self._changed:
                del self._running[thread]
                self._changed.notify()

    def _seconds_until_free(self) -> float:
        latest = sorted(self._running.values())[-self._width :]
        return latest[0] + STALL_SECONDS - time.monotonic() if len(latest) == self._width else 0.0
