"""Stops the steering for a while when the service finds that the edge stays clearly behind an LRU."""

import logging
import math
from collections.abc import Mapping

log = logging.getLogger(__name__)

LONGEST_PAUSE_SECONDS = 3600.0


class Guard:
    def __init__(self, first_pause: float):
        self._first_pause = self._next_pause = first_pause
        self._paused_until = -math.inf
        # Why the steering is paused, while it is.
        self.reason: str | None = None

    def hear(self, judgement: Mapping[str, str | None] | None, now: float) -> None:
        """Takes the `judgement` of a report's reply, which is None while the service has no new one."""
        if self.reason and now >= self._paused_until:
            self.reason = None
            log.info("steering again")
        if judgement is None:
            return
        if reason := judgement["behind"]:
            self.reason, self._paused_until = reason, now + self._next_pause
            log.warning("stopped steering", extra={"reason": reason, "retry_seconds": self._next_pause})
            self._next_pause = min(2 * self._next_pause, max(LONGEST_PAUSE_SECONDS, self._first_pause))
        else:
            # Slowly, so that one good span among bad ones does not bring the short pauses back.
            self._next_pause = max(self._first_pause, 0.9 * self._next_pause)
