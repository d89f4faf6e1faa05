"""Text for a person at a terminal. Ids and names come from anyone, so all of it is escaped here, on its way out."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

from forecache.traffic.sizes import format_bytes

UNKNOWN = "-"


def printable(text: str) -> str:
    """A control character, a line break or a change of direction is spelled out, as in `\\x1b`."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def show(lines: Iterable[str]) -> None:
    text, encoding = "\n".join(map(printable, lines)), sys.stdout.encoding
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def table(rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> list[str]:
    """Figures align right. Nothing is cut short or folded, so that a row stays one line for grep."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column in text_columns else space + cell

    return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in cells]


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{share:.1%}"


def number(amount: float | None) -> str:
    if amount is None:
        return UNKNOWN
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"


def size(amount: float | None, in_bytes: bool = True) -> str:
    return format_bytes(amount) if in_bytes and amount is not None else number(amount)


def counts_bytes(configuration: dict[str, Any]) -> bool:
    """A capacity with a unit makes sizes bytes. A plain number is in the operator's own unit."""
    return any(isinstance(cache["capacity"], str) for cache in configuration["caches"].values())
