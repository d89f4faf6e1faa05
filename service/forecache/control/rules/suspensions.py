"""The objects that each cache's agent cannot hold for now. The agent decides for how long."""

import numpy as np

from forecache.control import layout
from forecache.control.events import Suspension
from forecache.control.rules.scope import Scope
from forecache.core import step

# By cache and object. A cache's part is replaced and never changed, so that other threads may read it.
Suspensions = dict[str, dict[str, Suspension]]


def enforce(scope: Scope, suspensions: Suspensions, cache: str) -> None:
    """Make the core's flags at one cache agree with its suspensions, and amend the plan if they did not."""
    state, catalogue = scope.state, scope.state.catalogue
    listed = suspensions.get(cache, {}) if cache in scope.network.served else {}
    suspended = scope.make_cells([(name, cache) for name in listed])
    uncacheable = suspended[np.array([not suspension.cacheable for suspension in listed.values()], bool)]
    cells = catalogue.cells[: catalogue.cell_count]
    here, changed = cells["cache"] == scope.network.caches[cache], []
    for flag, wanted, removal in (("suspended", suspended, step.UNPLAN), ("uncacheable", uncacheable, step.PURGE)):
        flipped = np.setxor1d(np.flatnonzero(cells[flag] & here), wanted)
        cells[flag][flipped] ^= True
        layout.signal(state, removal, flipped[cells[flag][flipped]])
        changed += flipped.tolist()
    state.controls.suspended_count = int(cells["suspended"].sum())
    if changed:
        layout.signal(state, step.TOUCH, cells["object"][changed])
        layout.signal(state, step.RECONFIGURE)
