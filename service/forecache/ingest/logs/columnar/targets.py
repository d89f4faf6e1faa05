"""The URLs that a file's plain lines have had, numbered, so that each is made an id only once."""

import numpy as np

from forecache.control.config import LogIds
from forecache.ingest.logs.entry import BadLineError
from forecache.ingest.logs.urls import object_id

# Queries can make every URL another. With more than these, the reading starts a fresh table.
MOST_TARGETS = 500_000
_ROW = np.dtype([("url", object), ("name", object), ("is_odd", bool), ("most_sent", np.int64)], align=True)


class Targets(dict[str, int]):
    """`most_sent` is −1 until a URL has been a request. One that `is_odd` makes no id, or may have a player's hint."""

    def __init__(self, rule: LogIds):
        self._rule, self._fresh = rule, list[tuple[str, str, bool, int]]()
        self.rows = np.zeros(0, _ROW)

    def numbers(self, urls: list[str]) -> np.ndarray:
        numbers = np.fromiter(map(self.__getitem__, urls), np.int64, len(urls))
        if len(self) > len(self.rows):
            self.rows = np.concatenate([self.rows, np.zeros(len(self), _ROW)])
        self.rows[len(self) - len(self._fresh) : len(self)] = np.array(self._fresh, _ROW)
        self._fresh.clear()
        return numbers

    def __missing__(self, url: str) -> int:
        try:
            name = "" if "CMCD=" in url else object_id(url, "", self._rule)
        except BadLineError:
            name = ""
        self._fresh.append((url, name, not name, -1))
        number = self[url] = len(self)
        return number
