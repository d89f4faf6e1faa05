"""What a policy achieved over a part of a trace, and how far that is ahead of another under an objective."""

from dataclasses import astuple, dataclass
from typing import Self

from forecache.control.views.verdict import Contest
from forecache.core.baselines.registry import BASELINES
from forecache.phrases import count
from forecache.replay.player import Figures
from forecache.traffic.sizes import format_bytes


@dataclass(frozen=True)
class Score:
    requests: float = 0
    hits: float = 0
    bytes: float = 0
    # Misses and prefetches together.
    origin_fetches: float = 0
    origin_bytes: float = 0
    # The requests whose cache status is logged, the hits that it shows, and the policy's hits on the same requests.
    logged: float = 0
    logged_hits: float = 0
    hits_where_logged: float = 0

    @classmethod
    def of(cls, figures: Figures) -> Self:
        requests, asked = total_of(figures, "requests"), total_of(figures, "bytes")
        return cls(
            requests=requests,
            hits=total_of(figures, "hits"),
            bytes=asked,
            origin_fetches=requests * (figures["origin_ratio"] or 0),
            origin_bytes=asked * (figures["origin_byte_ratio"] or 0),
            logged=total_of(figures, "compared"),
            logged_hits=total_of(figures, "compared_hits"),
            hits_where_logged=total_of(figures, "compared_model_hits"),
        )

    def since(self, earlier: Self) -> Self:
        return type(self)(*(now - then for now, then in zip(astuple(self), astuple(earlier), strict=True)))

    @property
    def hit_ratio(self) -> float:
        return self.hits / self.requests if self.requests else 0.0

    @property
    def origin_byte_ratio(self) -> float:
        return self.origin_bytes / self.bytes if self.bytes else 0.0

    @property
    def origin_traffic(self) -> str:
        """Where no size is known, each object counts as 1 byte."""
        return count(self.origin_fetches, "object") if self.bytes == self.requests else format_bytes(self.origin_bytes)

    def merit(self, objective: str) -> float:
        """Higher is better."""
        return self.hit_ratio if objective == "hits" else -self.origin_byte_ratio

    def against(self, rival: Self) -> Contest:
        """In ratios, since a run that leaves late requests out has other sums."""
        return Contest(1, self.hit_ratio, rival.hit_ratio, 1, self.origin_byte_ratio, rival.origin_byte_ratio)

    def extra_origin(self, other: Self) -> float:
        """Its origin bytes over the other's, less 1."""
        return self.origin_byte_ratio / other.origin_byte_ratio - 1 if other.origin_byte_ratio else 0.0

    def fetched(self, unit: str) -> float:
        """In the unit of capacity."""
        return self.origin_fetches if unit == "objects" else self.origin_bytes


def best_baseline(scores: dict[str, Score], objective: str) -> str:
    """Of equals, the simplest."""
    return max((name for name in BASELINES if name in scores), key=lambda name: scores[name].merit(objective))


def total_of(figures: Figures, name: str) -> float:
    return sum(location[name] for location in figures["locations"].values())
