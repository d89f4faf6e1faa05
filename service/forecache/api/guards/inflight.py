"""One budget for the bodies of all calls in progress: as sent, unpacked and parsed.

A deployment's calls may hold half of what the others leave, so no tenant can take it all. Callers that are not yet
authenticated share a small part. When a body finds no room, those that have been arriving for long give way.
"""

import asyncio
import threading
import time
from collections import Counter
from contextlib import ExitStack

from starlette.types import ASGIApp, Receive, Scope, Send

from forecache.errors import UnavailableError
from forecache.runtime.memory import mebibytes

UNAUTHENTICATED = ""
UNAUTHENTICATED_SHARE = 1 / 16
# No call counts for more than this share. So the largest body that the limits allow can pass, but only one at a time.
LARGEST_CALL_SHARE = 3 / 8
SLOW_SECONDS = 1.0


class BodyBudget:
    def __init__(self, size: int):
        self.size, self.used, self.refusals = size, 0, 0
        # The calls whose bodies are still arriving, the oldest first. Only the event loop touches it.
        self.arriving: dict[Hold, asyncio.Timeout] = {}
        self._by_caller: Counter[str] = Counter()
        self._lock = threading.Lock()

    def resize(self, hold: "Hold", size: int) -> bool:
        """False if there is no room."""
        with self._lock:
            mine = self._by_caller[hold.caller]
            room = (self.size - (self.used - mine)) / 2
            if hold.caller == UNAUTHENTICATED:
                room = min(room, self.size * UNAUTHENTICATED_SHARE)
                size = min(size, int(self.size * UNAUTHENTICATED_SHARE * LARGEST_CALL_SHARE))
            size = min(size, int(self.size * LARGEST_CALL_SHARE))
            growth = size - hold.size
            # A large body must leave a part of its caller's room to small ones.
            if growth > 0 and mine + growth + size / 8 > room:
                return False
            hold.size, self.used, self._by_caller[hold.caller] = size, self.used + growth, mine + growth
            if not self._by_caller[hold.caller]:
                del self._by_caller[hold.caller]
            return True

    def drop_slowest(self, needy: "Hold") -> bool:
        """End the oldest slow body that holds more than this one. One not yet authenticated ends only its like."""
        for hold, deadline in self.arriving.items():
            if time.monotonic() - hold.started < SLOW_SECONDS:
                break
            if hold.size > needy.size and (needy.caller != UNAUTHENTICATED or hold.caller == UNAUTHENTICATED):
                del self.arriving[hold]
                self.resize(hold, 0)
                if not deadline.expired():
                    deadline.reschedule(0)
                return True
        return False

    def refusal(self) -> UnavailableError:
        self.refusals += 1
        return UnavailableError(
            f"this caller's part of the {mebibytes(self.size)} for bodies in flight is in use; "
            "try again, send fewer or smaller bodies at once, or raise --body-memory"
        )


class Hold:
    """What one call holds. `cleanup` runs when it has been answered."""

    def __init__(self, budget: BodyBudget, caller: str):
        self.budget, self.caller, self.size = budget, caller, 0
        self.started, self.cleanup = time.monotonic(), ExitStack()
        self._forms: dict[str, int] = {}

    def count(self, form: str, size: int, *, displace: bool = False) -> None:
        """Say how large the body now is in one of its forms. Only the event loop may `displace` slow bodies."""
        forms = self._forms | {form: size}
        while not self.budget.resize(self, sum(forms.values())):
            if not (displace and self.budget.drop_slowest(self)):
                raise self.budget.refusal()
        self._forms = forms


class InFlight:
    """Gives each call that may have a body its `Hold`, as `request.state.hold`. It must run inside the gate."""

    def __init__(self, app: ASGIApp, budget: BodyBudget):
        self.app, self.budget = app, budget

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self.app(scope, receive, send)
        state, deployment = scope.setdefault("state", {}), "/".join(scope["path"].split("/", 4)[:4])
        hold = state["hold"] = Hold(self.budget, UNAUTHENTICATED if state.get("needs_signature") else deployment)
        with hold.cleanup:
            hold.cleanup.callback(self.budget.resize, hold, 0)
            await self.app(scope, receive, send)
