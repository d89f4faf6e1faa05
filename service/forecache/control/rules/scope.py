"""The parts of a controller that the operator's rules and the agents' news act on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from forecache.control import layout
from forecache.control.names import Names
from forecache.control.network import Network
from forecache.control.slices import Slices
from forecache.control.titles import Titles
from forecache.core.model.catalogue import NONE
from forecache.core.planning.stages import DRAFTED, STALE
from forecache.core.state import State


def cells_of(state: State, item: int) -> dict[int, int]:
    """An object's cells, by cache."""
    cells, cell = {}, NONE if item == NONE else int(state.catalogue.objects["first_cell"][item])
    while cell != NONE:
        cells[int(state.catalogue.cells["cache"][cell])] = cell
        cell = int(state.catalogue.cells["next"][cell])
    return cells


@dataclass(frozen=True)
class Scope:
    state: State
    network: Network
    names: Names
    titles: Titles

    @property
    def slices(self) -> Slices:
        return Slices(self.state, self.names, self.network.config.log_ids.slice_bytes)

    def cells(self, items: Iterable[int]) -> list[int]:
        return [cell for item in items for cell in cells_of(self.state, item).values()]

    def make_cells(self, wanted: list[tuple[str, str]]) -> np.ndarray:
        """The cell of each object at a cache. One exists once a location that its cache serves has a pair."""
        state, network = self.state, self.network
        items = layout.find_objects(state, self.names, [name for name, _ in wanted])
        layout.find_pairs(state, items, np.array([network.served[cache] for _, cache in wanted], int))
        places = zip(items.tolist(), (network.caches[cache] for _, cache in wanted), strict=True)
        return np.array([cells_of(state, item)[cache] for item, cache in places], np.int32)

    def redraft(self) -> None:
        """Have the open slot planned again, unless a request has fixed its plan."""
        if self.state.stage == DRAFTED:
            self.state.stage = STALE
