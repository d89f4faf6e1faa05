"""Whether a log can be played by its times."""

from copy import copy

import numpy as np

from forecache.errors import InputError
from forecache.ingest.faults import Faults
from forecache.replay.trace import Trace

SAMPLED_ROWS = 1000


class _UntilUntimed(Faults):
    """Without it, a log that has no times would be read to its end in search of one."""

    def add(self, line: int, message: str) -> None:
        if message.startswith("time: is required"):
            raise InputError(message)


def why_untimed(trace: Trace) -> str | None:
    """Judged by the first requests. The trace's slots must be in seconds."""
    sample = copy(trace)
    sample.limit = min(trace.limit or SAMPLED_ROWS, SAMPLED_ROWS)
    try:
        times = [batch.time for batch, _ in sample.requests(_UntilUntimed(trace.name)) if batch.time is not None]
    except InputError:
        # If the cause is another, the replay itself will meet it.
        return "Not every line of the log has a time."
    steps = np.diff(np.concatenate([[], *times]))
    if np.count_nonzero(steps < 0) > 1 + 10 * np.count_nonzero(steps > 0):
        return "The log has its newest lines first. Reverse it to have it played by its times."
    return None
