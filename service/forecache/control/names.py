"""Objects' ids and their indices."""

import numpy as np


class Names(dict[str, int]):
    """Looking up a new id gives it the next index. `get` only asks."""

    def __init__(self, ids: list[str] | None = None):
        # Only ever appended to, so a published plan can read it while the controller goes on.
        self.ids = ids or []
        super().__init__(zip(self.ids, range(len(self.ids)), strict=True))

    def __missing__(self, name: str) -> int:
        index = self[name] = len(self.ids)
        self.ids.append(name)
        return index

    def indices(self, names: list[str]) -> np.ndarray:
        return np.fromiter(map(self.__getitem__, names), np.int32, len(names))
