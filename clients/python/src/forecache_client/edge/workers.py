"""The agent's duties. Each repeats one step, and shares a thread only with those that it cannot hold up for long."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from forecache_client import ForecacheError, RefusedError
from forecache_client.edge.errors import PurgeError, ServerDownError, SetupError

log = logging.getLogger(__name__)

# The least wait after a failure, and between two lines about the same trouble.
RETRY_SECONDS = 0.5
REPEAT_SECONDS = 60.0
# The pause of a duty that runs only when it is woken.
IDLE_SECONDS = 86_400.0

# The duties of `log` never wait, those of `service` wait for the service, and the others for the server or its disk.
Thread = Literal["log", "service", "upkeep", "purge", "audit", "check", "reloads"]


@dataclass
class Duty:
    name: str
    # Returns the seconds until its next turn.
    step: Callable[[], float]
    thread_woken: threading.Event
    due: float = 0.0
    woken_at: float = math.inf
    # After a failure, not even waking brings its turn before this time.
    retry_at: float = 0.0

    @property
    def next_turn(self) -> float:
        return max(min(self.due, self.woken_at), self.retry_at)

    def wake(self) -> None:
        self.woken_at = min(self.woken_at, time.monotonic())
        self.thread_woken.set()

    def hasten(self, seconds: float) -> None:
        """Wakes it, unless its turn comes within that time anyway."""
        if self.next_turn > time.monotonic() + seconds:
            self.wake()


class Workers:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.fatal: Exception | None = None
        self._threads: dict[Thread, tuple[list[Duty], threading.Event]] = {}
        self._warned_at: dict[str, float] = {}

    def add(self, thread: Thread, name: str, step: Callable[[], float]) -> Duty:
        duties, woken = self._threads.setdefault(thread, ([], threading.Event()))
        duties.append(duty := Duty(name, step, woken))
        return duty

    def run(self, grace_seconds: float) -> None:
        """Until `stopping` is set. A thread that is still stuck is left behind: each can be killed at any point."""
        threads = [threading.Thread(target=self._repeat, args=each, daemon=True) for each in self._threads.values()]
        for thread in threads:
            thread.start()
        self.stopping.wait()
        for _, woken in self._threads.values():
            woken.set()
        deadline = time.monotonic() + grace_seconds
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def attempt(self, name: str, work: Callable[[], None]) -> float:
        """Returns the time before which it is not to be tried again. Operators' filters know `name` as `duty`."""
        try:
            work()
        except (ForecacheError, ServerDownError, PurgeError, OSError) as error:
            if time.monotonic() - self._warned_at.get(name, -math.inf) > REPEAT_SECONDS:
                self._warned_at[name] = time.monotonic()
                log.warning("failing, and will keep trying", extra={"duty": name, "reason": str(error)})
            asked = error.retry_after if isinstance(error, RefusedError | PurgeError) else 0
            return time.monotonic() + max(RETRY_SECONDS, asked)
        except Exception as error:
            # An agent that has lost a duty must not look alive.
            if not isinstance(error, SetupError):
                log.exception("crashed", extra={"duty": name})
            self.fatal = self.fatal or error
            self.stopping.set()
        else:
            if self._warned_at.pop(name, None) is not None:
                log.info("working again", extra={"duty": name})
        return 0.0

    def _repeat(self, duties: list[Duty], woken: threading.Event) -> None:
        def take_turn() -> None:
            duty.woken_at = math.inf
            duty.due = 0.0
            duty.due = duty.step() + time.monotonic()

        while not self.stopping.is_set():
            duty = min(duties, key=lambda duty: duty.next_turn)
            if (wait := duty.next_turn - time.monotonic()) > 0:
                woken.wait(wait)
                woken.clear()
            else:
                duty.retry_at = self.attempt(duty.name, take_turn)
