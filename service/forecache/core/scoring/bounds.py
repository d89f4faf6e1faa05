"""Bounds that hold as the deployment is configured, or None. core/policies/paper/README.md derives them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from forecache.core.state import State


def squared_radius(state: State) -> float:
    """R², at least ‖x‖² for every feasible x over the objects seen. As x ≥ 0, D² ≤ 2R²."""
    catalogue, sizes = state.catalogue, state.sizes
    if not sizes.wanted_count:
        return 0.0
    copies = np.minimum(catalogue.caches["capacity"] / sizes.least_footprint, sizes.wanted_count)
    radius = copies.sum()
    if not catalogue.one_cache:
        radius += min(copies[catalogue.links["cache"]].sum(), sizes.wanted_count * len(catalogue.locations))
    return max(float(radius), state.ledger.earlier_radius)


def regret_bound(state: State) -> float | None:
    ledger, storage = state.ledger, state.storage
    steered = storage.obeyed and storage.account.slots > 0
    holds = _plays_as_analysed(state) and (state.policy.bounded_under_budget or not steered)
    if not holds or (bound := state.policy.regret_bound()) is None:
        return None
    bound += storage.account.slack if steered else 0.0
    if ledger.since_slot == 1:
        return bound
    # What was learned before a restart can mislead afterwards, by at most all that it could have earned.
    missed = max(ledger.potential - ledger.utility, 0.0)
    return missed if steered else min(bound + ledger.earlier_potential, missed)


def excess_bound(state: State) -> float | None:
    """Theorem 2's bound on [Σ g]₊, with the empty plan as the one compared against."""
    account = state.storage.account
    if not (state.storage.obeyed and _plays_as_analysed(state) and account.step > 0):
        return None
    if not state.policy.bounded_under_budget or state.ledger.since_slot > 1 or account.slots != state.slot - 1:
        return None
    return math.sqrt(4 * (leader_bound(state) + account.slack + state.ledger.utility) / account.step)


def leader_bound(state: State) -> float:
    """(σ·D²/2 + 1/σ)·√h₁:ₜ, in a form that also holds when σ changes."""
    learner = state.learner
    return (learner.tracker.mass + learner.total_padding / 2) * squared_radius(state) + learner.stability


def _plays_as_analysed(state: State) -> bool:
    hard = state.storage.hard and state.storage.obeyed
    overruled = state.ledger.epoch + 1 in (state.controls.overruled_in, state.ledger.forgot_in)
    return not (state.plan.whole or overruled or hard or state.follows_learner or state.utilities.fairness)
