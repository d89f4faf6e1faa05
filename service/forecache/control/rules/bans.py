"""Bans are standing rules. The core knows only which objects they cover."""

from collections.abc import Iterable

import numpy as np

from forecache.control import layout
from forecache.control.events import Selector
from forecache.control.rules.scope import Scope
from forecache.control.rules.selectors import Selection
from forecache.control.titles import Titles
from forecache.core import step


class Bans:
    def __init__(self, rules: Iterable[Selector], titles: Titles):
        self.rules = set(rules)
        self.selection = Selection(self.rules, titles)
        self.files = sorted(self.selection.files)

    def enforce(self, scope: Scope) -> None:
        """Make the core's flags agree with the rules. The caller then amends the plan."""
        state, covered = scope.state, self.selection.known(scope.names)
        flags = state.catalogue.objects["banned"][: len(scope.names)]
        changed = np.setxor1d(np.flatnonzero(flags), np.array(covered, int))
        flags[changed] ^= True
        state.controls.ban_count = len(covered)
        cells = scope.cells(changed[flags[changed]].tolist())
        layout.signal(state, step.TOUCH, changed)
        layout.signal(state, step.UNPLAN, cells)
        layout.signal(state, step.PURGE, cells)

    def cover_new(self, scope: Scope, first: int) -> None:
        """Ban the objects from the index `first` on that a rule covers."""
        flags, ids = scope.state.catalogue.objects["banned"], scope.names.ids
        for item in range(first, len(ids) if self.rules else 0):
            if ids[item] in self.selection and not flags[item]:
                flags[item] = True
                scope.state.controls.ban_count += 1
