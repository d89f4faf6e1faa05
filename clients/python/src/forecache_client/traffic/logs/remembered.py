"""What a log's reader remembers of its latest objects or viewers, by their hashes."""

from typing import Generic, TypeVar

Value = TypeVar("Value")


class Remembered(Generic[Value]):
    """When the newer table is full, the older one is dropped."""

    def __init__(self, most: int = 50_000):
        self._most = most
        self._newer: dict[int, Value] = {}
        self._older: dict[int, Value] = {}

    def get(self, key: int) -> Value | None:
        if (value := self._newer.get(key)) is None and (value := self._older.get(key)) is not None:
            self.note(key, value)
        return value

    def note(self, key: int, value: Value) -> Value:
        if len(self._newer) >= self._most:
            self._newer, self._older = {}, self._newer
        self._newer[key] = value
        return value

    def forget(self, key: int) -> None:
        self._newer.pop(key, None)
        self._older.pop(key, None)
