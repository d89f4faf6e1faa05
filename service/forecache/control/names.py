"""Objects' ids and their indices."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

# One call into C keeps every other thread waiting, so a long one would hold up other deployments' plans.
PART = 500
SLICE = "#slice="
_SLICE_ID = re.compile(rf"(.+){SLICE}[0-9]+", re.DOTALL)


def file_of(name: str) -> str:
    """The id of the file that a slice is part of. Any other id is its own file."""
    return match[1] if SLICE in name and (match := _SLICE_ID.fullmatch(name)) else name


def text_bytes(text: str) -> int:
    """At most what Python needs for its characters."""
    return len(text) if text.isascii() else 4 * len(text)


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
        self.text_bytes = 0
        for part in in_parts(len(self.ids)):
            self.update(zip(self.ids[part], range(part.start, part.stop), strict=False))
            self.text_bytes += sum(map(text_bytes, self.ids[part]))
        # By file, among the first `_indexed` ids. Most deployments never ask, so it is built only when one does.
        self._slices: dict[str, list[str]] = {}
        self._indexed = 0

    def slices_of(self, file: str) -> Sequence[str]:
        """Those that are known."""
        for name in self.ids[self._indexed :]:
            if SLICE in name and (whole := file_of(name)) != name:
                self._slices.setdefault(whole, []).append(name)
        self._indexed = len(self.ids)
        return self._slices.get(file, ())

    def __missing__(self, name: str) -> int:
        index = self[name] = len(self.ids)
        self.ids.append(name)
        self.text_bytes += text_bytes(name)
        return index
