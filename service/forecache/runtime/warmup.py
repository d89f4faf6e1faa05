"""Compiles the kernels, or loads them from the disk cache.

Compiling holds the GIL, so after an install a second process shares the work. What it compiles is found on disk.
"""

import atexit
import subprocess
import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal

import numpy as np

from forecache.code_cache import is_cold
from forecache.control import events, layout
from forecache.control.capacity.sample import TrafficSample
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.core import step
from forecache.core.baselines import interface as baselines
from forecache.core.forecasters import interface as forecasters
from forecache.core.forecasters.registry import FORECASTERS
from forecache.core.policies import interface as policies
from forecache.core.policies.paper import projecting
from forecache.core.state import State
from forecache.runtime.tuning import collect_seldom

Part = Literal["step", "policies"]


def compiling_aside(*parts: Part) -> AbstractContextManager[Any]:
    """A controller compiles its policy before its forecaster and the step, so by then those may be ready."""
    return _start_aside(*parts) if is_cold() else nullcontext()


def _start_aside(*parts: Part) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, "-m", __name__, *parts], stdin=subprocess.DEVNULL)


def warm_up() -> None:
    """All that the service may need."""
    with _progress(), compiling_aside("step", "policies"):
        _compile_defaults()
        # The other process begins at the other end.
        state = State()
        for policy in reversed(policies.MODULES.values()):
            state.policy.use(policy)
    _compile_policies()


def warm_up_for_defaults() -> None:
    """After an install, the paper's policies are left to the other process, which goes on while the service runs."""
    if not is_cold():
        warm_up()
        return
    with _progress():
        aside = _start_aside("step", "policies")
        atexit.register(aside.terminate)
        threading.Thread(target=aside.wait, daemon=True).start()
        _compile_defaults()


def _progress() -> AbstractContextManager[Any]:
    if not (is_cold() and sys.stderr.isatty()):
        return nullcontext()
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "Compiling, which is needed once after an install", TimeElapsedColumn()
    progress = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2)
    progress.add_task("", total=None)
    return progress


def _compile_defaults() -> None:
    controller = Controller(parse_deployment({"caches": {"a": {"capacity": 1}}}))
    controller.sample = TrafficSample()
    controller.apply(events.Requests(["x"]))
    controller.apply(events.Configure({"caches": {"a": {"capacity": 2}}}))
    controller.admit(events.Controls())
    controller.route("x", None)
    controller.explain("x")


def _compile_policies() -> None:
    state = State()
    state.projection.use(projecting)
    for policy in policies.MODULES.values():
        state.policy.use(policy)
    for forecaster in forecasters.MODULES.values():
        state.auto.forecaster.use(forecaster)
    for baseline in baselines.MODULES.values():
        state.baseline.use(baseline)
    edges = {f"e{number}": {"capacity": 1} for number in range(layout.HASHED_FROM_LOCATIONS)}
    Controller(parse_deployment({"caches": edges})).apply(events.Requests(["x"]))


def _compile_step() -> None:
    state = State()
    state.auto.forecaster.use(forecasters.MODULES[FORECASTERS[0]])
    step.run(state, np.zeros(0, step.EVENT), False)


if __name__ == "__main__":
    collect_seldom()
    for part in sys.argv[1:]:
        {"step": _compile_step, "policies": _compile_policies}[part]()
