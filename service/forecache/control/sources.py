"""Gives each source of predictions a row of the core's tables. When they are all taken, a silent source's is reused."""

from forecache import limits
from forecache.control import layout
from forecache.core.model.catalogue import NONE
from forecache.core.state import State


def row_for(state: State, sources: dict[str, int], name: str) -> int | None:
    """A source's row; for a new one, an unused row or that of the source silent for longest. None if there is none."""
    if name in sources or len(sources) < limits.SOURCES:
        return sources.get(name, len(sources))
    last_slots = state.predictions.sources["last_slot"]
    return int(last_slots.argmin()) if last_slots.min() < state.slot - 1 else None


def enrol(state: State, sources: dict[str, int], name: str) -> int:
    """A source's row. A new source is added to `sources`, and starts with a clean one."""
    if name in sources:
        return sources[name]
    row = row_for(state, sources, name)
    if row is None:
        # Calls that were admitted together may pass the limit by a few.
        row = len(sources)
    for former in [other for other, taken in sources.items() if taken == row]:
        del sources[former]
    sources[name] = row
    layout.add_sources(state, row + 1)
    state.clear("source", row)
    if state.weights.by_source:
        state.clear("expert", row + 1)
    source = state.predictions.sources[row]
    source["last_slot"], source["first_row"] = state.slot - 1, NONE
    return row
