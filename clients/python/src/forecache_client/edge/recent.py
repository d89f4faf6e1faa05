"""What the agent remembers by name. Clients choose the names, so the memory is limited in bytes as well as in time."""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

MOST_BYTES = 32 << 20
# About what an entry takes besides its name.
ENTRY_BYTES = 250

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Each value is kept for some seconds. The oldest go first if there are too many."""

    def __init__(self, seconds: float = math.inf, most_bytes: int = MOST_BYTES):
        self._seconds, self._room = seconds, most_bytes
        self._first_expiry = -math.inf
        self._noted: OrderedDict[str, tuple[float, int, Value | None]] = OrderedDict()

    def note(self, name: str, now: float, value: Value | None = None, value_bytes: int = 0) -> None:
        noted, size = self._noted, ENTRY_BYTES + len(name) + value_bytes
        earlier = noted.pop(name, None)
        noted[name] = now, size, value
        self._room -= size - earlier[1] if earlier else size
        if self._room < 0 or now > self._first_expiry:
            self._drop_oldest(now)

    def has(self, name: str, now: float) -> bool:
        noted = self._noted.get(name)
        return noted is not None and now - noted[0] <= self._seconds

    def get(self, name: str, now: float) -> Value | None:
        noted = self._noted.get(name)
        return noted[2] if noted and now - noted[0] <= self._seconds else None

    def forget(self, name: str) -> None:
        if noted := self._noted.pop(name, None):
            self._room += noted[1]

    def forget_all(self, covers: Callable[[str], bool]) -> None:
        for name in list(filter(covers, self._noted)):
            self.forget(name)

    def _drop_oldest(self, now: float) -> None:
        while self._noted:
            name, (noted_at, _, _) = next(iter(self._noted.items()))
            self._first_expiry = noted_at + self._seconds
            if self._room >= 0 and now <= self._first_expiry:
                return
            self.forget(name)
