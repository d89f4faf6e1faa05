"""Objects' ids and their indices."""

from collections.abc import Iterator, Mapping

import numpy as np

# One call into C keeps every other thread waiting, so a long one would hold up other deployments' plans.
PART = 500


def in_parts(length: int) -> Iterator[slice]:
    return (slice(start, start + PART) for start in range(0, length, PART))


def look_up(known: Mapping[str, int], names: list[str]) -> np.ndarray:
    indices = np.empty(len(names), np.int32)
    for part in in_parts(len(names)):
        indices[part] = np.fromiter(map(known.__getitem__, names[part]), np.int32)
    return indices


class Names(dict[str, int]):
    """Looking up a new id gives it the next index. `get` only asks."""

    def __init__(self, ids: list[str] | None = None):
        # Only ever appended to, so a published plan can read it while the controller goes on.
        self.ids = ids or []
        for part in in_parts(len(self.ids)):
            self.update(zip(self.ids[part], range(part.start, part.stop), strict=False))

    def __missing__(self, name: str) -> int:
        index = self[name] = len(self.ids)
        self.ids.append(name)
        return index
