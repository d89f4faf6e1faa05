"""The next slot's plan as it looks now. It is worked out on a copy of the state, so that asking changes nothing."""

import time

from forecache.control.views.plans import Plan
from forecache.runtime.ownership.readers import Readers
from forecache.runtime.storage.journal import Journal
from forecache.store.interface import Position

# Writes wait while the state is copied. Once that takes this long, a preview serves for ten times as long.
SLOW_COPY_SECONDS = 0.05
REST = 10


class Preview:
    def __init__(self, journal: Journal):
        self._journal, self._readers = journal, Readers()
        self._latest: tuple[Position, Plan] | None = None
        self._good_until = 0.0

    async def plan(self) -> Plan:
        return await self._readers.run("next", self._plan)

    def _plan(self) -> Plan:
        if self._latest is None or not self._still_serves(*self._latest):
            self._latest = self._work_out()
        return self._latest[1]

    def _still_serves(self, position: Position, plan: Plan) -> bool:
        current = self._journal.plan
        if current is None or plan.slot != current.slot + 1 or plan.holdings.caches is not current.holdings.caches:
            return False
        resting = time.monotonic() < self._good_until and plan.holdings.orders == current.holdings.orders
        return resting or position == self._journal.position

    def _work_out(self) -> tuple[Position, Plan]:
        journal = self._journal
        with journal.lock:
            started = time.monotonic()
            position, next_plan = journal.position, journal.controller.foresee()
            took = time.monotonic() - started
        plan = next_plan()
        self._good_until = time.monotonic() + REST * took if took > SLOW_COPY_SECONDS else 0.0
        with journal.lock:
            journal.history.add(plan.holdings)
        return position, plan
