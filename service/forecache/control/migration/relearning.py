"""Restarts the learner, or only its projection, after a change that it cannot follow step by step."""

import numpy as np

from forecache.control.paths import over_paths
from forecache.core.policies.paper.obc import FAR
from forecache.core.state import State


def relearn(state: State) -> None:
    """Start the learner again from the raw demand."""
    catalogue, learner, tracker = state.catalogue, state.learner, state.learner.tracker
    numerators = over_paths(catalogue, state.ledger.demand)
    tracker.paths["numerator"][: len(numerators)] = numerators
    tracker.cells["numerator"][: catalogue.cell_count] = 0
    tracker.objects["synced"][: catalogue.object_count] = 0
    tracker.duals[: catalogue.pair_count] = tracker.ascent.caches["price"] = 0
    tracker.mass = learner.error = learner.stability = learner.padding = learner.total_padding = 0.0
    learner.peak = numerators.max(initial=0)
    tracker.scale, state.policy.ogd.largest_norm = learner.peak / FAR or 1.0, 0.0
    state.storage.caches["dual_sum"] = 0
    state.ledger.earlier_potential += numerators.sum()
    solve_afresh(state)


def solve_afresh(state: State) -> None:
    """Have the next projection start from the numerators alone. They must be up to date."""
    tracker, count = state.learner.tracker, state.catalogue.object_count
    wanted = np.flatnonzero(state.sizes.objects["wanted"][:count])
    tracker.objects["queued"][:count] = state.sizes.objects["wanted"][:count]
    tracker.queue[: len(wanted)], tracker.queue_length = wanted, len(wanted)
    tracker.active_set.segments["end"] = tracker.active_set.segments["start"]
    tracker.active_set.make_room(state.catalogue.caches["cell_count"])
    tracker.caches["ceiling"] = 0
