"""The CPU that an attached agent takes with a large plan, under simulated traffic at a steady rate."""

import argparse
import os
import random
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path

# The servers are set up as in the tests. edge.py would hide their package `edge`, so this folder leaves the path.
sys.path.pop(0)
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from edge.ordinary import LOG_IDS, OrdinaryNginx, TokenOrigin
from edge.rig import open_folder
from edge.site import Site
from servers import Service, eventually

# With nginx's header, an object takes one block.
SIZE, BLOCK = 3400, 4096
# Of the cache's blocks, the share that the plan is to have; and of the requests, those for objects never seen before.
PLANNED_SHARE = 0.7
NEW_SHARE = 0.5
# A minute after nginx starts, its cache loader reorders the LRU. That happens once, so the traffic waits for it.
LOADER_SECONDS = 70


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def count_lines(root: Path) -> int:
    return sum(log.read_bytes().count(b"\n") for log in root.glob("*/forecache.log"))


def new_ids(viewers: int) -> Iterator[str]:
    """Each viewer plays one title of 30 segments after another. With none, no id follows from another."""
    for number in count():
        title, segment = divmod(number // max(viewers, 1), 30)
        name = f"t{title}x{number % viewers}/seg{segment}.ts" if viewers else f"once/{random.Random(number).random()}"
        yield f"b.example/{name}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000, help="planned objects")
    parser.add_argument("--rate", type=float, default=1000, help="requests a second")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--viewers", type=int, default=0, help="who ask for the new objects as numbered segments")
    flags = parser.parse_args()
    planned = [f"a.example/videos/{number}.ts?v=1" for number in range(flags.objects)]
    capacity, draw = int(flags.objects * BLOCK / PLANNED_SHARE), random.Random(0)
    # The agent could not fill what wants a token before any viewer has brought one.
    with open_folder() as root, ExitStack() as running, TokenOrigin(SIZE, is_public=True) as origin:
        service = running.enter_context(Service(root, f"sqlite:///{root}/state.db"))
        site = Site(root, running, origin, service, service.deployment("benchmark"))
        reactive = 1 - flags.objects * SIZE / capacity
        # The cache is warmed before any traffic, which the origin budget would stop at a quarter of the capacity.
        fills = {"cost": 0, "max_origin": None}
        site.configure(capacity, reactive, log_ids=LOG_IDS, default_size=SIZE, slot={"seconds": 10}, fills=fills)
        edge = site.edge(OrdinaryNginx, capacity=capacity)
        loaded = time.monotonic() + LOADER_SECONDS
        defaults = ("--interval-seconds", 0.5, "--report-seconds", 5)
        pid = site.agent(edge, *edge.plain_flags, *defaults, "--fills-per-second", 10_000).process.pid
        site.deployment.send("predictions", {"predictions": [{"object": name} for name in planned], "ttl_slots": 1000})
        eventually(lambda: time.sleep(1) or site.report()["objects"] >= 0.999 * flags.objects, 1200)
        time.sleep(max(loaded - time.monotonic(), 0))

        new_objects, lines = new_ids(flags.viewers), count_lines(root)
        before, touches, started = cpu_seconds(pid), site.report()["touches"], time.monotonic()
        for number in range(int(flags.rate * flags.seconds)):
            time.sleep(max(started + number / flags.rate - time.monotonic(), 0))
            edge.get(next(new_objects) if draw.random() < NEW_SHARE else draw.choice(planned))
        elapsed, used, report = time.monotonic() - started, cpu_seconds(pid) - before, site.report()
        memory = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        print(f"{report['objects']:.0f} objects held, {flags.rate * flags.seconds / elapsed:.0f} requests a second")
        print(
            f"{(report['touches'] - touches) / elapsed:.0f} touches a second, {report['late_touches']:.0f} late in all"
        )
        print(f"The agent took {used / elapsed:.1%} of a core, and {memory / 1e6:.0f} MB")
        print(f"That is {1e6 * used / (count_lines(root) - lines):.0f} µs for each line of the log")


if __name__ == "__main__":
    main()
