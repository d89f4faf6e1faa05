"""The best fixed fractional plan in hindsight: the paper's problems ℙ₁ and ℙ₂.

A `Problem` is plain arrays, so that it can be solved in another process.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forecache.errors import UnavailableError

# A larger linear program would take minutes. Past this, the likeliest objects are solved for and the others
# are priced by its duals, which gives an upper bound and is often still exact.
MAX_PATHS = 120_000
SOLVER_SECONDS = 120.0

PATH = np.dtype(
    [
        ("gain", "f8"), ("footprint", "f8"), ("routing", "f8"), ("delay", "f8"),
        ("cache", "i4"), ("cell", "i4"), ("pair", "i4"), ("item", "i4"), ("location", "i4"),
    ]
)  # fmt: skip


@dataclass(frozen=True)
class Best:
    # None if no fixed plan keeps the budgets on routing, or the problem is too large to tell.
    utility: float | None
    exact: bool = True
    fairness: float | None = None


@dataclass(frozen=True)
class Fairness:
    alpha: float
    floor: float
    # What each location could have earned.
    potential: np.ndarray

    def score(self, earned: Any, log: Any = np.log) -> Any:
        """Σᵢ φ(floor + earnedᵢ / potentialᵢ) over the locations that could have earned something."""
        present = np.flatnonzero(self.potential > 0)
        level = self.floor + earned[present] / self.potential[present]
        return (log(level) if self.alpha == 1 else level ** (1 - self.alpha) / (1 - self.alpha)).sum()


@dataclass(frozen=True)
class Problem:
    capacity: np.ndarray
    # A row of PATH for each path that was requested.
    paths: np.ndarray
    # Each row, times the caches' loads, must be at most 1.
    prices: np.ndarray
    prices_complete: bool
    # For `routing` and `delay` where they are budgeted, the most that that field of the paths may sum to.
    rooms: dict[str, float]
    fairness: Fairness | None

    @property
    def has_closed_form(self) -> bool:
        return not len(self.paths) or (len(self.capacity) == 1 and not self.rooms and not self.fairness)


def solve(problem: Problem) -> Best:
    alone = problem.capacity / np.maximum(problem.prices.max(axis=0, initial=0) * problem.capacity, 1)
    problem = replace(problem, capacity=alone, paths=problem.paths[alone[problem.paths["cache"]] > 0])
    paths, complete = problem.paths, problem.prices_complete
    if problem.has_closed_form:
        gain, footprint = (paths["gain"], paths["footprint"]) if _is_distinct(paths["cell"]) else _by_cell(paths)[:2]
        return Best(_knapsack(gain, footprint, alone[0]), complete)
    if len(paths) <= MAX_PATHS:
        program = _Program(problem)
        utility = program.best_utility()
        return Best(utility, complete, program.best_fairness() if problem.fairness and utility is not None else None)
    return Best(None) if problem.rooms else _bound(problem)


def _is_distinct(values: np.ndarray) -> bool:
    return bool((np.diff(values) > 0).all())


def _knapsack(gain: np.ndarray, footprint: np.ndarray, capacity: float) -> float:
    order = np.argsort(-gain / footprint)
    gain, footprint = gain[order], footprint[order]
    before = np.concatenate([[0.0], np.cumsum(footprint)])[:-1]
    return float((gain * np.clip((capacity - before) / footprint, 0, 1)).sum())


def _by_cell(paths: np.ndarray) -> tuple[np.ndarray, ...]:
    _, first, cell = np.unique(paths["cell"], return_index=True, return_inverse=True)
    return np.bincount(cell, paths["gain"]), paths["footprint"][first], paths["cache"][first], paths["item"][first]


def _bound(problem: Problem) -> Best:
    """Solve for the objects that come first when each cache fills on its own, and price the others."""
    paths = problem.paths
    gain, footprint, cache, item = _by_cell(paths)
    turn, apart = np.full(item.max() + 1, np.inf), 0.0
    for j in np.unique(cache):
        own = np.flatnonzero(cache == j)
        own = own[np.argsort(-gain[own] / footprint[own])]
        turn[item[own]] = np.minimum(
            turn[item[own]], (np.cumsum(footprint[own]) - footprint[own]) / problem.capacity[j]
        )
        apart += _knapsack(gain[own], footprint[own], problem.capacity[j])
    chosen = paths["item"][np.lexsort((paths["item"], turn[paths["item"]]))[:MAX_PATHS]]
    program = _Program(replace(problem, paths=paths[np.isin(paths["item"], chosen)]))
    utility = program.best_utility() or 0.0
    rest = np.maximum(gain - program.space_prices()[cache] * footprint, 0)[~np.isin(item, chosen)].sum()
    return Best(float(min(utility + rest, apart)), problem.prices_complete and bool(rest <= 1e-7 * utility))


class _Program:
    """Each variable is scaled by the most that it can be, so that sizes of 1 and 10¹⁰ can share a row."""

    def __init__(self, problem: Problem):
        import cvxpy as cp

        self.cp, self.problem, paths = cp, problem, problem.paths
        _, first, cell = np.unique(paths["cell"], return_index=True, return_inverse=True)
        fill = paths["footprint"] / problem.capacity[paths["cache"]]
        most = np.minimum(1 / fill, 1)
        self.gain = paths["gain"] * most
        self.unit = self.gain.max() or 1.0
        held, self.served = cp.Variable(len(first), bounds=[0, 1]), cp.Variable(len(paths), bounds=[0, 1])
        fullness = cp.Variable(len(problem.capacity), bounds=[0, 1])
        self.fits = _sums((fill * most)[first], paths["cache"][first], len(problem.capacity)) @ held <= fullness
        pair = np.unique(paths["pair"], return_inverse=True)[1]
        self.constraints = [self.fits, self.served <= held[cell], _sums(most, pair, pair.max() + 1) @ self.served <= 1]
        if len(problem.prices):
            self.constraints.append((problem.prices * problem.capacity) @ fullness <= 1)
        for name, room in problem.rooms.items():
            scale = np.abs(paths[name] * most).max() or 1.0
            self.constraints.append((paths[name] * most / scale) @ self.served <= room / scale)

    def best_utility(self) -> float | None:
        options = {"solver": "ipm" if len(self.gain) > 20_000 else "simplex", "time_limit": SOLVER_SECONDS}
        best = self._maximise((self.gain / self.unit) @ self.served, solver=self.cp.HIGHS, highs_options=options)
        return None if best is None else float(best * self.unit)

    def best_fairness(self) -> float | None:
        fairness, location = self.problem.fairness, self.problem.paths["location"]
        assert fairness is not None
        if not fairness.potential.any():
            return None
        earned = _sums(self.gain, location, len(fairness.potential)) @ self.served
        return self._maximise(fairness.score(earned, self.cp.log), solver=self.cp.CLARABEL, time_limit=SOLVER_SECONDS)

    def space_prices(self) -> np.ndarray:
        capacity = self.problem.capacity
        return np.maximum(self.fits.dual_value, 0) * self.unit / np.where(capacity > 0, capacity, 1)

    def _maximise(self, objective: Any, **options: Any) -> float | None:
        cp = self.cp
        program = cp.Problem(cp.Maximize(objective), self.constraints)
        try:
            program.solve(**options)
        except cp.SolverError as error:
            raise UnavailableError(f"the solver did not find the best plan in hindsight: {error}") from None
        if program.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return None
        if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise UnavailableError(f"the solver did not find the best plan in hindsight: {program.status}")
        return float(program.value)


def _sums(weights: np.ndarray, group: np.ndarray, groups: int) -> Any:
    """The matrix that sums a vector's weighted entries by group."""
    from scipy.sparse import csr_array

    return csr_array((weights, (group, np.arange(len(group)))), shape=(groups, len(group)))
