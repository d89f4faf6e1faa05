"""A small neural network: a linear model plus one hidden layer, trained by RMSProp on batches of gradients."""

import math
from typing import Any, ClassVar

import numpy as np

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel, summing_kernel

INPUTS = 32
HIDDEN = 16
# A row of weights for each hidden unit, then one for the linear model, then one for the hidden units' outputs.
LINEAR, OUTPUT = HIDDEN, HIDDEN + 1
WEIGHTS = (HIDDEN + 2) * INPUTS
LEAK = 0.1
LEARNING_RATE = 0.003
AVERAGED_STEPS = 30


class Network(Block):
    # `average` follows the `weights` slowly, and is what forecasts are made with.
    weights = Table("weight", "f4")
    average = Table("weight", "f4")
    gradient = Table("weight", "f4")
    squares = Table("weight", "f4")
    hidden = Table("input", "f4", scratch=True)
    steps: int
    # The state of Lehmer's generator, or 0 before `start`.
    random: int
    lengths: ClassVar = {"weight": WEIGHTS, "input": INPUTS}


@kernel
def start(network: Network) -> None:
    network.random = 1
    for k in range(LINEAR * INPUTS):
        network.weights[k] = 0.6 * (draw(network) - 0.5)
    for unit in range(HIDDEN):
        network.weights[OUTPUT * INPUTS + unit] = 0.2 * (draw(network) - 0.5)


@kernel
def draw(network: Network) -> float:
    """Uniform in [0, 1), and the same series in every run."""
    network.random = network.random * 48271 % 2147483647
    return (network.random - 1) / 2147483646


@summing_kernel
def evaluate(network: Network, weights: Any, inputs: Any) -> float:
    """Leaves the hidden units' outputs behind, for `add_gradient`."""
    hidden, width = network.hidden, len(network.hidden)
    # Four units at a time share each load of the inputs, and the loop's overhead.
    for unit in range(0, HIDDEN, 4):
        rows = weights[unit * INPUTS :]
        first = second = third = fourth = np.float32(0)
        for k in range(width):
            first += rows[k] * inputs[k]
            second += rows[k + INPUTS] * inputs[k]
            third += rows[k + 2 * INPUTS] * inputs[k]
            fourth += rows[k + 3 * INPUTS] * inputs[k]
        hidden[unit], hidden[unit + 1], hidden[unit + 2], hidden[unit + 3] = first, second, third, fourth
    linear, outputs, total = weights[LINEAR * INPUTS :], weights[OUTPUT * INPUTS :], np.float32(0)
    for k in range(width):
        total += linear[k] * inputs[k]
    for unit in range(width * HIDDEN // INPUTS):
        hidden[unit] = max(hidden[unit], np.float32(LEAK) * hidden[unit])
        total += outputs[unit] * hidden[unit]
    return float(total)


@kernel
def add_gradient(network: Network, inputs: Any, slope: float) -> None:
    """`slope` is the loss's, at the output that was evaluated last."""
    hidden, gradient = network.hidden, network.gradient
    for unit in range(HIDDEN + 1):
        reach = slope
        if unit != LINEAR:
            gradient[OUTPUT * INPUTS + unit] += slope * hidden[unit]
            reach *= network.weights[OUTPUT * INPUTS + unit] * (1.0 if hidden[unit] > 0 else LEAK)
        row, factor = gradient[unit * INPUTS :], np.float32(reach)
        for k in range(len(hidden)):
            row[k] += factor * inputs[k]


@kernel
def descend(network: Network) -> None:
    network.steps += 1
    weights, average, gradient, squares = network.weights, network.average, network.gradient, network.squares
    rate, fresh = np.float32(LEARNING_RATE), np.float32(max(1 / network.steps, 0.01))
    recent = np.float32(max(8 / (network.steps + 7), 1 / AVERAGED_STEPS))
    for k in range(len(weights)):
        squares[k] += fresh * (gradient[k] * gradient[k] + np.float32(1e-6) - squares[k])
        weights[k] -= rate * gradient[k] / math.sqrt(squares[k])
        average[k] += recent * (weights[k] - average[k])
        gradient[k] = 0
