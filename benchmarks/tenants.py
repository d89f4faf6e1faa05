"""What one deployment's work costs, and what it costs another. It needs redis-server, and Linux for CPU time.

python benchmarks/tenants.py [readers] [outage] [snapshots] [webhook] [delta] [idle]
"""

import json
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from common import print_machine
from service import Client, running

BUSY, QUIET = "/v1/deployments/busy", "/v1/deployments/quiet"
IDLE_SECONDS = 3


def one_cache(capacity: int, **more: Any) -> dict[str, Any]:
    return {"caches": {"c": {"capacity": capacity}}, "slot": {"manual": True}} | more


def milliseconds(client: Client, method: str, path: str, body: Any = None) -> float:
    started = time.perf_counter()
    client.call(method, path, body)
    return 1000 * (time.perf_counter() - started)


def probe(port: int, parent: Connection) -> None:
    """A process of its own, so that it does not wait for the threads that make the load."""
    client, times = Client(port), []
    parent.send("started")
    while not times or not parent.poll(0.005):
        write = milliseconds(client, "POST", f"{QUIET}/requests", {"object": ["a"]})
        times.append((write, milliseconds(client, "GET", f"{QUIET}/route?object=a")))
    parent.send(np.percentile(times, 99, axis=0).tolist())


def quiet_p99(port: int, load: Callable[[], object]) -> list[float]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=probe, args=(port, theirs), daemon=True)
    process.start()
    ours.recv()
    load()
    ours.send("stop")
    return ours.recv()


@contextmanager
def beside_a_neighbour() -> Iterator[tuple[Any, Callable[[Callable[[], object]], None]]]:
    """The service, and a way to run a load and print what it does to another deployment."""
    with running() as (_, (service,)):
        Client(service.port).call("PUT", QUIET, one_cache(10))
        idle = quiet_p99(service.port, lambda: time.sleep(IDLE_SECONDS))

        def compare(load: Callable[[], object]) -> None:
            for kind, before, during in zip(("write", "read"), idle, quiet_p99(service.port, load), strict=True):
                print(f"  another's {kind}, p99: {during:.1f} ms, {during / before:.1f}× its idle {before:.1f} ms")

        yield service, compare


def predict(client: Client, rows: int, objects: int, **body: Any) -> None:
    for start in range(0, rows, 100_000):
        some = [{"object": f"/video/{n % objects}"} for n in range(start, min(start + 100_000, rows))]
        client.call("POST", f"{BUSY}/predictions", {"predictions": some} | body)


def readers() -> None:
    print("80 readers of a deployment that is kept busy")
    with beside_a_neighbour() as (service, compare):
        Client(service.port).call("PUT", BUSY, one_cache(1000))
        predict(Client(service.port), 500_000, 100_000, ttl_slots=10_000)

        def repeat(method: str, route: str) -> None:
            client, end = Client(service.port), time.monotonic() + 5
            while time.monotonic() < end:
                client.call(method, f"{BUSY}/{route}")

        with ThreadPoolExecutor(81) as pool:
            compare(lambda: list(pool.map(repeat, ["POST"] + 80 * ["GET"], ["slots"] + 80 * ["stats"])))


def outage() -> None:
    print("1,440 slots missed, as in 4 hours, with 2,000 predictions that last")
    with beside_a_neighbour() as (service, compare):
        client, seconds, waits = Client(service.port), 0.01, []
        client.call("PUT", BUSY, one_cache(1000, slot={"seconds": seconds}))
        predict(client, 2000, 2000, **{"from": time.time(), "until": time.time() + 86_400})
        goal = json.loads(client.call("GET", f"{BUSY}/plan"))["slot"] + 1440
        service.process.send_signal(signal.SIGSTOP)
        time.sleep(1440 * seconds)
        service.process.send_signal(signal.SIGCONT)

        def catch_up() -> None:
            client = Client(service.port)
            while not waits or json.loads(client.call("GET", f"{BUSY}/plan"))["slot"] < goal:
                write = milliseconds(client, "POST", f"{BUSY}/requests", {"object": ["a"]})
                waits.append((write, milliseconds(client, "GET", "/metrics")))

        with ThreadPoolExecutor(1) as pool:
            compare(pool.submit(catch_up).result)
        print("  its own slowest write: {:.0f} ms; slowest /metrics: {:.0f} ms".format(*np.max(waits, axis=0)))


def snapshots() -> None:
    print("Small writes to 500,000 objects, through a snapshot")
    with beside_a_neighbour() as (service, compare):
        client, waits = Client(service.port), []
        client.call("PUT", BUSY, one_cache(1000))
        for start in range(0, 500_000, 100_000):
            client.call("POST", f"{BUSY}/requests", {"object": list(range(start, start + 100_000))})
        # A snapshot is due every 5,000 entries.
        writes = (milliseconds(client, "POST", f"{BUSY}/requests", {"object": ["a"]}) for _ in range(5100))
        compare(lambda: waits.extend(writes))
        print(f"  its own writes: median {np.median(waits):.1f} ms, slowest {max(waits):.0f} ms")


def webhook() -> None:
    print("A webhook of 10 items with 1,000,000 rows pending: median without a key, and with one")
    body = {"itemList": [{"itemId": f"/video/{n}"} for n in range(10)]}
    later = {"from": time.time() + 86_400, "until": time.time() + 90_000}
    cases: dict[str, tuple[dict[str, Any], bool]] = {
        "the open slot has a request": ({"ttl_slots": 100}, True),
        "it has none, and the rows are for later slots": (later, False),
        "it has none, and the rows are for it": ({"ttl_slots": 100}, False),
    }
    with running() as (_, (service,)):
        client = Client(service.port)

        def medians() -> list[float]:
            paths = (f"{BUSY}/webhooks/recsys{query}" for query in ("", "?key=viewer"))
            return [float(np.median([milliseconds(client, "POST", path, body) for _ in range(21)])) for path in paths]

        for name, (pending, fixed) in cases.items():
            client.call("PUT", BUSY, one_cache(1000, slot={"seconds": 3600}))
            if fixed:
                client.call("POST", f"{BUSY}/requests", {"object": ["a"]})
            idle = medians()
            predict(client, 1_000_000, 100_000, **pending)
            found = (f"{ms:.1f} ms ({ms / before:.1f}× idle)" for ms, before in zip(medians(), idle, strict=True))
            print(f"  {name}: {', '.join(found)}")
            client.call("DELETE", BUSY)


def delta() -> None:
    print("A plan of 200,000 objects, of which 5,000 change")
    with running() as (_, (service,)):
        client, whole, first, again = Client(service.port), [], [], []
        client.call("PUT", BUSY, one_cache(200_000, policy={"name": "ogd"}, placement="whole"))
        client.call("POST", f"{BUSY}/requests", {"object": [f"/video/{n}" for n in range(200_000)]})
        for turn in range(5):
            path = f"{BUSY}/plan?since={json.loads(client.call('POST', f'{BUSY}/slots'))['version']}"
            client.call("POST", f"{BUSY}/requests", {"object": 9 * [f"/new/{turn}/{n}" for n in range(5000)]})
            client.call("POST", f"{BUSY}/slots")
            whole.append(milliseconds(client, "GET", f"{BUSY}/plan"))
            first.append(milliseconds(client, "GET", path))
            again.append(milliseconds(client, "GET", path))
        sizes = len(client.call("GET", f"{BUSY}/plan")), len(client.call("GET", path))
        print(f"  whole: {np.median(whole):.0f} ms for {sizes[0] / 1000:.0f} kB; a delta has {sizes[1] / 1000:.0f} kB")
        for name, times in (("the first edge", first), ("the next", again)):
            print(f"  {name}: {np.median(times):.1f} ms, {np.median(times) / np.median(whole):.3f} of the whole")


def idle() -> None:
    with running() as (_, (service,)):
        client = Client(service.port)
        for number in range(1000):
            client.call("PUT", f"/v1/deployments/d{number}", one_cache(100, slot={"seconds": 10}))

        def cpu_seconds() -> float:
            fields = Path(f"/proc/{service.process.pid}/stat").read_text().rpartition(")")[2].split()
            return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

        before = cpu_seconds()
        time.sleep(20)
        print(f"1,000 idle deployments with slots of 10 s: {(cpu_seconds() - before) / 20:.2f} of a core")


if __name__ == "__main__":
    print_machine()
    for part in (readers, outage, snapshots, webhook, delta, idle):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
