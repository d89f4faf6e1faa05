"""What one caller can do to a service with 2 GiB, and what a network's state really takes. It needs Linux.

python benchmarks/limits.py [predictions] [unfinished] [gzip] [sizing] [full]

No cgroup is made: the service is told `--memory 2GiB`, and the kernel's record of its peak resident memory is read.
"""

import gzip
import json
import multiprocessing
import re
import socket
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from common import print_machine, zipf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from servers import Service

TOKEN = "benchmark"
MIB = 1 << 20
ONE_CACHE = {"caches": {"edge": {"capacity": 10_000}}, "slot": {"requests": 20_000}}
NETWORK = {
    "caches": {f"c{j}": {"capacity": 1000} for j in range(16)},
    "locations": {f"l{i}": {f"c{(i + k) % 16}": 1 / (k + 1) for k in range(6)} for i in range(64)},
    "slot": {"requests": 20_000},
}


class Guarded(Service):
    def connect(self, port: int, token: str | None = TOKEN) -> None:
        super().connect(port, token)


@contextmanager
def running(document: dict[str, Any]) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder:
        settings = {"FORECACHE_ADMIN_TOKEN": TOKEN, "FORECACHE_MEMORY": "2GiB"}
        with Guarded(Path(folder), f"sqlite:///{folder}/state.db", environment=settings) as service:
            service.deployment("bench").put(document)
            service.deployment("other").put(ONE_CACHE)
            yield service


def mebibytes(service: Service, field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[0]) / 1024


def estimate(service: Service) -> float:
    return (
        float(re.findall(r'forecache_state_bytes{deployment="bench"} (\S+)', service.http.get("/metrics").text)[0])
        / MIB
    )


def poll(service: Service, stop: Any, results: Any) -> None:
    service.connect(service.port)
    other, times = service.deployment("other"), []
    while not stop.is_set():
        started = time.perf_counter()
        other.send("requests", {"object": ["a", "b"]})
        written = time.perf_counter()
        other.get("plan")
        times.append((written - started, time.perf_counter() - written))
        time.sleep(0.002)
    results.put(np.percentile(times, 99, axis=0) * 1000)


def beside(service: Service, action: Callable[[], Any]) -> tuple[Any, np.ndarray]:
    """The action's result, and the p99 of another deployment's writes and reads over it, for at least 3 seconds."""
    context = multiprocessing.get_context("fork")
    stop, results = context.Event(), context.Queue()
    context.Process(target=poll, args=(service, stop, results), daemon=True).start()
    time.sleep(0.5)
    until, outcome = time.monotonic() + 2.5, action()
    time.sleep(max(until - time.monotonic(), 0))
    stop.set()
    return outcome, results.get(timeout=60)


def report(what: str, service: Service, action: Callable[[], Any]) -> None:
    _, idle = beside(service, lambda: None)
    outcome, busy = beside(service, action)
    print(f"{what}: {outcome}; peak {mebibytes(service, 'VmHWM'):.0f} MiB")
    for kind, before, during in zip(("writes", "reads"), idle, busy, strict=True):
        print(f"  another deployment's {kind}: p99 {during:.1f} ms, {during / before:.1f} times its idle {before:.1f}")


def post(service: Service, route: str, body: bytes) -> tuple[int, float]:
    started = time.perf_counter()
    status = service.http.post(f"/v1/deployments/bench/{route}", content=body).status_code
    return status, time.perf_counter() - started


def summary(replies: list[tuple[int, float]]) -> str:
    return f"{dict(Counter(status for status, _ in replies))}, the slowest in {max(took for _, took in replies):.2f} s"


def predictions() -> None:
    body = json.dumps({"predictions": [{"object": f"o{n}"} for n in range(75_000)]}).encode()
    with running(NETWORK) as service:
        report("75,000 predictions for everywhere", service, lambda: summary([post(service, "predictions", body)]))


def unfinished() -> None:
    head = "POST /v1/deployments/bench/webhooks/x HTTP/1.1\r\nHost: x\r\nwebhook-signature: x\r\n"
    call = f"{head}Content-Length: {4 * MIB}\r\n\r\n".encode() + bytes(4 * MIB - 1)

    def send() -> dict[str, int]:
        with ExitStack() as stack:
            lines = [stack.enter_context(socket.create_connection(("127.0.0.1", service.port), 30)) for _ in range(455)]
            for line in lines:
                with suppress(ConnectionError):
                    line.sendall(call)
            return dict(Counter(line.recv(12)[-3:].decode() for line in lines))

    with running(ONE_CACHE) as service:
        report("455 unfinished bodies of 4 MiB, with no token", service, send)


def gzipped() -> None:
    body = gzip.compress(b" " * (32 * MIB - 1))
    with running(ONE_CACHE) as service, ThreadPoolExecutor(80) as pool:
        report(
            "80 gzip bodies of 32 MiB at once",
            service,
            lambda: summary(list(pool.map(lambda _: post(service, "requests", body), range(80)))),
        )


def traffic(service: Service, items: np.ndarray, locations: int) -> list[tuple[int, float]]:
    places, replies = np.random.default_rng(0).integers(locations, size=len(items)), []
    for start in range(0, len(items), 5000):
        rows = {"object": [f"/video/{n:012}.mp4" for n in items[start : start + 5000]]}
        if locations > 1:
            rows["location"] = [f"l{i}" for i in places[start : start + 5000]]
        replies.append(post(service, "requests", json.dumps(rows).encode()))
    return replies


def sizing() -> None:
    for what, document, items in (
        ("one cache", ONE_CACHE, np.arange(500_000)),
        ("network, each object asked for once", NETWORK, np.arange(150_000)),
        ("network, Zipf 0.8", NETWORK, zipf(50_000, 400_000, 0.8)),
        ("network, each object asked for nearly everywhere", NETWORK, np.arange(600_000) % 4000),
    ):
        with running(document) as service:
            before, count = mebibytes(service, "VmRSS"), len(np.unique(items))
            traffic(service, items, len(document.get("locations", "1")))
            grown = mebibytes(service, "VmRSS") - before
            print(
                f"{what}: {count:,} objects; from {before:.0f} MiB it grew by {grown:.0f}, or "
                f"{grown * MIB / count / 1000:.1f} kB each; estimated {estimate(service):.0f}; "
                f"peak {mebibytes(service, 'VmHWM'):.0f}"
            )


def full() -> None:
    with running(NETWORK) as service:
        report("800,000 new objects on the network", service, lambda: summary(traffic(service, np.arange(800_000), 64)))
        print(f"  forgotten: {service.deployment('bench').get('stats')['forgotten_objects']:,}")


if __name__ == "__main__":
    print_machine()
    cases = {"predictions": predictions, "unfinished": unfinished, "gzip": gzipped, "sizing": sizing, "full": full}
    for name in sys.argv[1:] or cases:
        cases[name]()
