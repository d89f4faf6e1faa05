"""Says when a deployment's slots in seconds are over.

It goes by the monotonic clock, so that setting the machine's clock neither skips nor stalls slots.
"""

import math
import time
from typing import NamedTuple

from forecache import limits
from forecache.control.events import Close
from forecache.runtime.storage.journal import Journal

RETRY_SECONDS = 1.0
# Slots that are overdue close in steps, with other calls in between: this many at first, and then as many as
# take about this long.
FIRST_STEP = 8
STEP_SECONDS = 0.02


class _Attempt(NamedTuple):
    close: Close
    # When the slot that it opens will end.
    next_end: float
    began: float


def _next_step(last: _Attempt, slot_seconds: float) -> int:
    """However busy the deployment is, it closes more slots than have ended meanwhile."""
    took = time.monotonic() - last.began
    affordable = last.close.slots * STEP_SECONDS / max(took, STEP_SECONDS / 2)
    return math.ceil(max(affordable, 2 * took / slot_seconds))


class SlotClock:
    """It moves on only when the journal shows a new slot, so a close that the store did not take is asked for again."""

    def __init__(self, journal: Journal):
        self._journal = journal
        self.seconds = journal.config.slot.seconds if journal.config else None
        self._slot = journal.plan.slot if journal.plan else 1
        self._end = math.inf
        self._attempt: _Attempt | None = None
        # The slots that the latest close leaves overdue, those closed so far in catching up, and the next step.
        self.behind, self._caught_up, self._step = 0, 0, FIRST_STEP
        if self.seconds:
            # Storage was paid for while no process owned the deployment, so those slots close too.
            elapsed = max(time.time() - journal.controller.state.clock, 0.0)
            self._end = time.monotonic() + self.seconds - elapsed

    def seconds_to_wait(self) -> float:
        """Until a close is due."""
        due = self._attempt.began + RETRY_SECONDS if self._attempt else self._end
        return max(due - time.monotonic(), 0.0)

    def due_close(self) -> Close | None:
        """The next close of slots that are over. Ask only once the last one has been committed, or has failed."""
        self._follow_journal()
        if not self.seconds or self.seconds_to_wait() > 0:
            return None
        now = time.monotonic()
        over = int((now - self._end) // self.seconds) + 1
        owed = min(over, limits.SLOTS_CLOSED_AT_ONCE - self._caught_up)
        slots = min(owed, self._step)
        self.behind = owed - slots
        # The last step passes over the time of any slots beyond the limit.
        next_start = self._end + ((slots if self.behind else over) - 1) * self.seconds
        close = Close(slots, time.time() + next_start - now)
        self._attempt = _Attempt(close, next_start + self.seconds, now)
        return close

    def _follow_journal(self) -> None:
        config, plan, attempt = self._journal.config, self._journal.plan, self._attempt
        if config is None or plan is None or (config.slot.seconds, plan.slot) == (self.seconds, self._slot):
            return
        closed_on_time = attempt is not None and attempt.close.time == self._journal.controller.state.clock
        self.seconds, self._slot, self._attempt = config.slot.seconds, plan.slot, None
        if self.seconds and attempt and closed_on_time and self.behind:
            self._caught_up += attempt.close.slots
            self._step = _next_step(attempt, self.seconds)
        else:
            self.behind, self._caught_up, self._step = 0, 0, FIRST_STEP
        if not self.seconds:
            self._end = math.inf
        elif attempt and closed_on_time:
            self._end = attempt.next_end
        else:
            # Somebody closed the slot by hand, or changed its length. It gets its full time.
            self._end = time.monotonic() + self.seconds
