"""Poses the problem of the best plan in hindsight, and turns its answer into the regret."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecache.control.views.totals import totals
from forecache.core.budgets.meter import Meter
from forecache.core.model import utilities
from forecache.core.scoring.bounds import regret_bound
from forecache.core.scoring.hindsight import PATH, Best, Fairness, Problem
from forecache.core.state import State


@dataclass(frozen=True)
class Position:
    """Where the deployment stood when its best in hindsight was asked for."""

    slots: int
    epoch: int
    utility_before_restart: float
    utility_since_restart: float
    bound: float | None
    fairness: float | None


@dataclass(frozen=True)
class Hindsight:
    position: Position
    best: Best


def is_current(hindsight: Hindsight | None, state: State) -> bool:
    now = (state.slot - 1, state.ledger.epoch)
    return hindsight is not None and (hindsight.position.slots, hindsight.position.epoch) == now


def pose_hindsight(state: State) -> tuple[Position, Problem]:
    ledger, frontier, capacity = state.ledger, state.storage.frontier, state.catalogue.caches["capacity"].copy()
    prices, complete = np.zeros((0, len(capacity))), True
    if frontier.epoch == ledger.epoch:
        prices, complete = frontier.rows[: frontier.length].reshape(-1, len(capacity)).copy(), not frontier.thinned
        capacity[frontier.caches["barred"]] = 0
    meters = {name: meter for name, meter in state.utilities.meters.items() if meter.on}
    rooms = {name: meter.room if meter.epoch == ledger.epoch else 0.0 for name, meter in meters.items()}
    fairness = None
    if state.utilities.fairness:
        fairness = Fairness(state.utilities.fairness, utilities.FLOOR, ledger.recent_locations["potential"].copy())
    position = Position(
        slots=state.slot - 1,
        epoch=ledger.epoch,
        utility_before_restart=totals(state)["utility"] - ledger.utility if ledger.since_slot > 1 else 0.0,
        utility_since_restart=ledger.utility,
        bound=regret_bound(state),
        fairness=float(fairness.score(ledger.recent_locations["utility"])) if fairness else None,
    )
    return position, Problem(capacity, _requested_paths(state, meters), prices, complete, rooms, fairness)


def _requested_paths(state: State, meters: dict[str, Meter]) -> np.ndarray:
    catalogue, earned = state.catalogue, state.ledger.paths[: state.catalogue.path_count]
    path = np.flatnonzero((earned["epoch"] == state.ledger.epoch) & (earned["requests" if meters else "gain"] > 0))
    rows = np.zeros(len(path), PATH)
    rows["gain"], rows["cell"] = earned["gain"][path], catalogue.paths["cell"][path]
    rows["item"], rows["cache"] = catalogue.cells["object"][rows["cell"]], catalogue.cells["cache"][rows["cell"]]
    rows["footprint"] = catalogue.objects["footprint"][rows["item"]]
    if not catalogue.one_cache:
        rows["pair"] = np.searchsorted(catalogue.pairs["first_path"][: catalogue.pair_count], path, side="right") - 1
        pairs = catalogue.pairs[rows["pair"]]
        rows["location"] = pairs["location"]
        link = catalogue.locations["first_link"][pairs["location"]] + path - pairs["first_path"]
        for name, meter in meters.items():
            rows[name] = earned["requests"][path] * (meter.costs[link] - meter.origin)
    return rows


def regret_figures(state: State, hindsight: Hindsight | None) -> dict[str, Any]:
    """The regret and its bound describe the same slots, which may be a few behind the other figures."""
    found: dict[str, Any] = dict.fromkeys(
        ("hindsight_utility", "regret", "hindsight_slots", "hindsight_exact", "fairness", "fairness_regret")
    )
    found |= {"regret_bound": regret_bound(state), "regret_since_slot": state.ledger.since_slot}
    if hindsight is None or hindsight.position.epoch != state.ledger.epoch:
        return found
    position, best = hindsight.position, hindsight.best
    found |= {"regret_bound": position.bound, "hindsight_slots": position.slots, "fairness": position.fairness}
    if best.utility is not None:
        exact = best.exact and state.ledger.forgot_in != state.ledger.epoch + 1
        found["hindsight_utility"] = position.utility_before_restart + best.utility
        found["regret"], found["hindsight_exact"] = best.utility - position.utility_since_restart, exact
    if best.fairness is not None and position.fairness is not None:
        found["fairness_regret"] = best.fairness - position.fairness
    return found
