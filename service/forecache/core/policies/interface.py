"""What the step asks of a policy, and of the two parts that only some policies use. All receive the `State`."""

from importlib import import_module
from typing import Any

from forecache.core.engine.interfaces import Interface, compiled
from forecache.core.policies.registry import POLICIES

MODULES = {
    path: import_module(f"{__package__}.{path}") for kind in POLICIES.values() for path in (kind.fractional, kind.whole)
}


class Policy(Interface, implementations=MODULES.values()):
    receives_parent = True
    bounded_under_budget: bool

    def configure(self) -> None:
        """The deployment has taken this policy, or has changed."""

    @compiled
    def propose(self) -> None:
        """Work out the open slot's plan. Until the slot has a request, this may be called again, to the same effect."""

    @compiled
    def load(self, cache: int) -> float:
        """How much of a cache the proposal takes up."""
        return 0.0

    @compiled
    def share(self, cell: int) -> float:
        """The proposal's share of a cell."""
        return 0.0

    @compiled
    def write_draft(self) -> None:
        """Call `set_share` for each cell that the proposal holds. The step then fits that to the controls."""

    @compiled
    def priority(self, cell: int, share: float, keeping: bool) -> float:
        """Whole objects are admitted highest first. `keeping` is whether the `share` is that of the plan held."""
        return 0.0

    @compiled
    def observe(self, value: float) -> None:
        """See a request, whose options are in `state.route`. They may be overwritten."""

    @compiled
    def learn(self) -> None:
        """The slot closes. Its requests are in `state.slot_gradient`."""

    def regret_bound(self) -> float | None:
        """For fractional plans that nothing has overruled."""
        return None

    def judge_source(self, source: int) -> dict[str, Any]:
        """Its `weight` and `utility`, as far as the policy has them."""
        return {}


class Projection(Interface):
    """Keeps the nearest feasible plan to a moving target."""

    receives_parent = True

    @compiled
    def retract(self) -> None:
        """The gradient's hints are about to be replaced."""

    @compiled
    def sync(self) -> None:
        """Bring every lazily kept number up to date, so that Python can read the tables as they are."""

    @compiled
    def touch(self, item: int) -> None:
        """An object's footprint, or what it is allowed, has changed."""

    @compiled
    def project(self) -> None:
        """Solve all that has changed."""

    @compiled
    def carried(self, path: int, held: float) -> float:
        """The learner's own z on a path, as far as the plan holds it."""
        return 0.0


class Forecasting(Interface):
    """Ranks the objects by their forecast, and chooses a reactive share of "auto"."""

    receives_parent = True

    @compiled
    def prepare(self) -> None:
        """Rank the candidates for the open slot."""

    @compiled
    def reactive_size(self, cache: int, room: float) -> float:
        return 0.0

    @compiled
    def begin_slot(self) -> None:
        """The draft is about to be adopted."""

    @compiled
    def observe(self, count: float, worth: float, planned: bool) -> None:
        """See a request, whose options are in `state.route`. `planned` is whether some plan served it."""

    @compiled
    def observe_parent(self, cell: int, count: float, worth: float) -> None:
        """See what the caches below have missed."""

    @compiled
    def learn(self) -> None:
        """The slot closes."""
