"""The two pieces that both Newton methods share: a small linear solve and a line search."""

import math

import numpy as np

from forecache.core.engine.blocks import Block
from forecache.core.engine.jit import kernel

MAX_TRIALS = 100


@kernel
def factor(matrix: np.ndarray, order: int) -> None:
    """Replace the lower triangle of a flat, positive definite matrix with its Cholesky factor."""
    for row in range(order):
        for column in range(row + 1):
            original = rest = matrix[row * order + column]
            for k in range(column):
                rest -= matrix[row * order + k] * matrix[column * order + k]
            if column < row:
                matrix[row * order + column] = rest / matrix[column * order + column]
            else:
                matrix[row * order + row] = math.sqrt(max(rest, 1e-14 * original))


@kernel
def solve(factored: np.ndarray, order: int, vector: np.ndarray) -> None:
    for row in range(order):
        for k in range(row):
            vector[row] -= factored[row * order + k] * vector[k]
        vector[row] /= factored[row * order + row]
    for row in range(order - 1, -1, -1):
        for k in range(row + 1, order):
            vector[row] -= factored[k * order + row] * vector[k]
        vector[row] /= factored[row * order + row]


class LineSearch(Block):
    """Looks along a direction for where a concave function's slope is about 0.

    The slope is piecewise linear, with flat segments that can be a million times longer than the ramps
    between them, so secant steps alternate with bisection.
    """

    step: float
    limit: float
    low: float
    high: float
    low_slope: float
    high_slope: float
    first_slope: float
    overshoot: float
    undershoot: float
    trials: int


@kernel
def begin_search(search: LineSearch, slope: float, step: float, limit: float, careful: bool) -> None:
    search.step, search.limit, search.trials = min(step, limit), limit, 0
    search.low, search.high = 0.0, math.inf
    search.first_slope = search.low_slope = slope
    # Stopping past the top is quicker, but only stopping before it proves that the function rose.
    search.overshoot, search.undershoot = (1e-9, 1e-3) if careful else (0.3, 0.5)


@kernel
def search_on(search: LineSearch, slope: float) -> bool:
    """Take the slope at `search.step`. True if there is a new step to try, False if this one will do."""
    search.trials += 1
    if -search.overshoot * search.first_slope <= slope <= search.undershoot * search.first_slope:
        return False
    if search.trials >= MAX_TRIALS or (slope > 0 and search.step >= search.limit):
        return False
    if slope > 0:
        search.low, search.low_slope = search.step, slope
    else:
        search.high, search.high_slope = search.step, slope
    low, high = search.low, search.high
    if high == math.inf:
        search.step = min(low * 4.0 * search.trials, 1.0 if low < 1 else math.inf, search.limit)
    elif high - low <= 1e-15 * high:
        return False
    elif search.trials % 2:
        search.step = low + (high - low) * search.low_slope / (search.low_slope - search.high_slope)
    elif low == 0:
        search.step = high / search.trials
    else:
        search.step = math.sqrt(low * high)
    return True
