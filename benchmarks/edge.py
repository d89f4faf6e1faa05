"""Plays a trace through nginx with the agent, and through a plain nginx of the same size. Their logs are the judge."""

import argparse
import csv
import json
import random
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple
from urllib.parse import quote

from forecache_client.traffic.ids import path_of_url
from forecache_client.traffic.statuses import HITS

# The servers are set up as in the tests. This file would hide their package `edge`, so its folder leaves the path.
sys.path.pop(0)
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from edge.origin import Origin, body_of
from edge.rig import Nginx, Server, get, open_folder
from edge.site import Site, wait_for
from servers import Service, free_port, program

PLAIN = """
pid {root}/nginx.pid;
error_log {root}/error.log;
events {{}}
http {{
    log_format counts '{{"upstream_cache_status":"$upstream_cache_status","body_bytes_sent":$body_bytes_sent}}';
    access_log {root}/access.log counts;
    client_body_temp_path {root}/temp;
    proxy_temp_path {root}/temp;
    fastcgi_temp_path {root}/temp;
    scgi_temp_path {root}/temp;
    uwsgi_temp_path {root}/temp;
    proxy_cache_path {root}/cache keys_zone=lru:2m max_size={size} inactive=10y use_temp_path=off;
    server {{
        listen 127.0.0.1:{port};
        location / {{
            proxy_pass http://127.0.0.1:{origin};
            proxy_cache lru;
            proxy_cache_valid 200 1h;
        }}
    }}
}}
"""
DEFAULT_SIZE = 4096


class Trace(NamedTuple):
    slots: list[list[str]]
    sizes: dict[str, int]


class Result(NamedTuple):
    hit_ratio: float
    origin_bytes: int
    fill_bytes: int
    # At the start and at the end of each slot.
    disk: list[tuple[int, int]]
    promised: float | None = None

    @property
    def peak(self) -> int:
        return max(map(max, self.disk))


class PlainNginx(Server):
    def __init__(self, root: Path, origin: Origin, size: int):
        self.port = free_port()
        (root / "nginx.conf").write_text(PLAIN.format(root=root, size=size, port=self.port, origin=origin.port))
        super().__init__([program("nginx"), "-c", root / "nginx.conf", "-g", "daemon off;"], root / "nginx.out")


def read_trace(path: Path, slot: int, limit: int | None) -> Trace:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(islice(csv.DictReader(file), limit))
    names = [path_of_url(quote("/" + row["object"]).encode()) for row in rows]
    sizes = {name: max(1, int(row.get("size") or DEFAULT_SIZE)) for name, row in zip(names, rows, strict=True)}
    return Trace([names[start : start + slot] for start in range(0, len(names), slot)], sizes)


def disk_of(folder: Path) -> int:
    """The blocks that are allocated. An evicted object leaves a dead link, which takes none."""
    total = 0
    for file in folder.rglob("?" * 32):
        with suppress(FileNotFoundError):
            total += file.stat().st_blocks * 512
    return total


def play(port: int, names: list[str], trace: Trace, cache: Path) -> tuple[int, int]:
    """Returns the disk in use before and after."""
    before = disk_of(cache)
    for name in names:
        reply = get(port, quote(name))
        assert (reply.status, reply.body) == (200, body_of(name, trace.sizes[name])), name
    return before, disk_of(cache)


def count(log: Path) -> tuple[int, int, int]:
    """Requests, hits, and bytes that came from the origin."""
    lines = [json.loads(line) for line in log.read_text("latin-1").splitlines()]
    misses = [line["body_bytes_sent"] for line in lines if line["upstream_cache_status"] not in HITS]
    return len(lines), len(lines) - len(misses), sum(misses)


@contextmanager
def origin_of(trace: Trace) -> Iterator[tuple[Path, Origin]]:
    with open_folder() as root, Origin() as origin:
        origin.sizes = trace.sizes
        yield root, origin


def run_plain(trace: Trace, size: int) -> Result:
    """nginx looks at `max_size` only every ten seconds, or on a reload. So it is reloaded after each slot."""
    disk = []
    with origin_of(trace) as (root, origin), PlainNginx(root, origin, size) as nginx:
        workers = Path(f"/proc/{nginx.process.pid}/task/{nginx.process.pid}/children")
        for names in trace.slots:
            disk.append(play(nginx.port, names, trace, root / "cache"))
            old = set(workers.read_text().split())
            nginx.process.send_signal(signal.SIGHUP)
            wait_for(lambda old=old: old.isdisjoint(workers.read_text().split()) and disk_of(root / "cache") <= size)
        requests, hits, missed = count(root / "access.log")
    return Result(hits / requests, missed, 0, disk)


def run_ours(trace: Trace, size: int, recommend: Callable[[list[str]], list[str]] | None) -> Result:
    """A slot starts once the agent has carried out its plan, as it would with slots of some seconds."""
    disk, played = [], 0
    with origin_of(trace) as (root, origin), ExitStack() as running:
        service = running.enter_context(Service(root, f"sqlite:///{root}/state.db"))
        deployment = service.deployment("benchmark")
        deployment.put({"caches": {"ams": {"capacity": size}}, "slot": {"manual": True}}).raise_for_status()
        site = Site(root, running, origin, service, deployment)
        edge = site.edge(Nginx, capacity=size)
        site.agent(edge, "--interval-seconds", 0.02, "--report-seconds", 0.04, "--fills-per-second", 10_000)
        for names in trace.slots:
            if recommend:
                deployment.send("predictions", {"predictions": [{"object": name} for name in recommend(names)]})
            site.settle()
            disk.append(play(edge.port, names, trace, edge.cache_folder))
            played += len(names)
            site.wait_for_requests(played)
            deployment.send("slots")
        site.settle()
        requests, hits, missed = count(edge.access_log)
        filled = count(edge.root / "forecache-fills.log")[2]
        sent = sum(trace.sizes[name] * times for name, times in origin.fetches.items())
        assert missed + filled == sent, f"the logs count {missed + filled} bytes, and the origin sent {sent}"
        return Result(hits / requests, sent, filled, disk, deployment.get("stats")["hit_ratio"])


def simulated_recommender(trace: Trace, accuracy: float) -> Callable[[list[str]], list[str]]:
    """For each coming request, its object with this probability, else any object of the trace."""
    chance, objects = random.Random(0), list(trace.sizes)
    return lambda names: [name if chance.random() < accuracy else chance.choice(objects) for name in names]


def show(label: str, result: Result) -> None:
    promised = "" if result.promised is None else f"{result.promised:.4f}"
    amounts = result.origin_bytes, result.fill_bytes, *map(fmean, zip(*result.disk, strict=True)), result.peak
    cells = [label, f"{result.hit_ratio:.4f}", promised, *(f"{amount / 1e6:.2f}" for amount in amounts)]
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path, help="a CSV file with the columns object and size")
    parser.add_argument("--share", type=float, default=0.05, help="the cache's size, as a share of all objects' bytes")
    parser.add_argument("--slot", type=int, default=100, help="requests a slot")
    parser.add_argument("--limit", type=int, help="play only this many requests")
    parser.add_argument("--follow", type=float, default=0.7, help="how often the simulated recommender is right")
    flags = parser.parse_args()
    trace = read_trace(flags.trace, flags.slot, flags.limit)
    size = int(flags.share * sum(trace.sizes.values()))
    print(f"{sum(map(len, trace.slots))} requests in slots of {flags.slot}, through a cache of {size / 1e6:.2f} MB\n")
    print("| | Hit ratio | In /stats | Origin MB | Of which fills | Disk MB at a slot's start | At its end | At most |")
    print("|---" * 8 + "|")
    show("Plain nginx", run_plain(trace, size))
    show("forecache", ours := run_ours(trace, size, None))
    recommender = simulated_recommender(trace, flags.follow)
    show(f"With a simulated recommender, ρ = {flags.follow}", run_ours(trace, size, recommender))
    # A plan counts bodies, and nginx blocks, so ours takes more disk for the same size.
    show("Plain nginx, with `max_size` at forecache's peak", run_plain(trace, ours.peak))


if __name__ == "__main__":
    main()
