"""How soon a fill may start under a rate limit."""

import math
import threading


class RateLimit:
    """Spaces the starts of fills so that some amount, of bytes or of fills, keeps to a rate on average."""

    def __init__(self, per_second: float, burst_seconds: float = 0.0):
        """What was left unused in the last `burst_seconds` may be used at once."""
        self._per_second, self._burst_seconds = per_second, burst_seconds
        self._free_at = -math.inf
        self._lock = threading.Lock()

    def reserve(self, amount: float, now: float) -> float:
        """Returns how long to wait."""
        with self._lock:
            start = max(now - self._burst_seconds, self._free_at)
            self._free_at = start + amount / self._per_second
            return max(start - now, 0.0)

    def settle(self, unreserved: float) -> None:
        """Charges for a fill that was larger than expected, or gives back what was not fetched."""
        with self._lock:
            self._free_at += unreserved / self._per_second
