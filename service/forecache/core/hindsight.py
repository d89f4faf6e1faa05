"""The best fixed fractional plan in hindsight: the paper's problem ℙ₁.

A `Problem` is plain arrays, so that it can be solved in another process.
"""

from dataclasses import dataclass, replace

import numpy as np

from forecache.errors import UnavailableError

# A larger linear program would take minutes. Past this, the likeliest objects are solved for and the others
# are priced by its duals, which gives an upper bound and is often still exact.
MAX_PATHS = 120_000
SOLVER_SECONDS = 120.0


@dataclass(frozen=True)
class Best:
    utility: float
    exact: bool = True


@dataclass(frozen=True)
class Problem:
    """Each array but `capacity` has a row for each path that would have earned something."""

    capacity: np.ndarray
    gain: np.ndarray
    bulk: np.ndarray
    cache: np.ndarray
    cell: np.ndarray
    pair: np.ndarray
    item: np.ndarray

    @property
    def has_closed_form(self) -> bool:
        return len(self.capacity) == 1 or not len(self.gain)

    def only(self, rows: np.ndarray) -> "Problem":
        names = ("gain", "bulk", "cache", "cell", "pair", "item")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def solve(problem: Problem) -> Best:
    if problem.has_closed_form:
        return Best(_knapsack(problem.gain, problem.bulk, problem.capacity[0]))
    problem = problem.only(problem.capacity[problem.cache] > 0)
    if not len(problem.gain):
        return Best(0.0)
    if len(problem.gain) <= MAX_PATHS:
        return Best(_linear_program(problem)[0])
    likely = _likeliest(problem)
    utility, prices = _linear_program(problem.only(likely))
    gain, bulk, cache, _ = _by_cell(problem.only(~likely))
    rest = np.maximum(gain - prices[cache] * bulk, 0).sum()
    gain, bulk, cache, _ = _by_cell(problem)
    apart = sum(_knapsack(gain[cache == j], bulk[cache == j], room) for j, room in enumerate(problem.capacity))
    return Best(float(min(utility + rest, apart)), exact=bool(rest <= 1e-7 * utility))


def _knapsack(gain: np.ndarray, bulk: np.ndarray, capacity: float) -> float:
    order = np.argsort(-gain / bulk)
    gain, bulk = gain[order], bulk[order]
    before = np.concatenate([[0.0], np.cumsum(bulk)])[:-1]
    return float((gain * np.clip((capacity - before) / bulk, 0, 1)).sum())


def _by_cell(problem: Problem) -> tuple[np.ndarray, ...]:
    _, first, cell = np.unique(problem.cell, return_index=True, return_inverse=True)
    return np.bincount(cell, problem.gain), problem.bulk[first], problem.cache[first], problem.item[first]


def _likeliest(problem: Problem) -> np.ndarray:
    """The paths of the objects that come first when each cache fills on its own."""
    gain, bulk, cache, item = _by_cell(problem)
    turn = np.full(item.max() + 1, np.inf)
    for j, capacity in enumerate(problem.capacity):
        own = np.flatnonzero(cache == j)
        own = own[np.argsort(-gain[own] / bulk[own])]
        turn[item[own]] = np.minimum(turn[item[own]], (np.cumsum(bulk[own]) - bulk[own]) / capacity)
    chosen = problem.item[np.lexsort((problem.item, turn[problem.item]))[:MAX_PATHS]]
    return np.isin(problem.item, chosen)


def _linear_program(problem: Problem) -> tuple[float, np.ndarray]:
    """The optimum, and each cache's price of space."""
    import cvxpy as cp
    from scipy.sparse import csr_array

    _, first, cell = np.unique(problem.cell, return_index=True, return_inverse=True)
    pair = np.unique(problem.pair, return_inverse=True)[1]
    # Each variable is scaled by the most that it can be, so that sizes of 1 and 10¹⁰ can share a row.
    fill = problem.bulk / problem.capacity[problem.cache]
    most = np.minimum(1 / fill, 1)
    unit = (problem.gain * most).max()
    held = cp.Variable(len(first), bounds=[0, 1])
    served = cp.Variable(len(cell), bounds=[0, 1])
    loads = csr_array(
        ((fill * most)[first], (problem.cache[first], np.arange(len(first)))),
        shape=(len(problem.capacity), len(first)),
    )
    fits = loads @ held <= 1
    constraints = [fits, served <= held[cell], csr_array((most, (pair, np.arange(len(pair))))) @ served <= 1]
    program = cp.Problem(cp.Maximize((problem.gain * most / unit) @ served), constraints)
    method = "ipm" if len(cell) > 20_000 else "simplex"
    program.solve(solver=cp.HIGHS, highs_options={"solver": method, "time_limit": SOLVER_SECONDS})
    if program.status != cp.OPTIMAL:
        raise UnavailableError(f"the solver did not find the best plan in hindsight: {program.status}")
    prices = np.maximum(fits.dual_value, 0) * unit / np.where(problem.capacity > 0, problem.capacity, 1)
    return float(program.value * unit), prices
