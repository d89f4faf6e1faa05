"""Is it helping? Every judgement of some traffic against an LRU's is made here, for the service and for a replay.

The deployment's objective says which of hits and origin bytes must be better, and `fills.max_origin` how many origin
bytes more hits may cost.
"""

from typing import Literal, NamedTuple

from forecache.control.config import Deployment

Answer = Literal["yes", "partly", "level", "no"]

# Smaller differences are level: in the hit ratio, and as a share of the rival's origin bytes.
LEVEL_HITS = 0.005
LEVEL_ORIGIN = 0.01
# Clearly behind is this much less of a hit ratio; or, with no more hits, this many times the origin bytes.
BEHIND_HITS = 0.02
BEHIND_ORIGIN = 1.2
# The model keeps within `max_origin`, and real edges may be this far from the model.
ORIGIN_SLACK = 1.1
# Where nearly all hits, a few bytes would make any multiple. So an excess must also be this share of all bytes.
LEAST_EXCESS = 0.03


class Contest(NamedTuple):
    """Our sums and an LRU's, or another rival's, on the same requests. Origin bytes include fills."""

    requests: float
    hits: float
    lru_hits: float
    bytes: float
    origin_bytes: float
    lru_origin_bytes: float

    @property
    def gain(self) -> float:
        """In the hit ratio."""
        return (self.hits - self.lru_hits) / self.requests if self.requests else 0.0

    def lead(self, objective: str) -> int:
        """1 if we are ahead in what the objective counts, −1 if we are behind, and 0 if it is level."""
        if objective == "hits":
            lead, level = self.gain, LEVEL_HITS
        else:
            lead, level = self.lru_origin_bytes - self.origin_bytes, LEVEL_ORIGIN * self.lru_origin_bytes
        return (lead > level) - (lead < -level)

    def answer(self, objective: str, max_origin: float | None) -> Answer:
        lead, other = self.lead(objective), self.lead("bytes" if objective == "hits" else "hits")
        if lead > 0:
            return "partly" if self.exceeds(max_origin) else "yes"
        if lead < 0 or other < 0:
            return "no"
        return "partly" if other else "level"

    def exceeds(self, max_origin: float | None) -> bool:
        return max_origin is not None and self._fetches_over(ORIGIN_SLACK * max_origin)

    def shortfall(self, config: Deployment, hit_margin: float = BEHIND_HITS) -> str | None:
        """In what we are clearly behind, if we are. Under `bytes`, fewer hits can be right."""
        if config.objective == "hits" and self.gain < -hit_margin:
            return self.of_hits()
        if self.gain <= 0 and self._fetches_over(BEHIND_ORIGIN):
            return f"{self.of_hits()}, with {self.of_origin()}"
        return None

    def of_hits(self) -> str:
        points = f"{abs(100 * self.gain):.1f} points"
        compared = {1: f"{points} above", 0: "level with", -1: f"{points} below"}[self.lead("hits")]
        return f"hit ratio is {compared} an LRU's"

    def of_origin(self) -> str:
        share = f"{abs(self.origin_bytes / self.lru_origin_bytes - 1):,.0%} " if self.lru_origin_bytes else ""
        compared = {1: f"{share}fewer", 0: "about as many", -1: f"{share}more"}[self.lead("bytes")]
        return f"{compared} bytes from the origin"

    def _fetches_over(self, multiple: float) -> bool:
        lru = self.lru_origin_bytes
        return self.origin_bytes > max(multiple * lru, lru + LEAST_EXCESS * self.bytes)
