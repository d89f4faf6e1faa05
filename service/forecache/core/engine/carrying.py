"""Copies a block into one whose dimensions are numbered anew, going by its declarations alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from forecache.core.engine.blocks import Block, Index, Link, Table, copy_of, written_bytes


class Renumbering(NamedTuple):
    """Of one dimension: the old row of every new row, and the reverse. A row that the other side lacks is negative."""

    old_rows: np.ndarray
    new_rows: np.ndarray

    @classmethod
    def of(cls, old_rows: np.ndarray, old_count: int) -> "Renumbering":
        new_rows = np.full(old_count, -1)
        new_rows[old_rows[old_rows >= 0]] = np.flatnonzero(old_rows >= 0)
        return cls(old_rows, new_rows)


def carry(old: Block, new: Block, renumberings: Mapping[str, Renumbering]) -> None:
    """`new` must have room along the renumbered dimensions. Any other keeps its rows as they are."""
    blocks = [(source, target) for (_, source), (_, target) in zip(old.walk(), new.walk(), strict=True)]
    new.reserve(
        **{
            table.per: len(source.column(name))
            for source, _ in blocks
            for name, table in _carried_tables(source).items()
            if table.per not in renumberings
        }
    )
    for source, target in blocks:
        counts = {table.count for table in source.tables.values()}
        for name in source.scalars.keys() - counts - set(source.rebuilt):
            setattr(target, name, getattr(source, name))
        tables = _carried_tables(source)
        for name, table in tables.items():
            # A table that was never written takes up no memory, and should stay so.
            if not table.count and len(written_bytes(source.column(name))):
                _carry_table(source, target, name, renumberings)
        # Afterwards, since a list may note its rows' positions in a table.
        for name, table in tables.items():
            if table.count:
                _carry_list(source, target, name, renumberings)


def _carried_tables(block: Block) -> dict[str, Table]:
    return {name: table for name, table in block.tables.items() if not table.scratch and name not in block.rebuilt}


def _carry_table(source: Block, target: Block, name: str, renumberings: Mapping[str, Renumbering]) -> None:
    table = source.tables[name]
    if table.per in renumberings:
        old_rows = renumberings[table.per].old_rows
        kept = np.flatnonzero(old_rows >= 0)
        fields = [f"{name}.{field}" for field in table.fields if f"{name}.{field}" not in source.rebuilt]
        for column in [name] if len(fields) == len(table.fields) else fields:
            target.column(column)[kept] = source.column(column)[old_rows[kept]]
        written: slice | np.ndarray = kept
    else:
        setattr(target, name, copy_of(source.column(name), len(target.column(name))))
        written = slice(None)
    for field, kind in table.fields.items():
        if isinstance(kind, Link) and kind.dimension in renumberings:
            links = target.column(f"{name}.{field}")
            links[written] = np.append(0, renumberings[kind.dimension].new_rows + 1)[links[written]]


def _carry_list(source: Block, target: Block, name: str, renumberings: Mapping[str, Renumbering]) -> None:
    table = source.tables[name]
    rows = source.column(name)[: getattr(source, table.count)].copy()
    indices = {field: kind for field, kind in table.fields.items() if isinstance(kind, Index)}
    for field, kind in indices.items():
        if kind.dimension in renumberings:
            items = rows[field] if field else rows
            items[:] = renumberings[kind.dimension].new_rows[items]
            rows = rows[items >= 0]
    target.column(name)[: len(rows)] = rows
    setattr(target, table.count, len(rows))
    for field, kind in indices.items():
        if kind.position:
            target.column(kind.position)[rows[field] if field else rows] = np.arange(len(rows))
