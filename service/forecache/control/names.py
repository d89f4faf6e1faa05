"""Objects' ids and their indices."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from forecache.traffic.ids import file_of

# One call into C keeps every other thread waiting, so a long one would hold up other deployments' plans.
PART = 500


def text_bytes(text: str) -> int:
    """At most what Python needs for its characters."""
    return len(text) if text.isascii() else 4 * len(text)


def in_parts(length: int) -> Iterator[slice]:
    return (slice(start, start + PART) for start in range(0, length, PART))


def look_up(known: Mapping[str, int], names: Sequence[str]) -> np.ndarray:
    indices = np.empty(len(names), np.int32)
    for part in in_parts(len(names)):
        indices[part] = np.fromiter(map(known.__getitem__, names[part]), np.int32)
    return indices


class Numbered(Sequence[str]):
    """A column of ids, as positions in a list that only grows. A long trace then needs no lookup for each request."""

    def __init__(self, ids: list[str], numbers: np.ndarray):
        self.ids, self.numbers = ids, numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[str]:
        return map(self.ids.__getitem__, self.numbers.tolist())

    def __getitem__(self, rows: Any) -> Any:
        return self.ids[self.numbers[rows]] if isinstance(rows, int) else Numbered(self.ids, self.numbers[rows])


class Names(dict[str, int]):
    """Looking up a new id gives it the next index. `get` only asks."""

    def __init__(self, ids: list[str] | None = None):
        # Only ever appended to, so a published plan can read it while the controller goes on.
        self.ids = ids or []
        # How many ids have been measured, and their bytes. They change together, since any thread may ask.
        self._measured = 0, 0
        for part in in_parts(len(self.ids)):
            self.update(zip(self.ids[part], range(part.start, part.stop), strict=False))
        # By file, among the first `_indexed` ids. Most deployments never ask, so it is built only when one does.
        self._slices: dict[str, list[str]] = {}
        self._indexed = 0
        # The list of the latest `Numbered` column, and the index of each id in it, plus 1.
        self._numbered, self._by_number = self.ids, np.zeros(0, np.int32)

    @property
    def text_bytes(self) -> int:
        count, total = self._measured
        while part := self.ids[count : count + PART]:
            count, total = count + len(part), total + sum(map(text_bytes, part))
        self._measured = count, total
        return total

    def indices(self, names: Sequence[str]) -> np.ndarray:
        if not isinstance(names, Numbered):
            return look_up(self, names)
        if names.ids is not self._numbered:
            self._numbered, self._by_number = names.ids, np.zeros(0, np.int32)
        if len(self._by_number) < len(names.ids):
            self._by_number = np.append(self._by_number, np.zeros(len(names.ids), np.int32))
        new = names[self._by_number[names.numbers] == 0]
        self._by_number[new.numbers] = look_up(self, list(new)) + 1
        return self._by_number[names.numbers] - 1

    def slices_of(self, file: str) -> Sequence[str]:
        """Those that are known, and its variants."""
        for name in self.ids[self._indexed :]:
            if (whole := file_of(name)) != name:
                self._slices.setdefault(whole, []).append(name)
        self._indexed = len(self.ids)
        return self._slices.get(file, ())

    def __missing__(self, name: str) -> int:
        index = self[name] = len(self.ids)
        self.ids.append(name)
        return index
