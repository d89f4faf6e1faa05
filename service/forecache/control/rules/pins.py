"""Pins are standing rules. The core knows only the cells that they cover, and holds those as far as they fit."""

from functools import cached_property
from itertools import islice

import numpy as np

from forecache import limits
from forecache.control import events, layout
from forecache.control.events import Selector
from forecache.control.intake import encoding
from forecache.control.rules.scope import Scope
from forecache.control.rules.selectors import Selection, files_of
from forecache.control.titles import Titles
from forecache.core import step
from forecache.core.model import sizes
from forecache.errors import InputError
from forecache.traffic.ids import SLICE, file_of


class Pins:
    def __init__(self, rules: dict[Selector, list[str]], titles: Titles):
        # Each with its caches, the oldest first.
        self.rules = rules
        self.selection = Selection(rules, titles)
        self._caches_of_file: dict[str, set[str]] = {}
        for selector, caches in rules.items():
            for file in files_of(selector, titles):
                self._caches_of_file.setdefault(file, set()).update(caches)

    @cached_property
    def by_cache(self) -> dict[str, dict[str, list[str]]]:
        """The rules as a plan gives them. A title stands as its files, which edges do not know."""
        found: dict[str, dict[str, list[str]]] = {}
        prefixes = {rule.name: caches for rule, caches in self.rules.items() if rule.kind == "prefix"}
        for field, caches_of in (("objects", self._caches_of_file), ("prefixes", prefixes)):
            for name in sorted(caches_of):
                for cache in caches_of[name]:
                    found.setdefault(cache, {}).setdefault(field, []).append(name)
        return found

    def check_fit(self, scope: Scope, caches: set[str]) -> None:
        """Refuses ids and titles that cannot all be held in those caches. A prefix takes what room they leave."""
        known, network, slices = scope.state.sizes, scope.network, scope.slices
        if sum(map(slices.count, self.selection.files)) > limits.PINNED_OBJECTS:
            raise InputError(f"pin: covers more than the limit of {limits.PINNED_OBJECTS} objects")
        guess, loads = sizes.guess_size(known), dict.fromkeys(caches, 0.0)
        for name, size in self._listed(scope).items():
            size = size or (known.objects["latest"][scope.names[name]] if name in scope.names else 0.0)
            for cache in caches & self._listed_at(name):
                loads[cache] += 1.0 if known.uniform else size or guess
        for cache, load in sorted(loads.items()):
            if load > (capacity := network.capacities[network.caches[cache]]):
                raise InputError(f"pin: {cache} would need {load:g} for its pins, and holds {capacity:g}")

    def enforce(self, scope: Scope) -> None:
        """Make the core's list agree with the rules: ids and titles first, then what is known under prefixes."""
        state, slices, listed = scope.state, scope.slices, self._listed(scope)
        wanted = [(name, cache) for name in listed for cache in sorted(self._listed_at(name))]
        objects = dict(listed)
        for item in self.selection.under_prefixes(scope.names):
            if len(objects) >= limits.PINNED_OBJECTS:
                break
            parts = slices.of(scope.names.ids[item])
            objects |= {name: size for name, size in parts.items() if size or name not in objects}
            wanted += [(name, cache) for name in parts for cache in sorted(self._pinned_at(name))]
        if sized := {name: size for name, size in objects.items() if size}:
            told = events.Objects(list(sized), np.array(list(sized.values())))
            step.run(state, encoding.object_rows(state, scope.names, told, sizes.LOGGED), False)
        self._set_cells(scope, _meet(scope, list(dict.fromkeys(wanted))))

    def cover_new(self, scope: Scope, first: int) -> None:
        """Pin the objects from the index `first` on that a rule covers, and the slices of a file found to have any."""
        if not self.rules:
            return
        new, pinned = [name for name in scope.names.ids[first:] if name in self.selection], _pinned(scope)
        if new and len(np.unique(scope.state.catalogue.cells["object"][pinned])) < limits.PINNED_OBJECTS:
            cells = _meet(scope, [(name, cache) for name in new for cache in sorted(self._pinned_at(name))])
            self._set_cells(scope, np.concatenate([pinned, cells[~np.isin(cells, pinned)]]))
        if _holds_a_sliced_file(scope, new):
            self.enforce(scope)

    def _listed(self, scope: Scope) -> dict[str, float]:
        """What stands for the files of the ids and titles, with the sizes of slices."""
        slices = scope.slices
        parts = (part for file in self.selection.files for part in slices.of(file).items())
        return dict(islice(parts, limits.PINNED_OBJECTS))

    def _listed_at(self, name: str) -> set[str]:
        return {*self._caches_of_file.get(name, ()), *self._caches_of_file.get(file_of(name), ())}

    def _pinned_at(self, name: str) -> set[str]:
        prefixes = (Selector("prefix", name[:end]) for end in range(1, len(name) + 1))
        return self._listed_at(name).union(*(self.rules.get(prefix, ()) for prefix in prefixes))

    def _set_cells(self, scope: Scope, cells: np.ndarray) -> None:
        state, controls = scope.state, scope.state.controls
        released = np.setdiff1d(_pinned(scope), cells)
        state.catalogue.cells["pinned"][released] = False
        controls.pins[: len(cells)], controls.pin_count = cells, len(cells)
        # A cell that loses its pin must be ranked, or nothing could displace it.
        state.auto.review_due |= len(released) > 0
        layout.signal(state, step.TOUCH, state.catalogue.cells["object"][released])
        scope.redraft()


def pinned_caches(scope: Scope) -> dict[str, list[str]]:
    """For each object that a pin covers, its caches."""
    caches = list(scope.network.caches)
    found: dict[str, list[str]] = {}
    for item, cache in scope.state.catalogue.cells[_pinned(scope)][["object", "cache"]].tolist():
        found.setdefault(scope.names.ids[item], []).append(caches[cache])
    return found


def _pinned(scope: Scope) -> np.ndarray:
    return scope.state.controls.pins[: scope.state.controls.pin_count].copy()


def _meet(scope: Scope, wanted: list[tuple[str, str]]) -> np.ndarray:
    cells = scope.make_cells(wanted)
    layout.signal(scope.state, step.MEET, scope.state.catalogue.cells["object"][cells])
    return cells


def _holds_a_sliced_file(scope: Scope, new: list[str]) -> bool:
    """Whether a file that is pinned whole has turned out to be large, or to have one of the new objects as a slice."""
    names, slice_bytes = scope.names, scope.network.config.log_ids.slice_bytes
    if not (slice_bytes or new):
        return False
    items = scope.state.catalogue.cells["object"][_pinned(scope)]
    known = scope.state.sizes.objects[items]
    large = (known["origin"] != sizes.GUESSED) & (known["latest"] > (slice_bytes or np.inf))
    cut = np.isin(items, [names[file] for name in new if SLICE in name and (file := file_of(name)) in names])
    return any(names.ids[item] not in scope.slices.of(names.ids[item]) for item in items[large | cut].tolist())
