"""Cuts and joins batches of requests."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

import msgspec
import numpy as np

from forecache.control.events import Requests
from forecache.control.names import Numbered

Rows = TypeVar("Rows", bound=msgspec.Struct)
# Requests, and each one's row of the trace.
Batches = Iterator[tuple[Requests, np.ndarray]]


def take(event: Rows, rows: slice | np.ndarray) -> Rows:
    def cut(column: Any) -> Any:
        if isinstance(column, list) and isinstance(rows, np.ndarray):
            return [column[row] for row in rows.tolist()]
        return column[rows] if isinstance(column, list | np.ndarray | Numbered) else column

    return type(event)(**{name: cut(field) for name, field in msgspec.structs.asdict(event).items()})


def join(parts: list[Requests]) -> Requests:
    def joined(columns: list[Any]) -> Any:
        if isinstance(columns[0], Numbered):
            return Numbered(columns[0].ids, np.concatenate([column.numbers for column in columns]))
        if isinstance(columns[0], list):
            return list(chain.from_iterable(columns))
        return np.concatenate(columns) if isinstance(columns[0], np.ndarray) else columns[0]

    if len(parts) == 1:
        return parts[0]
    for name, blank in (("next", [""]), ("ttl", np.full(1, np.nan)), ("revalidated", np.zeros(1, np.int8))):
        lacking = [part for part in parts if getattr(part, name) is None]
        for part in lacking if len(lacking) < len(parts) else ():
            rows = len(part.objects)
            setattr(part, name, blank * rows if isinstance(blank, list) else np.repeat(blank, rows))
    return Requests(**{name: joined([getattr(part, name) for part in parts]) for name in Requests.__struct_fields__})


def in_batches(pieces: Iterable[Requests], size: int, limit: int | None) -> Iterator[Requests]:
    """No piece is asked for before it is needed."""
    held: list[Requests] = []
    rows, left = 0, limit or 1 << 62
    for piece in pieces:
        held.append(piece)
        rows += len(piece.objects)
        while rows >= (wanted := min(size, left)):
            whole, rows, left = join(held), rows - wanted, left - wanted
            held = [take(whole, slice(wanted, None))] if rows else []
            yield take(whole, slice(wanted)) if rows else whole
            if not left:
                return
    if rows:
        yield join(held)
