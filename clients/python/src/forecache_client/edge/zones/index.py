"""The objects in one part of a cache and their sizes, least recently used first."""

from collections import OrderedDict
from collections.abc import Iterator


class LruIndex:
    def __init__(self) -> None:
        self._sizes: OrderedDict[str, int] = OrderedDict()
        self.bytes = 0

    def put(self, key: str, size: int) -> None:
        """A key that is known keeps its place, and a new one is the oldest until it is used."""
        known = self._sizes.get(key)
        self._sizes[key] = size
        self.bytes += size - (known or 0)
        if known is None:
            self._sizes.move_to_end(key, last=False)

    def use(self, key: str, size: int) -> None:
        self.put(key, size)
        self._sizes.move_to_end(key)

    def pop(self, key: str) -> int | None:
        size = self._sizes.pop(key, None)
        self.bytes -= size or 0
        return size

    def get(self, key: str) -> int | None:
        return self._sizes.get(key)

    def oldest(self) -> str:
        return next(iter(self._sizes))

    def __contains__(self, key: str) -> bool:
        return key in self._sizes

    def __iter__(self) -> Iterator[str]:
        return iter(self._sizes)

    def __len__(self) -> int:
        return len(self._sizes)
