"""Applies a new configuration to a running deployment."""

import numpy as np

from forecache import limits
from forecache.control import layout
from forecache.control.config import Deployment
from forecache.control.intake.columns import flush
from forecache.control.migration.forecasts import hand_over
from forecache.control.migration.migrate import migrate
from forecache.control.migration.relearning import relearn, solve_afresh
from forecache.control.network import Network
from forecache.control.parameters import set_parameters
from forecache.core import step
from forecache.core.planning.stages import FIXED
from forecache.core.scoring.bounds import squared_radius
from forecache.core.scoring.ledger import restart_regret
from forecache.core.state import State


def reconfigure(state: State, before: Network, after: Network) -> State:
    """Returns the state to go on with, which may be a new one."""
    old, new = before.config, after.config
    radius, projected = squared_radius(state), state.projects
    reshaped = not after.has_shape_of(before) or new.unit != old.unit
    if reshaped:
        state = migrate(state, before, after, np.arange(state.catalogue.object_count))
    set_parameters(state, after)
    hand_over(state, old.policy.forecaster, new.policy.forecaster)
    for link, utility in after.utilities.items():
        # An update through /links stands until the configuration itself says something new about that link.
        if before.utilities.get(link) != utility:
            state.utilities.upcoming[after.links[link]], state.utilities.changed = flush(utility), True
    new_policy = new.policy.name != old.policy.name
    if new.objective != old.objective:
        _change_objective(state)
    elif state.projects and (not projected or (new_policy and not old.policy.kind.keeps_sums)):
        relearn(state)
    elif state.projects and new_policy:
        layout.signal(state, step.SYNC)
        solve_afresh(state)
    if new_policy:
        state.weights.experts["present"][1:] = False
    if new.budget != old.budget or new_policy:
        _change_budget(state, old, new)
    if reshaped or _terms(after) != _terms(before):
        _restart_regret(state, radius)
    layout.signal(state, step.RECONFIGURE)
    return state


def _terms(network: Network) -> tuple[object, ...]:
    """What the best fixed plan, or the bound on the regret, depends on."""
    config = network.config
    return (
        network.capacities,
        network.utilities,
        config.objective,
        config.policy.name,
        config.budget,
        config.fairness,
        config.is_whole,
    )


def _change_budget(state: State, old: Deployment, new: Deployment) -> None:
    """A debt run up while no budget was obeyed, or while it was soft, is not called in."""
    storage = state.storage
    if not (old.budget and old.obeys_budgets and new.budget and new.obeys_budgets):
        storage.caches["dual_sum"] = 0
        for account in (storage.account, *(meter.account for meter in state.utilities.meters.values())):
            account.pressure = account.multiplier = 0.0
    storage.credit = max(storage.credit, 0.0)


def _restart_regret(state: State, radius: float) -> None:
    ledger = state.ledger
    if state.slot == 1 and state.stage != FIXED:
        return
    restart_regret(ledger, state.slot + (state.stage == FIXED))
    ledger.earlier_radius = radius


def _change_objective(state: State) -> None:
    """Restate the demand in the new unit. Left as it was, demand in bytes would outweigh hits for ever."""
    catalogue, slot_gradient = state.catalogue, state.slot_gradient
    size = np.maximum(catalogue.objects["size"][: catalogue.object_count], limits.SMALLEST)
    factor = size if catalogue.counts_bytes else 1 / size
    by_pair = factor[catalogue.pairs["object"][: catalogue.pair_count]]
    state.ledger.demand[: catalogue.pair_count] *= by_pair
    demands, terms = (
        slot_gradient.demands[: slot_gradient.demand_count],
        slot_gradient.terms[: slot_gradient.term_count],
    )
    demands["worth"] *= by_pair[demands["pair"]]
    for name in ("gradient", "hint", "gain"):
        terms[name] *= factor[catalogue.cells["object"][catalogue.paths["cell"][terms["path"]]]]
    counts, cells = state.auto.counts, catalogue.cells[: catalogue.cell_count]
    counts.cells["worth"][: len(cells)] *= factor[cells["object"]]
    counts.caches["worth"] *= np.median(factor) if len(factor) else 1
    state.auto.caches["scores"] = 0
    if state.projects:
        relearn(state)
