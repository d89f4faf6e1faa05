"""The controller. The service and the replay both drive this one class."""

from collections.abc import Callable
from typing import Any

import numpy as np

from forecache import limits
from forecache.control import agents, events, late_openings, layout, sources
from forecache.control.capacity.sample import TrafficSample
from forecache.control.config import Deployment, parse_deployment
from forecache.control.intake import encoding
from forecache.control.migration import forgetting
from forecache.control.migration.reconfigure import reconfigure
from forecache.control.names import Names
from forecache.control.network import Network, salt_of
from forecache.control.parameters import set_parameters
from forecache.control.read_ahead.following import Following
from forecache.control.read_ahead.next_segment import NextSegment
from forecache.control.read_ahead.publishing import explain_read_ahead, published_rules
from forecache.control.rules import suspensions
from forecache.control.rules.overrides import Overrides
from forecache.control.rules.scope import Scope
from forecache.control.titles import Locate, Titles, ranked
from forecache.control.validation import check_id, check_known
from forecache.control.views.explanation import explain
from forecache.control.views.figures import collect_figures
from forecache.control.views.plans import Holdings, Plan
from forecache.control.views.regret import Hindsight, pose_hindsight
from forecache.core import step
from forecache.core.engine.blocks import SMALL_LIST
from forecache.core.model.catalogue import NONE
from forecache.core.planning.stages import STALE
from forecache.core.scoring import hindsight, lookup
from forecache.errors import BusyError, InputError

# Goes up whenever the same events would give other plans.
ALGORITHM_VERSION = 6


class Controller:
    """Its state is a function of the events that it was given. Reading changes nothing."""

    def __init__(self, config: Deployment, *, time: float = 0.0, publishes: bool = True, baseline: str | None = None):
        self.network = Network(config)
        self.names = Names()
        self.titles = Titles()
        self.sources: dict[str, int] = {}
        # The events that this object has applied. It is not stored.
        self.applied = 0
        # Given by a driver that wants estimates for other capacities. It is not stored, and no plan depends on it.
        self.sample: TrafficSample | None = None
        self.state = layout.new_state(self.network)
        self.overrides = Overrides.from_core(self.scope)
        self.suspensions: suspensions.Suspensions = {}
        self.state.publishes, self.state.clock = publishes, time
        set_parameters(self.state, self.network, baseline)
        self.following, self._next_segment = Following(), NextSegment()
        self.draft()
        self._holdings: tuple[int, Holdings] | None = None

    @property
    def config(self) -> Deployment:
        return self.network.config

    @property
    def scope(self) -> Scope:
        return Scope(self.state, self.network, self.names, self.titles)

    @property
    def reads_ahead(self) -> bool:
        return bool(self.state.read_ahead.on)

    @property
    def draft_is_deferred(self) -> bool:
        return self.state.stage == STALE

    def admit(self, event: events.Event) -> None:
        """Refuse an event that would take the state past a limit."""
        if isinstance(event, events.Predictions):
            if sources.row_for(self.state, self.sources, event.source) is None:
                raise InputError(f"source: the limit of {limits.SOURCES} sources at a time is reached")
            rows_of_file = self.scope.slices.count if self.config.log_ids.slice_bytes else None
            rows = self.titles.rows_of(event, self.reads_ahead, rows_of_file, self.locator(event.source))
            if self.state.predictions.pending + rows > limits.PENDING_PREDICTIONS:
                raise BusyError(f"the limit of {limits.PENDING_PREDICTIONS} pending predictions is reached")
        elif isinstance(event, events.Titles):
            self.titles.admit(event)
            self.overrides.admit_titles(self.scope, event)
        elif isinstance(event, events.Controls):
            self.overrides.admit(self.scope, event)

    def apply(self, event: events.Event, now: float | None = None, *, may_defer: bool = False) -> None:
        """`now` is the Unix time at which the event arrived. Without it, it counts from the start of its slot.

        With `may_defer`, a few predictions among very many leave the plan as it is until the next other event.
        """
        self.applied += 1
        self.state.timeline.now, predicts = now or 0.0, isinstance(event, events.Predictions)
        if self.draft_is_deferred and not predicts:
            self.draft()
        if isinstance(event, events.Growth) and event.forget_to is not None:
            self.state.predictions.compact()
            self._forget(forgetting.within_bytes(self.scope, event.forget_to))
        known = len(self.names)
        match event:
            case events.Draft():
                return
            case events.Configure():
                self._configure(event)
            case events.Titles():
                self.titles.update(event)
                self.overrides.follow_titles(self.scope, event.files, now or 0.0)
            case events.Controls():
                self.overrides.apply(self.scope, event, now or 0.0)
            case events.Agent():
                agents.hear(self.scope, self.suspensions, event)
                self.run(self.encode(event))
                self._learn_openings(event.openings)
            case events.Requests():
                self.run(rows := self.encode(event))
                if self.sample:
                    self.sample.note(self.state, self.network, rows)
            case events.Predictions():
                self.run(self.encode(self.spread(event)[0]))
            case events.Objects():
                self.run(self.encode(event))
                self.overrides.follow_sizes(self.scope, event.objects)
            case _:
                self.run(self.encode(event))
        self.overrides.cover_new(self.scope, known)
        if isinstance(event, events.Close) and event.time is not None:
            self.state.clock = event.time
        self.forget_if_due()
        if not (may_defer and predicts and self.state.predictions.draft_can_wait):
            self.draft()

    def draft(self) -> None:
        """Bring the open slot's plan up to date, if no request has fixed it."""
        self.forget_if_due()
        if len(self.names) > SMALL_LIST and self.state.stage == STALE:
            layout.signal(self.state, step.DRAFT)
            self.state.release_unused()
        layout.signal(self.state, step.DRAFT)

    def forget_if_due(self) -> None:
        """Rows that were encoded before this must have been run: it renumbers the objects."""
        if self.state.baseline.plays:
            return
        if forgetting.is_due(self.state, self.network):
            self.state.predictions.compact()
            self._forget(forgetting.within_count(self.state, self.network))
        if forgetting.is_due_at_edges(self.state):
            self.state.predictions.compact()
            self.state = forgetting.forget_at_edges(self.state, self.network)

    def _forget(self, kept: np.ndarray) -> None:
        self.state = forgetting.forget(self.state, self.network, kept)
        ids = self.names.ids
        # Free the old index before the new one is built.
        self.names.clear()
        self.names = Names([ids[item] for item in kept.tolist()])
        self.overrides.follow_forgetting(self.scope)
        self.following.follow_forgetting()

    def _learn_openings(self, reported: dict[str, list[str]]) -> None:
        urls = self.network.item_urls.values()
        found = {name: files for name, files in reported.items() if any(one.covers(name) for one in urls)}
        new, known = [name for name in found if name not in self.titles.found.files], len(self.names)
        self.titles.found.update(found)
        for rows in late_openings.extensions(self.scope, self.sources, new):
            self.overrides.bans.cover_new(self.scope, known)
            self.run(rows)

    def locator(self, source: str | None) -> Locate:
        urls = self.network.item_urls.get(source or "")
        return urls.object_of if urls else None

    def spread(self, event: events.Predictions) -> tuple[events.Predictions, np.ndarray]:
        """From titles to files, and from files to slices. Also returns the row that each new row came from."""
        spread, origin = self.titles.spread(event, self.reads_ahead, self.scope.slices, self.locator(event.source))
        return ranked(spread, event, origin), origin

    def encode(self, event: events.Event) -> np.ndarray:
        """The event as rows for `run`, in the order of its own rows. A driver may interleave several."""
        known = len(self.names)
        rows = encoding.encode(self.state, self.names, self.sources, event)
        if self.state.read_ahead.on and isinstance(event, events.Requests):
            finder = self.following if self.state.read_ahead.learns else self._next_segment
            finder.follow(self.state, self.names, event, rows)
        self.overrides.bans.cover_new(self.scope, known)
        return rows

    def run(self, rows: np.ndarray, on_close: Callable[[int, Holdings], None] | None = None) -> None:
        """Run encoded events. `on_close` gets each slot that closes, and the plan that it had."""
        state = self.state
        layout.make_room_for_predictions(state, int(np.count_nonzero(rows["kind"] == step.PREDICT)))
        while len(rows):
            slot = state.slot
            rows = rows[step.run(state, rows, on_close is not None) :]
            if on_close and state.slot > slot:
                on_close(slot, self.plan().holdings)

    def plan(self) -> Plan:
        state, orders = self.state, self.overrides.orders()
        if not self._holdings or (self._holdings[0], self._holdings[1].orders) != (state.revision, orders):
            rules = published_rules(state, self.following.rules.rows, self.config)
            self._holdings = state.revision, Holdings.of(state, self.network, self.names.ids, orders, rules)
        return Plan(state.slot, self._holdings[1])

    def foresee(self) -> Callable[[], Plan]:
        """Returns a way to work out the next slot's plan as it looks now, on a copy: the controller may go on."""
        state, network, ids = self.state.copy(), self.network, self.names.ids
        orders, known_rules = self.overrides.orders(), self.following.rules.rows

        def next_plan() -> Plan:
            layout.signal(state, step.CLOSE)
            layout.signal(state, step.DRAFT)
            rules = published_rules(state, known_rules, network.config)
            return Plan(state.slot, Holdings.of(state, network, ids, orders, rules))

        return next_plan

    def location_index(self, location: str | None) -> int:
        places = self.network.locations
        if location is None and len(places) > 1:
            raise InputError("location: is required, because there are several")
        check_known("location", location, places)
        return places.get(location or "", 0)

    def route(self, name: str | int, location: str | None) -> dict[str, Any]:
        place = self.location_index(location)
        item, salt = self._find(name), int(np.uint64(salt_of(str(name))).astype(np.int64))
        origin, via = lookup.route(self.state, item, salt, place)
        caches, options = list(self.network.caches), self.state.route.options[: self.state.route.count]
        taken = options[np.argsort(-options["utility"], kind="stable")][["cache", "taken"]].tolist()
        shares = {caches[j]: share for j, share in taken if share > 0}
        via = NONE if str(name) in self.overrides.bans.selection else via
        return {"shares": shares, "origin": origin, "via": None if via == NONE else caches[options["cache"][via]]}

    def explain(self, name: str) -> dict[str, Any]:
        item, banned = self._find(name), name in self.overrides.bans.selection
        suspended = {cache: listed[name] for cache, listed in self.suspensions.items() if name in listed}
        found = {"object": name} | explain(self.state, self.network, self.sources, item, banned, suspended)
        return found | {
            "read_ahead": explain_read_ahead(self.state, self.network, self.names, self.following.rules, name)
        }

    def controls(self) -> dict[str, Any]:
        return self.overrides.describe(self.scope)

    def figures(self, best: Hindsight | None) -> dict[str, Any]:
        return collect_figures(self.state, self.network, self.sources, best)

    def solve_hindsight(self) -> Hindsight:
        """On a network this calls a solver, and may take seconds."""
        position, problem = pose_hindsight(self.state)
        return Hindsight(position, hindsight.solve(problem))

    def _configure(self, event: events.Configure) -> None:
        network = Network(parse_deployment(event.document))
        if network.config.slot != self.config.slot:
            self.state.clock = event.time
        self.state, self.network = reconfigure(self.state, self.network, network), network
        self.overrides.follow_network(self.scope)
        self.suspensions = {cache: listed for cache, listed in self.suspensions.items() if cache in network.caches}
        self.state.controls.suspended_count = 0
        for cache in self.suspensions:
            suspensions.enforce(self.scope, self.suspensions, cache)

    def _find(self, name: str | int) -> int:
        try:
            return self.names.get(check_id(name), NONE)
        except ValueError as error:
            raise InputError(f"object: {error}") from None
