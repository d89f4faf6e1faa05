"""Regret bounds that hold as the deployment is configured. docs/algorithms.md derives them."""

import numpy as np

from forecache.core.state import State


def squared_radius(state: State) -> float:
    """R², at least ‖x‖² for every feasible x over the objects seen. As x ≥ 0, D² ≤ 2R²."""
    catalogue, sizes = state.catalogue, state.sizes
    if not sizes.wanted_count:
        return 0.0
    copies = np.minimum(catalogue.caches["capacity"] / sizes.least_bulk, sizes.wanted_count)
    radius = copies.sum()
    if not catalogue.one_cache:
        radius += min(copies[catalogue.links["cache"]].sum(), sizes.wanted_count * len(catalogue.locations))
    return max(float(radius), state.ledger.earlier_radius)


def regret_bound(state: State) -> float:
    """(σ·D²/2 + 1/σ)·√h₁:ₜ, in a form that also holds when σ changes, and after a restart."""
    learner, ledger = state.learner, state.ledger
    bound = (learner.tracker.mass + learner.total_padding / 2) * squared_radius(state) + learner.stability
    if ledger.since_slot == 1:
        return bound
    # What was learned before a restart can mislead afterwards, by at most all that it could have earned.
    return min(bound + ledger.earlier_potential, max(ledger.potential - ledger.utility, 0.0))
