"""The objects that could not be held, and when each may be tried again. Until then the service plans without them."""

import logging
import threading
import time
from itertools import islice
from typing import Any, NamedTuple

from forecache_client.edge.errors import NotStoredError, TooLargeError
from forecache_client.traffic import limits

log = logging.getLogger(__name__)

LONGEST_WAIT_SECONDS = 3600.0
MOST_FAILURES_KEPT = 100_000
LONGEST_REASON = 200


class Failure(NamedTuple):
    reason: str
    wait: float
    retry_at: float
    cause: type[Exception]


class Backoff:
    """By id, for any thread. A failure outlives its wait, so that the next one waits twice as long."""

    def __init__(self, first_wait: float):
        self._first_wait = first_wait
        self._lock = threading.Lock()
        # Each is oldest first.
        self._failures: dict[str, Failure] = {}
        self._waiting: dict[str, Failure] = {}
        self.count = 0

    def note(self, name: str, error: Exception) -> None:
        with self._lock:
            last = self._failures.pop(name, None)
            wait = min(last.wait * 2, LONGEST_WAIT_SECONDS) if last else self._first_wait
            failure = Failure(str(error)[:LONGEST_REASON], wait, time.monotonic() + wait, type(error))
            self._failures[name] = self._waiting[name] = failure
            self.count += 1
            if len(self._failures) > MOST_FAILURES_KEPT:
                oldest = next(iter(self._failures))
                del self._failures[oldest]
                self._waiting.pop(oldest, None)
        log.warning("a fill failed", extra={"object": name, "reason": failure.reason, "retry_seconds": wait})

    def forget(self, name: str) -> None:
        with self._lock:
            self._failures.pop(name, None)
            self._waiting.pop(name, None)

    def last_failure(self, name: str) -> Failure | None:
        return self._failures.get(name)

    def allows(self, name: str, now: float) -> bool:
        failure = self._failures.get(name)
        return failure is None or failure.retry_at <= now

    def waiting(self) -> dict[str, Failure]:
        now = time.monotonic()
        with self._lock:
            self._waiting = {name: failure for name, failure in self._waiting.items() if failure.retry_at > now}
            return dict(self._waiting)

    def suspended(self) -> dict[str, dict[str, Any]]:
        """The report's field of that name. What merely did not fit stays planned: the plan only lacked its size."""
        listed = (
            (name, {"reason": failure.reason, "cacheable": failure.cause is not NotStoredError})
            for name, failure in reversed(self.waiting().items())
            if failure.cause is not TooLargeError
        )
        return dict(islice(listed, limits.EDGE_SUSPENSIONS))
