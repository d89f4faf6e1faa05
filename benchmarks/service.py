"""The service on a real Redis, each figure beside its baseline. It needs redis-server, and Linux for memory.

python benchmarks/service.py [takeover] [ingestion] [fleet] [scale] [memory]
"""

import http.client
import json
import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import redis.asyncio
import uvicorn
from fastapi import FastAPI, Request

from common import best_seconds, print_machine, zipf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from servers import Redis, Service, eventually, free_port

PATH = "/v1/deployments/bench"
SLOT_REQUESTS = 20_000


class Client:
    """One connection, and as little work on this side as can be."""

    def __init__(self, port: int):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=300)

    def call(self, method: str, path: str, body: Any = None, **headers: str) -> bytes:
        self.connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers)
        reply = self.connection.getresponse()
        content = reply.read()
        if reply.status >= 300:
            raise OSError(f"{reply.status}: {content[:300]!r}")
        return content


@contextmanager
def running(replicas: int = 1) -> Iterator[tuple[Redis, list[Service]]]:
    with tempfile.TemporaryDirectory() as folder, Redis(Path(folder)) as store:
        services = [Service(Path(folder), store.url) for _ in range(replicas)]
        try:
            yield store, services
        finally:
            for service in services:
                service.kill()


def resident_bytes(service: Service) -> int:
    return int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[0]) * 1024


def takeover() -> None:
    body, times, stop = json.dumps({"object": zipf(10_000, 100).tolist()}), [], []
    with running(2) as (store, pair), ThreadPoolExecutor(1) as pool:
        Client(pair[0].port).call("PUT", PATH, {"caches": {"c": {"capacity": 100}}, "slot": {"requests": 250}})

        def send() -> None:
            for attempt in range(10**7):
                with suppress(OSError, http.client.HTTPException):
                    Client(pair[attempt % 2].port).call(
                        "POST", f"{PATH}/requests", body, **{"Idempotency-Key": str(len(times))}
                    )
                    times.append(time.monotonic())
                    if stop:
                        return

        def progress() -> None:
            done = len(times)
            eventually(lambda: len(times) > done + 50, 60)

        sending, waits = pool.submit(send), []
        for _ in range(20):
            progress()
            holder = eventually(lambda: store.client.get("forecache:{bench}:lease"))
            victim, before = next(each for each in pair if each.url == holder), len(times)
            victim.kill()
            progress()
            waits.append(np.diff(times[before - 1 :]).max())
            victim.start()
        stop.append(True)
        sending.result()
        counted = json.loads(Client(pair[0].port).call("GET", f"{PATH}/stats"))["requests"]
    print(f"A call takes {np.median(np.diff(times)) * 1e3:.1f} ms")
    print(f"The owner killed 20 times: {100 * len(times):,} requests acknowledged, {counted:,} counted")
    print(f"  takeover: median {np.median(waits):.1f} s, worst {max(waits):.1f} s")


def serve_bare(port: int, url: str) -> None:
    app, store = FastAPI(), redis.asyncio.from_url(url)

    @app.post(f"{PATH}/requests")
    async def append(request: Request) -> dict[str, int]:
        body = await request.body()
        parsed = json.loads(body)
        await store.xadd("bare", {"body": body}, maxlen=1000)
        return {"accepted": len(parsed.get("object") or parsed["requests"])}

    uvicorn.run(app, port=port, log_level="error")


def rate(port: int, bodies: list[str]) -> float:
    def send(part: list[str]) -> None:
        client = Client(port)
        for body in part:
            client.call("POST", f"{PATH}/requests", body)

    with ThreadPoolExecutor(4) as pool:
        return 1000 * len(bodies) / best_seconds(lambda: list(pool.map(send, [bodies[k::4] for k in range(4)])))


def ingestion() -> None:
    batches = [[f"/video/{item}.mp4" for item in batch] for batch in zipf(100_000, 600_000, 0.9).reshape(-1, 1000)]
    with running() as (store, (service,)):
        port = free_port()
        bare = multiprocessing.Process(target=serve_bare, args=(port, store.url), daemon=True)
        bare.start()
        eventually(lambda: Client(port).call("POST", f"{PATH}/requests", {"object": ["a"]}))
        Client(service.port).call("PUT", PATH, {"caches": {"c": {"capacity": 1000}}})
        print("Ingestion in batches of 1,000 on four connections, with the default policy and slots")
        for form, bodies in {
            "rows": [json.dumps({"requests": [{"object": name} for name in batch]}) for batch in batches],
            "columns": [json.dumps({"object": batch}) for batch in batches],
        }.items():
            ours, theirs = rate(service.port, bodies), rate(port, bodies)
            print(f"  {form}: {ours:,.0f} events a second; the bare route {theirs:,.0f}; {ours / theirs:.2f}×")
        bare.kill()


def fleet() -> None:
    print("Edges of 1,000 objects behind a shield of 4,000, with 100,000 objects. Each batch comes from one edge.")
    batches = [[f"/video/{item}.mp4" for item in batch] for batch in zipf(100_000, 600_000, 0.9).reshape(-1, 1000)]
    for edges in (1, 8, 64, 256):
        caches: dict[str, Any] = {f"e{j}": {"capacity": 1000} for j in range(edges)}
        if edges > 1:
            caches = {name: edge | {"parent": "shield"} for name, edge in caches.items()}
            caches["shield"] = {"capacity": 4000}
        bodies = [
            json.dumps({"object": batch, "location": [f"e{k % edges}"] * 1000}) for k, batch in enumerate(batches)
        ]
        with running() as (_, (service,)):
            Client(service.port).call("PUT", PATH, {"caches": caches})
            empty, events = resident_bytes(service), rate(service.port, bodies)
            print(f"  {edges}: {events:,.0f} events a second, in {(resident_bytes(service) - empty) / 1e6:.0f} MB")


def poll(port: int, stop: Any, results: Any) -> None:
    client, times = Client(port), []
    while not stop.is_set():
        started = time.perf_counter()
        client.call("GET", "/v1/deployments/other/plan")
        times.append(time.perf_counter() - started)
        time.sleep(0.001)
    results.put(np.percentile(times, 99))


@contextmanager
def bystander(port: int, found: list[float]) -> Iterator[None]:
    """Another process reads another deployment's plan meanwhile. Its 99th percentile is added to `found`."""
    stop, results = multiprocessing.Event(), multiprocessing.Queue()
    multiprocessing.Process(target=poll, args=(port, stop, results), daemon=True).start()
    yield
    stop.set()
    found.append(results.get())


def one_scale(policy: str, caches: int, locations: int, objects: int) -> tuple[float, float, float]:
    """The seconds to close a slot and fetch its plan, the bytes taken, and a bystander's p99 over its idle one."""
    random = np.random.default_rng(0)
    document = {
        "caches": {f"c{j}": {"capacity": objects // 100} for j in range(caches)},
        "locations": {
            f"l{i}": {f"c{(i + k) % caches}": 1 / (k + 1) for k in range(min(caches, 3))} for i in range(locations)
        },
        "policy": {"name": policy},
        "placement": "whole",
        "slot": {"manual": True},
    }

    def body(items: np.ndarray) -> bytes:
        places = [f"l{i}" for i in random.integers(locations, size=len(items))]
        return json.dumps({"object": [f"/video/{item}.mp4" for item in items], "location": places}).encode()

    with running() as (_, (service,)):
        client, times, tails = Client(service.port), [], []
        client.call("PUT", "/v1/deployments/other", {"caches": {"c": {"capacity": 100}}, "slot": {"manual": True}})
        client.call("PUT", PATH, document)
        with bystander(service.port, tails):
            time.sleep(2)
        empty = resident_bytes(service)
        for items in np.array_split(random.permutation(objects), 10):
            client.call("POST", f"{PATH}/requests", body(items))
        client.call("POST", f"{PATH}/slots")
        slots = [body(items) for items in zipf(objects, 9 * SLOT_REQUESTS, 0.9).reshape(9, -1)]
        with bystander(service.port, tails):
            for slot in slots:
                started = time.perf_counter()
                client.call("POST", f"{PATH}/requests", slot)
                client.call("POST", f"{PATH}/slots")
                client.call("GET", f"{PATH}/plan")
                times.append(time.perf_counter() - started)
        return float(np.median(times)), resident_bytes(service) - empty, tails[1] / tails[0]


def scale() -> None:
    print("Posting a slot of 20,000, closing it and fetching a whole plan, with a million objects")
    for policy in ("auto", "obc"):
        for caches, locations in ((1, 1), (16, 64)):
            (small, small_memory, _), (seconds, memory, tail) = (
                one_scale(policy, caches, locations, n) for n in (10**5, 10**6)
            )
            print(
                f"  {policy}, {caches} caches: {seconds:.2f} s, {memory / 1e6:.0f} bytes an object; "
                f"{seconds / small:.1f}× the time and {memory / small_memory:.1f}× the memory of 10⁵ objects; "
                f"another deployment's p99 {tail:.1f}× idle",
                flush=True,
            )


def memory() -> None:
    print("10⁷ requests, 80% for new objects: the most memory, in MB, in each fifth of the run")
    with running() as (store, (service,)):
        client, samples = Client(service.port), []
        client.call("PUT", PATH, {"caches": {"c": {"capacity": 10_000}}, "slot": {"requests": SLOT_REQUESTS}})
        for number, popular in enumerate(zipf(100_000, 2 * 10**6, 0.9).reshape(500, -1)):
            client.call(
                "POST", f"{PATH}/requests", {"object": [*map(str, popular), *(f"{number}/{n}" for n in range(16_000))]}
            )
            samples.append((resident_bytes(service), store.client.info("memory")["used_memory"]))
    for name, peaks in zip(("service", "Redis"), np.reshape(samples, (5, -1, 2)).max(axis=1).T, strict=True):
        print(f"  {name}: {', '.join(f'{peak / 1e6:.0f}' for peak in peaks)}")


if __name__ == "__main__":
    print_machine()
    for part in (takeover, ingestion, fleet, scale, memory):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
