"""Hands requests' followers to the step."""

import numpy as np

from forecache.control import layout
from forecache.core.read_ahead.interface import ReadAhead
from forecache.core.state import State

FOLLOWER = ReadAhead.tables["followers"].dtype


def attach(state: State, rows: np.ndarray, row: np.ndarray, followers: np.ndarray) -> None:
    """Each follower belongs to the request at its `row`, and those are in order. It replaces the last batch's."""
    layout.find_pairs(state, followers["object"], state.catalogue.pairs["location"][rows["index"][row]])
    counts = np.bincount(row, minlength=len(rows))
    rows["source"], rows["slots"] = np.cumsum(counts) - counts, counts
    state.read_ahead.followers = followers
