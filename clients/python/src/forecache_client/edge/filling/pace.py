"""How soon a fill may start under a rate limit."""

import threading


class Pace:
    """Spaces the starts of fills so that some amount, of bytes or of fills, keeps to a rate on average."""

    def __init__(self, per_second: float):
        self._per_second = per_second
        self._free_at = 0.0
        self._lock = threading.Lock()

    def book(self, amount: float, now: float) -> float:
        """Returns how long to wait."""
        with self._lock:
            start = max(now, self._free_at)
            self._free_at = start + amount / self._per_second
            return start - now

    def settle(self, unbooked: float) -> None:
        """Charges for a fill that was larger than expected, or gives back what was not fetched."""
        with self._lock:
            self._free_at += unbooked / self._per_second
