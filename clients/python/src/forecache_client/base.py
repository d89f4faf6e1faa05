"""The part of a client that its caller's request path touches. It is the same with threads and with asyncio."""

import dataclasses
import logging
import os
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from itertools import islice
from time import monotonic
from time import time as unix_time
from typing import Any

from forecache_client.core import rows
from forecache_client.core.batches import Batch
from forecache_client.core.calls import Reply
from forecache_client.core.counters import Counters, Tally
from forecache_client.core.errors import ForecacheError
from forecache_client.core.mirror import Mirror
from forecache_client.core.outbox import Outbox
from forecache_client.core.plans import Plan
from forecache_client.core.retries import is_passing, pause_after
from forecache_client.core.settings import Settings
from forecache_client.endpoint import Endpoint

log = logging.getLogger("forecache_client")
live_clients: "weakref.WeakSet[BaseClient]" = weakref.WeakSet()


class BaseClient(ABC):
    def __init__(
        self,
        url: str,
        deployment: str,
        *,
        token: str | None = None,
        cache: str | None = None,
        follow_plan: bool = False,
        settings: Settings | None = None,
        http_options: Mapping[str, Any] | None = None,
    ):
        """`cache` narrows the plan to one cache. `follow_plan` refreshes it in the background."""
        self.settings = settings or Settings()
        self._endpoint = Endpoint(url, deployment, token, self.settings.timeout_seconds, http_options or {})
        self._follows_plan = follow_plan
        self._current, self._upcoming = Mirror(cache, upcoming=False), Mirror(cache, upcoming=True)
        self._closed = False
        self._start_afresh()
        self._prepare()
        live_clients.add(self)
        if follow_plan:
            self._keep_running()

    @property
    def plan(self) -> Plan | None:
        """The latest plan that was fetched, however old. None until there is one."""
        if self._follows_plan:
            self._keep_running()
        return self._current.plan

    @property
    def counters(self) -> Counters:
        with self._lock:
            return dataclasses.replace(self._tally.counters)

    def record_request(
        self,
        object: str | int,
        *,
        location: str | None = None,
        count: int | None = None,
        size: float | None = None,
        value: float | None = None,
        time: float | datetime | None = None,
        cache: str | None = None,
        hit: bool | None = None,
        next: str | int | None = None,
        ttl: float | None = None,
    ) -> bool:
        """Buffers a row. False means that it was dropped, and `counters` says why.

        `next` is the id that the player names as its next, as with CMCD's `nor`. `ttl` is the seconds for which
        a cache may serve the object.
        """
        # A row may wait here for long, and predictions may pass it. Its time keeps them from earning its hit.
        time = unix_time() if time is None else time
        try:
            row = rows.request_row(object, location, count, size, value, time, cache, hit, next, ttl)
        except Exception as error:
            return self._drop_invalid(error)
        with self._lock:
            kept = self._outbox.add("requests", (), row, monotonic())
        self._pass_on_news()
        return kept

    def record_predictions(
        self,
        predictions: rows.Predicted,
        *,
        location: str | None = None,
        source: str | None = None,
        key: str | int | None = None,
        ttl_slots: int | None = None,
        from_: float | datetime | None = None,
        until: float | datetime | None = None,
    ) -> bool:
        """Buffers ids, pairs of id and weight, `Prediction`s, or a mapping. False means that some were dropped.

        With a `key`, they replace those pending under the same source and key; an empty list withdraws those.
        """
        given: list[rows.Prediction] = []
        try:
            # One more than can ever fit is enough to know that the rest cannot, and ends an endless iterator.
            given += islice(rows.each_prediction(predictions), self.settings.buffer_rows + 1)
            envelope = rows.prediction_envelope(source, key, ttl_slots, from_, until)
        except Exception as error:
            return self._drop_invalid(error, len(given) or 1)
        good = []
        for prediction in given:
            try:
                good.append(rows.prediction_row(prediction, location))
            except Exception as error:
                self._drop_invalid(error)
        # A list of nothing but bad rows must not turn into a withdrawal.
        if given and not good:
            return False
        with self._lock:
            if key is None:
                kept = sum(self._outbox.add("predictions", envelope, row, monotonic()) for row in good) == len(good)
            else:
                kept = self._outbox.add_whole("predictions", envelope, good, monotonic())
        self._pass_on_news()
        return kept and len(good) == len(given)

    def _prepare(self) -> None:  # noqa: B027
        """Runs once, before any background work starts."""

    @abstractmethod
    def _keep_running(self) -> None:
        """Starts the background work if it is not running. Never waits for it, and never raises."""

    @abstractmethod
    def _wake_sender(self) -> None: ...

    def _start_afresh(self) -> None:
        """Also runs in a forked child, where the buffered rows and the connections are the parent's."""
        # Re-entrant, for a signal handler that records.
        self._lock = threading.RLock()
        self._tally = Tally()
        self._outbox = Outbox(self.settings, self._tally)
        self._outbox.closed = self._closed

    def _drop_invalid(self, error: Exception, amount: int = 1) -> bool:
        # It may come from the caller's own iterator or number, and fail even to print.
        reason = type(error).__name__
        with suppress(Exception):
            reason = str(error) or reason
        self._note("dropped_invalid", amount, reason)
        self._pass_on_news()
        return False

    def _note(self, counter: str, amount: int, reason: object) -> None:
        with self._lock:
            self._tally.trouble(counter, amount, reason, monotonic())

    def _pass_on_news(self) -> None:
        self._keep_running()
        if self._tally.has_news:
            self._tally.has_news = False
            self._wake_sender()

    def _log_warnings(self) -> None:
        """Never under the lock, nor on a request path: a handler may block, raise, or record."""
        with self._lock:
            warnings = self._tally.take_warnings()
        for warning in warnings:
            with suppress(Exception):
                log.warning("%s", warning)

    def _next_batch(self) -> Batch | float | None:
        self._log_warnings()
        with self._lock:
            return self._outbox.next_batch(monotonic())

    def _settle(self, batch: Batch, outcome: Reply | ForecacheError) -> None:
        with self._lock:
            self._outbox.settle(batch, outcome, monotonic())

    def _start_flush(self) -> int:
        with self._lock:
            mark = self._outbox.start_flush()
        self._pass_on_news()
        return mark

    def _has_passed(self, mark: int) -> bool:
        with self._lock:
            return self._outbox.has_passed(mark)

    def _finish_flush(self, mark: int) -> bool:
        with self._lock:
            return self._outbox.finish_flush(mark)

    def _stop_recording(self) -> None:
        with self._lock:
            self._outbox.closed = True

    def _abandon(self) -> None:
        with self._lock:
            self._closed = True
            self._outbox.abandon(monotonic())
        self._log_warnings()

    def _check_open(self) -> None:
        if self._closed:
            raise ForecacheError("the client is closed")

    def _pause_before_retry(self, error: ForecacheError, failures: int, attempts: int) -> float:
        """Raises the error of an explicit call that is not to be tried again."""
        if failures >= attempts or not is_passing(error):
            raise error
        return pause_after(error, failures, self.settings)

    def _pause_after_plan_failure(self, error: ForecacheError, failures: int) -> float:
        if not self._closed:
            self._note("plan_failures", 1, error)
            self._log_warnings()
        return max(self.settings.plan_seconds, pause_after(error, failures, self.settings))


def _after_fork() -> None:
    for client in list(live_clients):
        client._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
