"""Admits an event by the memory that it will take, before it is stored.

A deployment may take half of what the others leave, up to its own budget. The other half is room for the copy that it
makes to forget, grow or preview, and for the next deployment. An event that needs room says in the log how far to
forget first, so a replay of the log does not depend on the machine.
"""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.control.memory import costs, estimate
from forecache.control.migration import forgetting
from forecache.control.network import Network
from forecache.errors import BusyError, ForecacheError, NotFoundError, TooLargeError, UnavailableError
from forecache.runtime.memory import Budgets, mebibytes
from forecache.runtime.ownership.owner import Owner

RECOUNT_SECONDS = 1.0
# What cannot be forgotten may take this share of a deployment's allowance, so that its traffic always has room.
LASTING_SHARE = 0.6
# Forgetting copies the state, so it must free at least this share of the allowance to be worth it.
LEAST_FREED_SHARE = 0.1
LASTING = (events.Predictions, events.Titles, events.Controls)
FIX = "raise --memory or --deployment-memory"


@dataclass
class _Group:
    """Events that are all checked before the first is applied, and the deployment as it will be after them."""

    applied: int
    size: int
    lasting: int
    copy: int = 0


class Admission:
    def __init__(self, budgets: Budgets, owners: Mapping[str, Owner]):
        self.budgets, self._owners, self.refusals = budgets, owners, 0
        self._lock = threading.Lock()
        self._groups: dict[str, _Group] = {}
        self._sizes: dict[str, int] = {}
        self._total, self._counted = 0, 0.0

    def admit(self, name: str, controller: Controller | None, event: events.Event) -> Callable[[], None]:
        """Call it in the deployment's writer thread, and call what it returns once the event is applied or lost."""
        group = self._groups.get(name)
        if group is None or controller is None or group.applied != controller.applied:
            group = _Group(controller.applied, *_measure(controller)) if controller else _Group(0, 0, 0)
        try:
            if isinstance(event, events.Configure):
                self._admit_configuration(name, controller, group, event)
            elif controller:
                self._admit_growth(name, controller, group, event)
        except ForecacheError:
            self.refusals += 1
            raise
        return lambda: self._settle(name, group)

    def admit_rows(self, network: Network, count: int) -> None:
        """Refuse predictions that can never fit, before the work of spreading them."""
        most = int(self.budgets.deployment * LASTING_SHARE)
        if (size := count * estimate.of_prediction(network)) > most:
            self.refusals += 1
            raise self._never(size, "send fewer predictions, or name their locations", most)

    def check_configuration(self, name: str, controller: Controller | None, event: events.Configure) -> None:
        """Refuse what `admit` would, but reserve nothing. The caller holds the deployment's lock."""
        present = _measure(controller)[0] if controller else 0
        size = self._size_once_configured(controller, present, event)
        with self._lock:
            self._recount()
            if size > max(present, self._allowance(name)):
                raise self._not_now(name, size)

    def usage(self) -> dict[str, tuple[int, int]]:
        """Each deployment's memory and allowance."""
        with self._lock:
            self._recount()
            return {name: (size, self._allowance(name)) for name, size in self._sizes.items()}

    def _admit_configuration(
        self, name: str, controller: Controller | None, group: _Group, event: events.Configure
    ) -> None:
        size = self._size_once_configured(controller, group.size, event)
        if not self._reserve(name, group, max(size - group.size, 0), 0):
            raise self._not_now(name, size)

    def _size_once_configured(self, controller: Controller | None, present: int, event: events.Configure) -> int:
        network = Network(parse_deployment(event.document))
        size = costs.after_configuring(controller.scope, network) if controller else estimate.of_network(network)
        if size > max(present, self.budgets.deployment):
            raise self._never(size, "give it fewer links, or first lower max_objects")
        return size

    def _admit_growth(self, name: str, controller: Controller, group: _Group, event: events.Event) -> None:
        lasts = isinstance(event, LASTING)
        most = int(self.budgets.deployment * (LASTING_SHARE if lasts else 1))
        if (least := costs.at_least(controller, event)) > most:
            raise self._never(least, "predict fewer titles or files at a time", most)
        size = costs.at_most(controller, event)
        if self._reserve(name, group, size, size * lasts):
            return
        added, whole = costs.closely(controller, event)
        if self._reserve(name, group, added, whole * lasts):
            return
        if whole > most:
            raise self._never(whole, "send it in smaller parts", most)
        kept = max(forgetting.least_memory(controller.scope), group.lasting)
        with self._lock:
            allowance = self._allowance(name)
            target = max(min(int(allowance * forgetting.KEPT_SHARE), allowance - whole), kept)
            lasting = group.lasting + whole * lasts
            frees_enough = group.size - target >= allowance * LEAST_FREED_SHARE
            if target + whole > allowance or not frees_enough or (lasts and lasting > allowance * LASTING_SHARE):
                raise self._not_now(name, whole)
            copies = sum(other.copy for key, other in self._groups.items() if key != name)
            if copies and self._total + copies + target > self.budgets.state:
                raise UnavailableError(f"another deployment is using the memory for forgetting; try again, or {FIX}")
            assert isinstance(event, events.Growth)
            event.forget_to = group.copy = target
            self._note(name, max(group.size, target + whole))
            group.size, group.lasting, self._groups[name] = target + whole, lasting, group

    def _reserve(self, name: str, group: _Group, size: int, lasting: int) -> bool:
        with self._lock:
            if time.monotonic() - self._counted > RECOUNT_SECONDS:
                self._recount()
            allowance = self._allowance(name)
            if (size and group.size + size > allowance) or (
                lasting and group.lasting + lasting > allowance * LASTING_SHARE
            ):
                return False
            group.size, group.lasting, self._groups[name] = group.size + size, group.lasting + lasting, group
            self._note(name, max(group.size, self._sizes.get(name, 0)))
            return True

    def _settle(self, name: str, group: _Group) -> None:
        with self._lock:
            if self._groups.get(name) is group:
                del self._groups[name]
                self._note(name, _size_of(self._owners.get(name)))

    def _allowance(self, name: str) -> int:
        others = self._total - self._sizes.get(name, 0)
        return max(min(self.budgets.deployment, (self.budgets.state - others) // 2), 0)

    def _note(self, name: str, size: int) -> None:
        self._total += size - self._sizes.get(name, 0)
        self._sizes[name] = size

    def _recount(self) -> None:
        """Deployments come and go, and predictions expire, with no call through here."""
        sizes = {name: _size_of(owner) for name, owner in dict(self._owners).items()}
        self._sizes = sizes | {name: self._sizes[name] for name in self._groups}
        self._total, self._counted = sum(self._sizes.values()), time.monotonic()

    def _never(self, size: int, advice: str, most: int | None = None) -> TooLargeError:
        budget = self.budgets.deployment
        part = f", of which predictions, titles and pins may take {mebibytes(most)}" if most and most < budget else ""
        return TooLargeError(
            f"this call needs {mebibytes(size)} or more, and a deployment's memory budget is "
            f"{mebibytes(budget)}{part}; {advice}, or {FIX}"
        )

    def _not_now(self, name: str, size: int) -> ForecacheError:
        allowance = self._allowance(name)
        if allowance < self.budgets.deployment * LASTING_SHARE:
            return UnavailableError(
                f"this call needs {mebibytes(size)}, and the others leave this deployment {mebibytes(allowance)} of "
                f"the process's memory budget of {mebibytes(self.budgets.state)}; raise --memory, or add a replica"
            )
        return BusyError(
            f"this call needs {mebibytes(size)}, and too much of the deployment's memory budget of "
            f"{mebibytes(allowance)} is in use; let predictions expire, remove titles or pins, or {FIX}"
        )


def _measure(controller: Controller) -> tuple[int, int]:
    """Its memory, and a quick estimate of the part that predictions, titles and pins hold on to."""
    scope, state = controller.scope, controller.state
    catalogue, beside = estimate.of_catalogue(scope), estimate.beside_catalogue(scope)
    share = (state.predictions.pending + state.controls.pin_count) / max(state.catalogue.pair_count, 1)
    return catalogue + beside, beside + int(catalogue * min(share, 1))


def _size_of(owner: Owner | None) -> int:
    try:
        return estimate.total(owner.journal.controller.scope) if owner else 0
    except NotFoundError:
        return 0
