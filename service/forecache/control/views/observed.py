"""What the edges saw, beside the shadow LRU and the model on the very same rows: those that carry `hit`."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from forecache.control.network import Network
from forecache.control.views.totals import totals
from forecache.control.views.verdict import Contest
from forecache.core.state import State

EDGE_SUMS = (
    "compared", "compared_hits", "compared_lru_hits", "compared_bytes", "compared_hit_bytes", "compared_lru_hit_bytes",
)  # fmt: skip
# With those, they give what parents pass on.
TIER_SUMS = ("bytes", "hit_bytes", "lru_hit_bytes", "compared_model_hit_bytes")
FILL_SUMS = ("prefetch_bytes", "parent_prefetch_bytes")


class Passed(NamedTuple):
    """Of the bytes that leave the edges, the shares that reach the origin. They are the model's: no edge can tell."""

    misses: float = 1.0
    lru_misses: float = 1.0
    fills: float = 1.0

    @classmethod
    def of(cls, sums: Mapping[str, float], has_tiers: bool) -> "Passed":
        if not has_tiers:
            return cls()

        def passed(by_any_tier: str, by_edges: str) -> float:
            missed = 1 - _share(sums[by_edges], sums["compared_bytes"])
            return min((1 - _share(sums[by_any_tier], sums["bytes"])) / missed, 1.0) if missed > 0 else 1.0

        fills = max(1 - _share(sums["parent_prefetch_bytes"], sums["prefetch_bytes"]), 0.0)
        return cls(
            passed("hit_bytes", "compared_model_hit_bytes"), passed("lru_hit_bytes", "compared_lru_hit_bytes"), fills
        )


class Observed:
    """A copy of the sums over closed slots. Any thread may read it."""

    def __init__(self, state: State, network: Network):
        self._sums, self._fills, self._network = state.ledger.locations.copy(), state.ledger.caches.copy(), network

    def at(self, cache: str, locations: Iterable[str]) -> dict[str, float]:
        places, caches = self._network.locations, self._network.caches
        rows = self._sums[[places[name] for name in locations if name in places]]
        fills = self._fills[[caches[cache]] if cache in caches else []]
        sums = {name: float(rows[name].sum()) for name in (*EDGE_SUMS, *TIER_SUMS)}
        return sums | {name: float(fills[name].sum()) for name in FILL_SUMS}


def as_edges_saw(sums: Mapping[str, float], filled: float, passed: Passed) -> Contest:
    asked = sums["compared_bytes"]
    origin = (asked - sums["compared_hit_bytes"]) * passed.misses + filled * passed.fills
    lru_origin = (asked - sums["compared_lru_hit_bytes"]) * passed.lru_misses
    return Contest(sums["compared"], sums["compared_hits"], sums["compared_lru_hits"], asked, origin, lru_origin)


def comparison(state: State) -> dict[str, float | None]:
    """A fill serves the rows that carry no `hit` as well, so it is set against all the bytes of their locations."""
    total = totals(state)
    passed = Passed.of(total, state.catalogue.has_tiers)
    filled = _share(total["agent_fill_bytes"] * passed.fills, observed_bytes(state, total))
    edge, lru = _side(total, "compared", passed.misses, filled), _side(total, "compared_lru", passed.lru_misses, 0.0)
    # A request that joins a fetch of read-ahead's is a miss, but its bytes come from the origin only once.
    spared = total["parent_prefetch_bytes"] + float(state.read_ahead.totals["joined_bytes"][0])
    model = _side(total, "compared_model", passed.misses, _share(total["prefetch_bytes"] - spared, total["bytes"]))
    found: dict[str, float | None] = {f"passed_{name}": share for name, share in passed._asdict().items()}
    for figure in edge:
        found |= {f"edge_{figure}": edge[figure], f"lru_{figure}": lru[figure], f"model_{figure}": model[figure]}
        found[f"{figure}_over_lru"] = edge[figure] - lru[figure]
        found[f"{figure}_over_model"] = edge[figure] - model[figure]
    return {"requests": total["compared"]} | (found if total["compared"] else dict.fromkeys(found))


def observed_bytes(state: State, total: Mapping[str, float]) -> float:
    """All the bytes of the locations at which any row has carried `hit`."""
    places = state.ledger.locations
    return total["comparable_bytes"] - float(places["comparable_bytes"][places["compared"] == 0].sum())


def _side(total: Mapping[str, float], prefix: str, passed: float, filled: float) -> dict[str, float]:
    byte_hit_ratio = _share(total[f"{prefix}_hit_bytes"], total["compared_bytes"])
    return {
        "hit_ratio": _share(total[f"{prefix}_hits"], total["compared"]),
        "byte_hit_ratio": byte_hit_ratio,
        "origin_byte_ratio": (1 - byte_hit_ratio) * passed + filled,
    }


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0
