"""The client for programs with threads, or with none."""

import atexit
import codecs
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any, Self

import httpx

from forecache_client.base import BaseClient, live_clients
from forecache_client.core.batches import Batch
from forecache_client.core.calls import Call, Reply, availability_body
from forecache_client.core.errors import ForecacheError
from forecache_client.core.plans import Plan

EXIT_SECONDS = 2.0


class Client(BaseClient):
    """Any thread may use it. One daemon thread sends the rows, and another follows the plan."""

    def call(
        self,
        method: str,
        route: str,
        body: Any = None,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        attempts: int = 3,
    ) -> Any:
        """Calls a route under the deployment now, and returns the reply's JSON. Raises `ForecacheError`."""
        call = Call.of(method, route, body, query, headers)
        for failures in count(1):
            try:
                return self._exchange(call).document
            except ForecacheError as error:
                self._stopped.wait(self._pause_before_retry(error, failures, attempts))

    def availability(self, objects: Iterable[str | int], location: str | None = None) -> dict[str, float]:
        """The share of each object, or of a title's opening, that would hit now. One try; raises `ForecacheError`."""
        return self.call("POST", "availability", availability_body(objects, location), attempts=1)["cached"]

    def refresh_plan(self, *, upcoming: bool = False) -> Plan:
        """Fetches the plan now, or with `upcoming` the next slot's. Raises `ForecacheError`."""
        mirror = self._upcoming if upcoming else self._current
        with self._fetching:
            return mirror.apply(self._exchange(mirror.call()))

    def flush(self, timeout: float = 10.0) -> bool:
        """True once the service has acknowledged every row buffered so far.

        False if the time runs out, which keeps the rows; or if a batch was lost since a flush last ran to its end.
        """
        mark = self._start_flush()
        with self._progress:
            self._progress.wait_for(lambda: self._has_passed(mark), timeout)
        return self._finish_flush(mark)

    def close(self, timeout: float = 10.0) -> bool:
        """Flushes, and then drops whatever is left. Returns what the flush did."""
        self._stop_recording()
        try:
            return self.flush(timeout)
        finally:
            self._abandon()
            self._stopped.set()
            self._wake_sender()
            self._tell_progress()
            with self._connecting:
                if self._http:
                    self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _prepare(self) -> None:
        """A child that is forked while a thread imports a module hangs on that import, so none is left to a thread."""
        codecs.lookup("idna")
        self._connection()

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._http: httpx.Client | None = None
        self._connecting, self._fetching = threading.Lock(), threading.Lock()
        self._news, self._stopped, self._progress = threading.Event(), threading.Event(), threading.Condition()
        self._unstarted: list[Callable[[], None]] = [self._send_batches]
        if self._follows_plan:
            self._unstarted.append(self._follow_plan)

    def _keep_running(self) -> None:
        if not self._unstarted or self._closed:
            return
        with self._lock:
            while self._unstarted:
                work = self._unstarted.pop()
                try:
                    threading.Thread(target=work, name=f"forecache{work.__name__}", daemon=True).start()
                except RuntimeError as error:
                    self._unstarted.append(work)
                    self._note("retries", 1, error)
                    return

    def _wake_sender(self) -> None:
        self._news.set()

    def _tell_progress(self) -> None:
        with self._progress:
            self._progress.notify_all()

    def _send_batches(self) -> None:
        while True:
            self._news.clear()
            if self._closed:
                return
            batch_or_wait = self._next_batch()
            if not isinstance(batch_or_wait, Batch):
                self._news.wait(batch_or_wait)
                continue
            try:
                self._settle(batch_or_wait, self._exchange(batch_or_wait.call))
            except ForecacheError as error:
                self._settle(batch_or_wait, error)
            self._tell_progress()

    def _follow_plan(self) -> None:
        failures, pause = 0, 0.0
        while not self._stopped.wait(pause):
            try:
                self.refresh_plan()
                failures, pause = 0, self.settings.plan_seconds
            except ForecacheError as error:
                failures += 1
                pause = self._pause_after_plan_failure(error, failures)

    def _connection(self) -> httpx.Client:
        """A forked child makes its own here, since loading certificates is too slow for its request path."""
        with self._connecting:
            self._check_open()
            self._http = self._http or httpx.Client(**self._endpoint.http_options)
            return self._http

    def _exchange(self, call: Call) -> Reply:
        try:
            response = self._connection().request(**self._endpoint.request(call))
        except ForecacheError:
            raise
        except Exception as error:
            # Not httpx's errors alone: whatever a transport raises, the background threads must live on.
            raise self._endpoint.unreachable(call, error) from error
        return self._endpoint.reply(call, response)


@atexit.register
def _flush_at_exit() -> None:
    deadline = time.monotonic() + EXIT_SECONDS
    for client in list(live_clients):
        if isinstance(client, Client) and client.counters.buffered_bytes:
            client.close(max(0.0, deadline - time.monotonic()))
