"""Counts and times this replica's HTTP calls, and reports the memory that they are admitted by."""

import time
from collections.abc import Iterator
from http import HTTPMethod

from prometheus_client import Counter, Histogram, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from forecache.api.guards.forwarding import FORWARDED
from forecache.api.guards.inflight import BodyBudget
from forecache.runtime.admission import Admission

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15)


class CallMetrics:
    def __init__(self, admission: Admission, bodies: BodyBudget) -> None:
        self._admission, self._bodies = admission, bodies
        disable_created_metrics()
        self.calls = Counter(
            "forecache_http_calls", "HTTP calls answered.", ["method", "route", "status"], registry=None
        )
        self.seconds = Histogram(
            "forecache_http_call_seconds", "The time to answer a call.", ["route"], buckets=BUCKETS, registry=None
        )

    def collect(self) -> Iterator[Metric]:
        yield from self.calls.collect()
        yield from self.seconds.collect()
        yield from self._memory()

    def _memory(self) -> Iterator[Metric]:
        usage, bodies = self._admission.usage(), self._bodies
        used = GaugeMetricFamily("forecache_memory_used_bytes", "What is counted against a budget.", labels=["budget"])
        size = GaugeMetricFamily("forecache_memory_budget_bytes", "A memory budget of the process.", labels=["budget"])
        refused = CounterMetricFamily("forecache_memory_refusals", "Calls refused for memory.", labels=["budget"])
        for budget, counted, limit, refusals in (
            (
                "state",
                sum(taken for taken, _ in usage.values()),
                self._admission.budgets.state,
                self._admission.refusals,
            ),
            ("bodies", bodies.used, bodies.size, bodies.refusals),
        ):
            used.add_metric([budget], counted)
            size.add_metric([budget], limit)
            refused.add_metric([budget], refusals)
        state = GaugeMetricFamily("forecache_state_bytes", "A deployment's estimated memory.", labels=["deployment"])
        most = GaugeMetricFamily("forecache_state_allowed_bytes", "What it may take for now.", labels=["deployment"])
        for name, (taken, allowed) in usage.items():
            state.add_metric([name], taken)
            most.add_metric([name], allowed)
        yield from (used, size, refused, state, most)


class Stopwatch:
    """A forwarded call counts only at the replica that its caller reached, so a sum over replicas is right."""

    def __init__(self, app: ASGIApp, metrics: CallMetrics):
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or (FORWARDED.encode(), b"1") in scope["headers"]:
            return await self.app(scope, receive, send)
        started, status = time.perf_counter(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self.app(scope, receive, note_status)
        finally:
            # Labels come from fixed sets, so that no caller can add series.
            route = scope["route"].path_format if "route" in scope else "other"
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            self.metrics.calls.labels(method, route, status).inc()
            self.metrics.seconds.labels(route).observe(time.perf_counter() - started)
