"""Compiles every kernel, or loads it from the disk cache, before the service says that it is ready."""

import subprocess
import sys
from contextlib import nullcontext

from forecache.code_cache import is_cold
from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.core.forecasters import interface as forecasters
from forecache.core.policies import interface as policies
from forecache.core.policies.paper import projecting
from forecache.core.state import State


def warm_up() -> None:
    # Compiling holds the GIL, so only another process can share the work.
    with subprocess.Popen([sys.executable, "-m", __name__]) if is_cold() else nullcontext():
        controller = Controller(parse_deployment({"caches": {"a": {"capacity": 1}}}))
        controller.apply(events.Requests(["x"]))
        controller.apply(events.Configure({"caches": {"a": {"capacity": 2}}}))
        controller.admit(events.Controls())
        controller.route("x", None)
        controller.explain("x")
    _compile_every_choice()


def _compile_every_choice() -> None:
    state = State()
    state.projection.use(projecting)
    for policy in reversed(policies.MODULES.values()):
        state.policy.use(policy)
    for forecaster in forecasters.MODULES.values():
        state.auto.forecaster.use(forecaster)


if __name__ == "__main__":
    _compile_every_choice()
