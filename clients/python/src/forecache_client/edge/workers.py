"""The agent's workers. Each repeats one step in a thread of its own, so that a slow one holds up no other."""

import logging
import threading
import time
from collections.abc import Callable

from forecache_client import ForecacheError, RefusedError
from forecache_client.edge.errors import PurgeError, ServerDownError, SetupError

log = logging.getLogger(__name__)

# The least wait after a failure, and between two lines about the same trouble.
RETRY_SECONDS = 0.5
REPEAT_SECONDS = 60.0


class Workers:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.fatal: Exception | None = None
        self._threads: list[tuple[threading.Thread, threading.Event]] = []

    def add(self, name: str, step: Callable[[], float]) -> threading.Event:
        """`step` returns the seconds until its next turn. Setting the event brings that turn forward."""
        wake = threading.Event()
        self._threads.append((threading.Thread(target=self._repeat, args=(name, step, wake), daemon=True), wake))
        return wake

    def run(self, grace_seconds: float) -> None:
        """Until `stopping` is set. A worker that is still stuck is left behind: each can be killed at any point."""
        for thread, _ in self._threads:
            thread.start()
        self.stopping.wait()
        for _, wake in self._threads:
            wake.set()
        deadline = time.monotonic() + grace_seconds
        for thread, _ in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _repeat(self, name: str, step: Callable[[], float], wake: threading.Event) -> None:
        """Operators' filters know the worker's name as the log field `duty`."""
        warned_at = None
        while True:
            wake.clear()
            if self.stopping.is_set():
                return
            try:
                pause = step()
            except (ForecacheError, ServerDownError, PurgeError, OSError) as error:
                if warned_at is None or time.monotonic() - warned_at > REPEAT_SECONDS:
                    warned_at = time.monotonic()
                    log.warning("failing, and will keep trying", extra={"duty": name, "reason": str(error)})
                asked = error.retry_after if isinstance(error, RefusedError | PurgeError) else 0
                self.stopping.wait(max(RETRY_SECONDS, asked))
                continue
            except Exception as error:
                # An agent that has lost a worker must not look alive.
                if not isinstance(error, SetupError):
                    log.exception("crashed", extra={"duty": name})
                self.fatal = self.fatal or error
                self.stopping.set()
                return
            if warned_at is not None:
                warned_at = None
                log.info("working again", extra={"duty": name})
            wake.wait(pause)
