"""The operator's pins, bans, purges, drains and freeze."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from forecache import limits
from forecache.control import events, layout
from forecache.control.agents import set_reliance
from forecache.control.events import Selector
from forecache.control.rules.bans import Bans
from forecache.control.rules.pins import Pins, pinned_caches
from forecache.control.rules.purges import Purges
from forecache.control.rules.scope import Scope
from forecache.control.rules.selectors import Selection, named, resolve
from forecache.control.titles import Titles
from forecache.control.views.plans import Orders
from forecache.core import step
from forecache.errors import InputError, quote


class Overrides:
    def __init__(self, bans: Bans, pins: Pins, purges: Purges):
        self.bans, self.pins, self.purges = bans, pins, purges

    @classmethod
    def from_core(cls, scope: Scope) -> "Overrides":
        """The rules that the core's tables imply: all that a new deployment has, or a snapshot of format 2."""
        banned = np.flatnonzero(scope.state.catalogue.objects["banned"][: len(scope.names)]).tolist()
        bans = [Selector("object", scope.names.ids[item]) for item in banned]
        pins = {Selector("object", name): caches for name, caches in pinned_caches(scope).items()}
        return cls(Bans(bans, scope.titles), Pins(pins, scope.titles), Purges())

    def orders(self) -> Orders:
        return Orders(self.bans.files, self.bans.selection.prefixes, self.purges.cursor, self.pins.by_cache)

    def describe(self, scope: Scope) -> dict[str, Any]:
        state, pins = scope.state, self.pins.rules
        return {
            "pins": pinned_caches(scope),
            "pinned_prefixes": {name: pins[Selector("prefix", name)] for name in named(pins, "prefix")},
            "pinned_titles": {name: pins[Selector("title", name)] for name in named(pins, "title")},
            "banned": self.bans.files,
            "banned_prefixes": sorted(named(self.bans.rules, "prefix")),
            "banned_titles": sorted(named(self.bans.rules, "title")),
            "drained": [name for name, j in scope.network.caches.items() if state.catalogue.caches["drained"][j]],
            "frozen": state.controls.frozen,
        }

    def admit(self, scope: Scope, event: events.Controls) -> None:
        self._check_titles(scope.titles, event)
        bans, pins = self._after(scope, event)
        if len(bans.rules) > limits.BANS or len(pins.rules) > limits.PINS:
            raise InputError(f"more than the limit of {limits.BANS} bans or {limits.PINS} pins")
        if event.ban:
            _check_banned_files(len(bans.selection.files))
        added = _new_pins(scope, event)
        for selector in added:
            if _is_banned(selector, bans):
                raise InputError(f"pin: {quote(selector.name)} is banned")
        if added:
            pins.check_fit(scope, {cache for caches in added.values() for cache in caches})

    def admit_titles(self, scope: Scope, event: events.Titles) -> None:
        if banned := event.files.keys() & named(self.bans.rules, "title"):
            growth = sum(len(event.files[title]) - len(scope.titles.files.get(title, ())) for title in banned)
            _check_banned_files(len(self.bans.selection.files) + growth)

    def apply(self, scope: Scope, event: events.Controls, time: float) -> None:
        state, before = scope.state, self.pins.rules
        bans, pins = self._after(scope, event)
        purged = Selection(resolve(event.purge, scope.names, scope.titles), scope.titles)
        if bans is not self.bans or pins is not self.pins or event.drain or event.undrain or event.freeze is not None:
            state.catalogue.caches["drained"][event.undrain] = False
            state.catalogue.caches["drained"][event.drain] = True
            state.controls.frozen = state.controls.frozen if event.freeze is None else event.freeze
            if event.pin or event.pins or pins.rules != before:
                pins.enforce(scope)
            if bans is not self.bans:
                bans.enforce(scope)
            self.bans, self.pins = bans, pins
            set_reliance(state, scope.network)
            layout.signal(state, step.RECONFIGURE)
        self._purge(scope, purged, time, by_ban=bool(event.ban))

    def follow_titles(self, scope: Scope, changed: Iterable[str], time: float) -> None:
        """A title's rules cover the files that it has now. One that a ban gains is purged."""
        selectors, before = {Selector("title", title) for title in changed}, self.bans.selection
        if selectors & self.pins.rules.keys():
            self.pins = Pins(self.pins.rules, scope.titles)
            self.pins.enforce(scope)
        if selectors & self.bans.rules:
            self.bans = Bans(self.bans.rules, scope.titles)
            self.bans.enforce(scope)
            layout.signal(scope.state, step.RECONFIGURE)
            files = sorted(self.bans.selection.files.keys() - before.files.keys())
            gained = (Selector("object", file) for file in files)
            self._purge(scope, Selection(gained, scope.titles), time, by_ban=True)

    def follow_sizes(self, scope: Scope, declared: list[str]) -> None:
        """A pinned file's size says how many slices it has."""
        if scope.network.config.log_ids.slice_bytes and any(name in self.pins.selection for name in declared):
            self.pins.enforce(scope)

    def follow_network(self, scope: Scope) -> None:
        """A pin ends at a cache that no location reaches any more."""
        if self.pins.rules:
            reached = set(scope.network.served)
            rules = {rule: sorted(reached.intersection(caches)) for rule, caches in self.pins.rules.items()}
            self.pins = Pins({rule: caches for rule, caches in rules.items() if caches}, scope.titles)
            self.pins.enforce(scope)

    def follow_forgetting(self, scope: Scope) -> None:
        """A forgotten object is banned again when it is next seen."""
        if self.bans.rules:
            self.bans.enforce(scope)

    def cover_new(self, scope: Scope, first: int) -> None:
        self.pins.cover_new(scope, first)
        self.bans.cover_new(scope, first)

    def _purge(self, scope: Scope, selection: Selection, time: float, *, by_ban: bool) -> None:
        self.purges.add(selection, time, by_ban=by_ban)
        if cells := scope.cells(selection.known(scope.names)):
            layout.signal(scope.state, step.PURGE, cells)
            scope.redraft()

    def _after(self, scope: Scope, event: events.Controls) -> tuple[Bans, Pins]:
        """The rules that an event would leave. Those that it does not mention are the same object as now."""
        bans, pins = self.bans, self.pins
        banned = set(resolve(event.ban, scope.names, scope.titles))
        if event.ban or event.unban:
            bans = Bans((bans.rules - _lifted(event.unban)) | banned, scope.titles)
        if event.ban or event.unpin or event.pin or event.pins:
            added = _new_pins(scope, event)
            leaving = _lifted(event.unpin) | added.keys()
            staying = {rule: at for rule, at in pins.rules.items() if not (rule in leaving or _is_banned(rule, bans))}
            pins = Pins(staying | added, scope.titles)
        return bans, pins

    def _check_titles(self, titles: Titles, event: events.Controls) -> None:
        """A title that was removed may still have its rules lifted."""
        fields: dict[str, tuple[Iterable[str | Selector], Iterable[Selector]]] = {
            "pin": ([selector for selector, _ in event.pins], ()),
            "unpin": (event.unpin, self.pins.rules),
            "ban": (event.ban, ()),
            "unban": (event.unban, self.bans.rules),
            "purge": (event.purge, ()),
        }
        for field, (given, rules) in fields.items():
            for selector in given:
                if isinstance(selector, str) or selector.kind != "title":
                    continue
                if selector.name not in titles.files and selector not in rules:
                    raise InputError(f"{field}: there is no title {quote(selector.name)}; POST /titles declares one")


def _new_pins(scope: Scope, event: events.Controls) -> dict[Selector, list[str]]:
    caches = list(scope.network.caches)
    given: list[tuple[str | Selector, list[int]]] = [*event.pin.items(), *event.pins]
    return {rule: [caches[j] for j in at] for one, at in given for rule in resolve([one], scope.names, scope.titles)}


def _lifted(given: Iterable[str | Selector]) -> set[Selector]:
    """An id lifts the rule for the title of that name too, whichever of the two it meant when it was made."""
    selectors = {Selector("object", one) if isinstance(one, str) else one for one in given}
    return selectors | {Selector("title", name) for name in named(selectors, "object")}


def _is_banned(selector: Selector, bans: Bans) -> bool:
    """Whether a ban leaves nothing of what a selector covers."""
    if selector.kind == "title":
        return selector in bans.rules
    return selector.name in bans.selection if selector.kind == "object" else bans.selection.has_prefix_of(selector.name)


def _check_banned_files(count: int) -> None:
    if count > limits.BANNED_FILES:
        raise InputError(f"bans would list more than the limit of {limits.BANNED_FILES} files; ban a prefix instead")
