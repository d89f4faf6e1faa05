"""How long the views hold up a write with a million objects, and how near the estimate for other capacities comes.

python benchmarks/views.py [delays] [estimate]. It needs redis-server. The traffic is simulated.
"""

import sys
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from common import print_machine, zipf
from forecache.control import events
from forecache.control.capacity.curve import capacity_curve
from forecache.control.capacity.sample import TrafficSample
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from service import Client, running
from tenants import BUSY, milliseconds, one_cache

OBJECTS, CAPACITY, BATCH, REPEATS = 1_000_000, 100_000, 50_000, 5
VIEWS = (
    "contents",
    "contents?sort=requests&prefix=/vod/7",
    "contents?group=prefix&prefix=/vod/",
    "contents?group=title",
    "titles",
    "predictions",
    "history",
    "capacity",
    "stats",
    "explain?object=/vod/0/a",
)


def name(item: int) -> str:
    return f"/vod/{item // 100}/{item % 100:x}"


def longest_write(port: int, method: str, path: str, body: Any = None) -> tuple[float, float]:
    """How long a call takes, and the slowest of the small writes that are made one after another meanwhile."""
    writer, slowest = Client(port), 0.0
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(milliseconds, Client(port), method, path, body)
        while not (slowest and call.done()):
            slowest = max(slowest, milliseconds(writer, "POST", f"{BUSY}/requests", {"object": [name(0)]}))
        return call.result(), slowest


def delays() -> None:
    with running() as (_, (service,)):
        client, traffic = Client(service.port), zipf(OBJECTS, REPEATS * BATCH, 0.8).reshape(REPEATS, -1)
        client.call("PUT", BUSY, one_cache(CAPACITY))
        for start in range(0, OBJECTS, BATCH):
            client.call("POST", f"{BUSY}/requests", {"object": list(map(name, range(start, start + BATCH)))})
            client.call("POST", f"{BUSY}/slots")
        titles = {f"t{k}": {name(100 * k + n): 1 for n in range(100)} for k in range(1000)}
        client.call("POST", f"{BUSY}/titles", {"titles": titles})
        predictions = [{"object": name(item)} for item in range(BATCH)]
        client.call("POST", f"{BUSY}/predictions", {"predictions": predictions, "ttl_slots": 100})
        calls = {"a slot's close": ("POST", f"{BUSY}/slots")} | {view: ("GET", f"{BUSY}/{view}") for view in VIEWS}
        calls["a dry run"] = ("PUT", f"{BUSY}?dry_run=true", one_cache(CAPACITY // 2))
        times: dict[str, list[tuple[float, float]]] = {label: [] for label in calls}
        for slot in traffic:
            client.call("POST", f"{BUSY}/requests", {"object": list(map(name, slot.tolist()))})
            for label, call in calls.items():
                times[label].append(longest_write(service.port, *call))
        print(f"{OBJECTS:,} objects, {CAPACITY:,} held, {BATCH:,} requests a slot; medians of {REPEATS}:")
        for label, found in times.items():
            took, slowest = np.median(found, axis=0)
            print(f"  {label}: takes {took:.0f} ms; the slowest write meanwhile {slowest:.1f} ms")


def lru_hits(item: np.ndarray, size: np.ndarray, capacity: float) -> np.ndarray:
    held: OrderedDict[int, float] = OrderedDict()
    load, hits = 0.0, []
    for key, own in zip(item.tolist(), size.tolist(), strict=True):
        hits.append(key in held)
        load += own - held.pop(key, 0)
        held[key] = own
        while load > capacity:
            load -= held.popitem(last=False)[1]
    return np.array(hits)


def estimate() -> None:
    item = zipf(OBJECTS, 2 * OBJECTS, 0.9)
    size = np.random.default_rng(0).lognormal(0, 1, OBJECTS)[item]
    controller, sample, seconds = Controller(parse_deployment(one_cache(CAPACITY // 2))), TrafficSample(), 0.0
    for start in range(0, len(item), 1000):
        part = slice(start, start + 1000)
        controller.run(
            rows := controller.encode(events.Requests(list(map(name, item[part].tolist())), size=size[part]))
        )
        started = time.thread_time()
        sample.note(controller.state, controller.network, rows)
        seconds += time.thread_time() - started
    found = capacity_curve(sample.window(controller.state, controller.network))
    latest = slice(-int(found["requests"]), None)
    print(f"Sampling takes {1e9 * seconds / len(item):.0f} ns a request, in calls of 1,000.")
    print(f"At the rate {found['sample_rate']}, on the latest {found['requests']:,.0f} requests (estimate, full LRU):")
    for point in found["curve"]:
        hits = lru_hits(item, size, point["capacity"])[latest]
        print(
            f"  {point['factor']}×: hits {point['hit_ratio']:.3f}, {hits.mean():.3f};"
            f" bytes {point['byte_hit_ratio']:.3f}, {np.average(hits, weights=size[latest]):.3f}"
        )


if __name__ == "__main__":
    print_machine()
    for part in (delays, estimate):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
