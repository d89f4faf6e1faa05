"""Plays stretches of a trace through one controller."""

from collections.abc import Sequence
from typing import IO, Any

import msgspec
import numpy as np

from forecache.control import events
from forecache.control.config import Deployment
from forecache.control.controller import Controller
from forecache.control.views.plans import Holdings, difference
from forecache.core import step
from forecache.core.baselines.registry import BASELINES
from forecache.replay.lists import Lists
from forecache.replay.trace import Stretch

Figures = dict[str, Any]
# An event, and the slot that each of its rows comes just before.
Timed = tuple[events.Event, np.ndarray]


class Player:
    def __init__(self, policy: str, config: Deployment, plans: IO[bytes] | None = None, *, counts_fills: bool = False):
        self.policy, self.config = policy, config
        self._plans, self._publishes = plans, counts_fills or plans is not None
        self._held: dict[str, dict[str, float]] = {}

    def start(self, first: Stretch, declared: Sequence[events.Event] = ()) -> None:
        time = 0.0 if first.requests.time is None or not self.config.slot.seconds else first.requests.time[0]
        baseline = self.policy if self.policy in BASELINES else None
        self.controller = Controller(self.config, time=time, publishes=self._publishes, baseline=baseline)
        self.controller.following.learn_successions()
        for event in declared:
            self.controller.admit(event)
            self.controller.apply(event)

    def play(self, stretch: Stretch, before: Sequence[Timed]) -> None:
        controller = self.controller
        encoded = [self._encode(*timed) for timed in (*before, (stretch.requests, stretch.slot))]
        rows, slots = [part for part, _ in encoded], [slot for _, slot in encoded]
        if controller.config.slot.seconds:
            # The clock closes slots: each run of closes goes before all else of the slot that it opens.
            opened = np.unique(np.concatenate([[controller.state.slot], *slots]))
            closes = np.repeat(controller.encode(events.Close()), len(opened) - 1)
            closes["slots"] = np.diff(opened)
            rows, slots = [closes, *rows], [opened[1:], *slots]
        if len(rows) > 1:
            order = np.argsort(np.concatenate(slots), kind="stable")
            rows = [np.concatenate(rows, dtype=rows[0].dtype).take(order)]
        if controller.config.slot.seconds and any(isinstance(event, Lists) for event, _ in before):
            self._run_by_the_clock(rows[0])
        else:
            self._run(rows[0])
        controller.forget_if_due()

    def finish(self, *, hindsight: bool = True) -> Figures:
        controller = self.controller
        if controller.state.slot_requests:
            self._run(controller.encode(events.Close()))
        controller.draft()
        return controller.figures(controller.solve_hindsight() if hindsight else None)

    def _encode(self, event: events.Event, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The event's rows, and the slot of each."""
        if isinstance(event, Lists):
            rows, origin = event.encode(self.controller)
            return rows, slots[origin]
        if isinstance(event, events.Predictions):
            event, origin = self.controller.spread(event)
            slots = slots[origin]
        return self.controller.encode(event), slots

    def _run_by_the_clock(self, rows: np.ndarray) -> None:
        """A list arrives as its slot begins, and earns nothing for a request that comes before its fill could."""
        state = self.controller.state
        for part in np.split(rows, np.flatnonzero(rows["kind"] == step.CLOSE) + 1):
            state.timeline.now = state.clock
            self._run(part)

    def _run(self, rows: np.ndarray) -> None:
        self.controller.run(rows, self._write_plan if self._plans else None)

    def _write_plan(self, slot: int, holdings: Holdings) -> None:
        assert self._plans is not None
        held = {cache: holdings.objects(cache) for cache in holdings.caches}
        changes = {
            cache: difference(self._held.get(cache, {}), now) | {"reactive": holdings.reactive[cache]}
            for cache, now in held.items()
        }
        self._plans.write(msgspec.json.encode({"slot": slot, "caches": changes}) + b"\n")
        self._held = held
