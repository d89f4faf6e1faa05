"""Bans are standing rules. The core knows only which objects they cover."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from forecache import limits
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
        self._listed: list[str] | None = None

    def listed(self, scope: Scope) -> list[str]:
        """Every file that is banned by id or title; and, for readers that know no prefixes, objects under those."""
        if self._listed is None:
            flags = scope.state.catalogue.objects["banned"][: len(scope.names) if self.selection.prefixes else 0]
            under = filter(self.selection.has_prefix_of, map(scope.names.ids.__getitem__, np.flatnonzero(flags)))
            self._listed = sorted({*self.selection.files, *islice(under, limits.LISTED_UNDER_PREFIXES)})
        return self._listed

    def enforce(self, scope: Scope) -> None:
        """Make the core's flags agree with the rules. The caller then amends the plan."""
        state, covered = scope.state, self.selection.known(scope.names)
        flags = state.catalogue.objects["banned"][: len(scope.names)]
        changed = np.setxor1d(np.flatnonzero(flags), np.array(covered, int))
        flags[changed] ^= True
        state.controls.ban_count, self._listed = len(covered), None
        cells = scope.cells(changed[flags[changed]].tolist())
        layout.signal(state, step.TOUCH, changed)
        layout.signal(state, step.UNPLAN, cells)
        layout.signal(state, step.PURGE, cells)

    def cover_new(self, scope: Scope, first: int) -> None:
        """Ban the objects from the index `first` on that a rule covers."""
        flags, ids = scope.state.catalogue.objects["banned"], scope.names.ids
        for item in range(first, len(ids) if self.rules else 0):
            if ids[item] in self.selection and not flags[item]:
                flags[item], self._listed = True, None
                scope.state.controls.ban_count += 1
