"""Keeps `auto`'s forecaster in step with the request counts, when it is changed or was stored broken."""

from collections.abc import Iterator

import numpy as np

from forecache.control import layout
from forecache.core import step
from forecache.core.engine.blocks import Block
from forecache.core.forecasters import mixture
from forecache.core.state import State


def hand_over(state: State, before: str, after: str) -> None:
    """Each forecaster has a mixture, whose totals are right only if it has seen all the requests that are counted."""
    mixtures = _mixtures(state)
    mixtures[after].caches[:] = mixtures[before].caches


def restart_if_broken(state: State) -> None:
    """Up to format 3, a change of forecaster could leave it with NaNs for good. It then learns afresh."""
    auto = state.auto
    if not any(np.isnan(column).any() for tables in _mixtures(state).values() for column in _floats(tables)):
        return
    for column in _floats(auto):
        column[np.isnan(column)] = 0
    auto.counts.cells[:] = auto.counts.caches[:] = auto.probabilities.sources[:] = 0
    for _, block in auto.forecaster.walk():
        for name in block.tables:
            block.column(name)[:] = 0
        for name in block.scalars:
            setattr(block, name, 0)
    layout.signal(state, step.RECONFIGURE)


def _mixtures(state: State) -> dict[str, mixture.Tables]:
    return {"hazard": state.auto.forecaster.hazard.mixture, "mixture": state.auto.forecaster.mixture}


def _floats(outer: Block) -> Iterator[np.ndarray]:
    for _, block in outer.walk():
        for name in block.tables:
            rows = block.column(name)
            columns = [rows[field] for field in rows.dtype.names] if rows.dtype.names else [rows]
            yield from (column for column in columns if column.dtype.kind == "f")
