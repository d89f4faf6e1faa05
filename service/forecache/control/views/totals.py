"""A deployment's sums over closed slots, at all its locations and caches, past and present."""

from forecache.core.state import State


def totals(state: State) -> dict[str, float]:
    ledger = state.ledger
    tables = ((ledger.locations, ledger.former_locations), (ledger.caches, ledger.former_caches))
    return {
        name: float(present[name].sum() + former[name][0]) for present, former in tables for name in present.dtype.names
    }


def restate_totals(state: State, published: dict[str, float]) -> None:
    """Make the sums what an earlier version of the algorithms published for the same events."""
    ledger, now = state.ledger, totals(state)
    for former in (ledger.former_locations, ledger.former_caches):
        for name in published.keys() & set(former.dtype.names):
            former[name] += published[name] - now[name]
    ledger.utility += published["utility"] - now["utility"]
