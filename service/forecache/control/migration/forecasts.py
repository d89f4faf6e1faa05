"""Keeps `auto`'s forecaster in step with the request counts, when it is changed or was stored broken."""

from collections.abc import Iterator

import numpy as np

from forecache.control import layout
from forecache.core import step
from forecache.core.engine.blocks import Block
from forecache.core.forecasters.mixture import UNIFORM
from forecache.core.state import State


def hand_over(state: State, before: str, after: str) -> None:
    """Each forecaster has a mixture, whose totals are right only if it has seen all the requests that are counted."""
    _mixture_of(state, after)[:] = _mixture_of(state, before)


def restart_if_broken(state: State, forecaster: str) -> None:
    """Up to format 3, a forecaster that took over had no weights, and soon NaNs for good. It then learns afresh."""
    auto = state.auto
    lacks_weights = (auto.counts.caches["clock"] > 0) & (_mixture_of(state, forecaster)["factors"][:, UNIFORM] == 0)
    if not (lacks_weights.any() or any(np.isnan(column).any() for column in _floats(auto.forecaster))):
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


def _mixture_of(state: State, forecaster: str) -> np.ndarray:
    tables = state.auto.forecaster
    return {"hazard": tables.hazard.mixture, "mixture": tables.mixture}[forecaster].caches


def _floats(outer: Block) -> Iterator[np.ndarray]:
    for _, block in outer.walk():
        for name in block.tables:
            rows = block.column(name)
            columns = [rows[field] for field in rows.dtype.names] if rows.dtype.names else [rows]
            yield from (column for column in columns if column.dtype.kind == "f")
