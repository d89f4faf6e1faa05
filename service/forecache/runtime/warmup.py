"""Compiles the kernels, or loads them from the disk cache.

Compiling holds the GIL, so after an install a second process shares the work. What it compiles is found on disk.
"""

import subprocess
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal

import numpy as np

from forecache.code_cache import is_cold
from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.core import step
from forecache.core.baselines import interface as baselines
from forecache.core.forecasters import interface as forecasters
from forecache.core.policies import interface as policies
from forecache.core.policies.paper import projecting
from forecache.core.state import State
from forecache.runtime.tuning import collect_seldom


def compiling_aside(part: Literal["step", "policies"]) -> AbstractContextManager[Any]:
    """A controller compiles its policy before the step, so by then the step may be ready."""
    command = [sys.executable, "-m", __name__, part]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL) if is_cold() else nullcontext()


def warm_up() -> None:
    """All that the service may need, before it says that it is ready."""
    with _progress() if is_cold() and sys.stderr.isatty() else nullcontext():
        _warm_up()


def _progress() -> AbstractContextManager[Any]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "Compiling, which takes about a minute after an install", TimeElapsedColumn()
    progress = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2)
    progress.add_task("", total=None)
    return progress


def _warm_up() -> None:
    with compiling_aside("policies"):
        controller = Controller(parse_deployment({"caches": {"a": {"capacity": 1}}}))
        controller.apply(events.Requests(["x"]))
        controller.apply(events.Configure({"caches": {"a": {"capacity": 2}}}))
        controller.admit(events.Controls())
        controller.route("x", None)
        controller.explain("x")
    _compile_policies()


def _compile_policies() -> None:
    state = State()
    state.projection.use(projecting)
    for policy in reversed(policies.MODULES.values()):
        state.policy.use(policy)
    for forecaster in forecasters.MODULES.values():
        state.auto.forecaster.use(forecaster)


def _compile_step() -> None:
    state = State()
    step.run(state, np.zeros(0, step.EVENT), False)
    for baseline in baselines.MODULES.values():
        state.baseline.use(baseline)


if __name__ == "__main__":
    collect_seldom()
    {"step": _compile_step, "policies": _compile_policies}[sys.argv[1]]()
