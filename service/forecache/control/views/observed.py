"""What the edges saw, beside the shadow LRU and the model on the very same rows: those that carry `hit`."""

from collections.abc import Iterable, Mapping

from forecache.control.network import Network
from forecache.control.views.totals import totals
from forecache.control.views.verdict import Contest
from forecache.core.state import State

EDGE_SUMS = (
    "compared", "compared_hits", "compared_lru_hits", "compared_bytes", "compared_hit_bytes", "compared_lru_hit_bytes",
)  # fmt: skip


class Observed:
    """A copy of the sums over closed slots. Any thread may read it."""

    def __init__(self, state: State, network: Network):
        self._sums, self._rows = state.ledger.locations.copy(), network.locations

    def at(self, locations: Iterable[str]) -> dict[str, float]:
        rows = self._sums[[self._rows[name] for name in locations if name in self._rows]]
        return {name: float(rows[name].sum()) for name in EDGE_SUMS}


def as_edges_saw(sums: Mapping[str, float], filled: float) -> Contest:
    asked = sums["compared_bytes"]
    origin = asked - sums["compared_hit_bytes"] + filled, asked - sums["compared_lru_hit_bytes"]
    return Contest(sums["compared"], sums["compared_hits"], sums["compared_lru_hits"], asked, *origin)


def comparison(state: State) -> dict[str, float | None]:
    """A fill serves the rows that carry no `hit` as well, so it is set against all the bytes of their locations."""
    total = totals(state)
    filled = _share(total["agent_fill_bytes"], observed_bytes(state, total))
    edge, lru = _side(total, "compared", filled), _side(total, "compared_lru", 0.0)
    # A request that joins a fetch of read-ahead's is a miss, but its bytes come from the origin only once.
    prefetched = total["prefetch_bytes"] - float(state.read_ahead.totals["joined_bytes"][0])
    model = _side(total, "compared_model", _share(prefetched, total["bytes"]))
    found: dict[str, float | None] = {}
    for figure in edge:
        found |= {f"edge_{figure}": edge[figure], f"lru_{figure}": lru[figure], f"model_{figure}": model[figure]}
        found[f"{figure}_over_lru"] = edge[figure] - lru[figure]
        found[f"{figure}_over_model"] = edge[figure] - model[figure]
    return {"requests": total["compared"]} | (found if total["compared"] else dict.fromkeys(found))


def observed_bytes(state: State, total: Mapping[str, float]) -> float:
    """All the bytes of the locations at which any row has carried `hit`."""
    places = state.ledger.locations
    return total["comparable_bytes"] - float(places["comparable_bytes"][places["compared"] == 0].sum())


def _side(total: Mapping[str, float], prefix: str, filled: float) -> dict[str, float]:
    byte_hit_ratio = _share(total[f"{prefix}_hit_bytes"], total["compared_bytes"])
    return {
        "hit_ratio": _share(total[f"{prefix}_hits"], total["compared"]),
        "byte_hit_ratio": byte_hit_ratio,
        "origin_byte_ratio": 1 - byte_hit_ratio + filled,
    }


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0
