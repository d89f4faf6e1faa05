"""Stops the steering for a while if the edge stays clearly behind the LRU that the service runs on its requests."""

import logging
import math
from collections.abc import Mapping

log = logging.getLogger(__name__)

# The edge is judged over spans of at least this length, and must be behind in this many in a row.
SPAN_REQUESTS = 500
SPAN_SECONDS = 10.0
SPANS = 3
# Behind is this much less of a hit ratio; or, with no more hits, this many times the origin bytes.
HIT_MARGIN = 0.03
BYTE_MARGIN = 1.2
# Where nearly all hits, a few bytes would make any multiple. So the excess must also be this share of all bytes.
LEAST_EXCESS = 0.03
LONGEST_PAUSE_SECONDS = 3600.0


class Guard:
    def __init__(self, first_pause: float):
        self._first_pause = self._next_pause = first_pause
        self._start: tuple[float, Mapping[str, float]] | None = None
        self._spans_behind = 0
        self._paused_until = -math.inf
        # Why the steering is paused, while it is.
        self.reason: str | None = None

    def judge(self, observed: Mapping[str, float] | None, fill_bytes: float, now: float) -> None:
        """Takes the service's running sums, or None while the agent is not steering."""
        if self.reason and now >= self._paused_until:
            self.reason = None
            log.info("steering again")
        sums = {**observed, "fill_bytes": fill_bytes} if observed and not self.reason else None
        if sums is None or self._start is None or sums["requests"] < self._start[1]["requests"]:
            self._start, self._spans_behind = (now, sums) if sums else None, 0
            return
        since, before = self._start
        span = {name: sums[name] - before[name] for name in sums}
        if span["requests"] < SPAN_REQUESTS or now - since < SPAN_SECONDS:
            return
        self._start, reason = (now, sums), _why_behind(span)
        self._spans_behind = self._spans_behind + 1 if reason else 0
        if not reason:
            # Slowly, so that one good span among bad ones does not bring the short pauses back.
            self._next_pause = max(self._first_pause, 0.9 * self._next_pause)
        elif self._spans_behind >= SPANS:
            self.reason, self._paused_until = reason, now + self._next_pause
            log.warning("stopped steering", extra={"reason": reason, "retry_seconds": self._next_pause})
            self._next_pause = min(2 * self._next_pause, max(LONGEST_PAUSE_SECONDS, self._first_pause))


def _why_behind(span: Mapping[str, float]) -> str | None:
    hits, lru_hits = span["hits"] / span["requests"], span["lru_hits"] / span["requests"]
    fetched, lru_fetched = span["bytes"] - span["hit_bytes"] + span["fill_bytes"], span["bytes"] - span["lru_hit_bytes"]
    advice = "check that log_ids keeps what the cache's key has, and that the capacity is the cache's real size"
    if hits < lru_hits - HIT_MARGIN:
        return f"the edge hit {hits:.1%} of requests where an LRU would have hit {lru_hits:.1%}; {advice}"
    if hits <= lru_hits and fetched > max(BYTE_MARGIN * lru_fetched, lru_fetched + LEAST_EXCESS * span["bytes"]):
        return f"the edge fetched {fetched:,.0f} bytes where an LRU would have fetched {lru_fetched:,.0f}; {advice}"
    return None
