"""The sizes that a deployment already has, which a broken-off reply in a later log must not shrink."""

from forecache.control.controller import Controller
from forecache.core.model.sizes import GUESSED


class KnownSizes:
    """It holds until the controller's next event. `waiting` has those of logs that are checked, but not yet applied."""

    def __init__(self, controller: Controller, waiting: dict[str, float]):
        table = controller.state.sizes.objects
        self._names, self._latest, self._origin = controller.names, table["latest"], table["origin"]
        self.waiting = waiting

    def get(self, name: str) -> float:
        """0 for an object whose size is only guessed."""
        if name in self.waiting:
            return self.waiting[name]
        item = self._names.get(name)
        return 0.0 if item is None or self._origin[item] == GUESSED else float(self._latest[item])
