"""Keeps a mapping, whose oldest entry is first, within its limit."""

from itertools import islice
from typing import Any


def trim(recent: dict[Any, Any], most: int) -> None:
    if len(recent) > most:
        for key in list(islice(recent, most // 4)):
            del recent[key]
