"""Judges a steering agent's edge, span by span. The agent stops steering one that stays clearly behind an LRU."""

from forecache.control.config import Deployment
from forecache.control.views.observed import Passed, as_edges_saw

# The edge is judged over spans of at least this length, and must be behind in this many in a row.
SPAN_REQUESTS = 500
SPAN_SECONDS = 10.0
SPANS = 3
# Wider than for an hour's figures, because so short a span is noisier.
HIT_MARGIN = 0.03
ADVICE = "check that log_ids keeps what the cache's key has, and that the capacity is the cache's real size"


class Spans:
    def __init__(self) -> None:
        self._start: tuple[float, dict[str, float]] | None = None
        self._behind = 0

    def judge(self, config: Deployment, sums: dict[str, float], now: float) -> dict[str, str | None] | None:
        """Takes the running sums of `Observed`, with the agent's `fill_bytes`. None unless a span decides something."""
        if self._start is None or any(sums[name] < before for name, before in self._start[1].items()):
            self._start, self._behind = (now, sums), 0
            return None
        span = {name: sums[name] - before for name, before in self._start[1].items()}
        if span["compared"] < SPAN_REQUESTS or now - self._start[0] < SPAN_SECONDS:
            return None
        passed = Passed.of(span, bool(config.parents))
        shortfall = as_edges_saw(span, span["fill_bytes"], passed).shortfall(config, HIT_MARGIN)
        self._start, self._behind = (now, sums), self._behind + 1 if shortfall else 0
        if not shortfall:
            return {"behind": None}
        return {"behind": f"the edge's {shortfall}; {ADVICE}"} if self._behind >= SPANS else None
