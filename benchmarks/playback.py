"""Plays simulated viewers in real time through a plain nginx and an attached one that reads ahead.

Each view is of a title never seen before, so no eviction policy could hit. The service starts with no rules, and the
figures include the time that it takes to learn them. The servers' logs give the hits, and the origins count the bytes.

The published run lasts two minutes, with caches of 64 MiB, segments of 2 seconds and MP4s in slices of 128 KiB. Put the
caches on a RAM disk (TMPDIR=/dev/shm), since a slow disk makes the viewers fall behind.
"""

import argparse
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

# First, because it puts the tests' servers on the path.
from attach import hits_in, start_sites

# isort: split
from edge.ordinary import OrdinaryNginx, TokenOrigin, Viewer
from edge.rig import open_folder

SLICE = 128 << 10
CAPACITY = 64 << 20
# A part is a segment or a slice. A player asks for the first few in quick succession.
PART_SECONDS = 2.0
BUFFERED_PARTS = 3
PARTS_OF_A_TITLE = (15, 45)
# This share of viewers leaves within the first five parts.
LEAVE_EARLY = 0.25
CONNECTIONS = 32
KINDS = ("Segments", "Sliced MP4s")


class Request(NamedTuple):
    time: float
    name: str
    span: tuple[int, int] | None


def simulate(kind: str, flags: argparse.Namespace) -> tuple[list[Request], dict[str, int]]:
    """The requests in time order, and the size of each file that exists."""
    draw, start = random.Random(flags.seed), 0.0
    requests: list[Request] = []
    sizes: dict[str, int] = {}
    while (start := start + draw.expovariate(flags.rate)) < flags.seconds:
        title, length, now = f"a.example/vod/{draw.getrandbits(40):010x}", draw.randint(*PARTS_OF_A_TITLE), start
        parts: list[tuple[str, tuple[int, int] | None]]
        if kind == "Segments":
            parts = [(f"{title}/seg_{number + 1:05}.ts", None) for number in range(length)]
            sizes |= {name: draw.randint(SLICE // 3, SLICE) for name, _ in parts} | {f"{title}/index.m3u8": 600}
            requests.append(Request(now, f"{title}/index.m3u8", None))
        else:
            parts = [(f"{title}.mp4", (number * SLICE, (number + 1) * SLICE - 1)) for number in range(length)]
            sizes[f"{title}.mp4"] = length * SLICE - draw.randrange(SLICE)
        for number, part in enumerate(parts[: draw.randint(1, 5) if draw.random() < LEAVE_EARLY else length]):
            now += draw.uniform(0.2, 0.8) if number < BUFFERED_PARTS else PART_SECONDS * draw.uniform(0.85, 1.15)
            requests.append(Request(now, *part))
    return sorted(request for request in requests if request.time < flags.seconds), sizes


class Statuses(dict[str, int]):
    """For an origin that has only some files."""

    def __init__(self, sizes: dict[str, int]):
        self._sizes = sizes

    def get(self, name: str, default: Any = None) -> Any:
        return default if name in self._sizes else 404


def play(edge: Any, origin: TokenOrigin, requests: list[Request]) -> float:
    """Returns the most seconds that it fell behind its schedule."""
    started = time.monotonic()

    def ask(request: Request) -> float:
        behind, viewer = time.monotonic() - started - request.time, Viewer(edge.port)
        with closing(viewer.connection):
            received, body = viewer.get(request.name, request.span).body, origin.body(request.name)
        assert received == (body[request.span[0] : request.span[1] + 1] if request.span else body), request
        return behind

    # A slow reply must not hold up the other viewers.
    with ThreadPoolExecutor(CONNECTIONS) as viewers:
        asked = []
        for request in requests:
            time.sleep(max(started + request.time - time.monotonic(), 0))
            asked.append(viewers.submit(ask, request))
        return max(reply.result() for reply in asked)


def compare(kind: str, flags: argparse.Namespace) -> tuple[str, str]:
    """A row of the table, and the agent's own account."""
    requests, sizes = simulate(kind, flags)
    configuration = {"slot": {"seconds": 10}, "fill_seconds": 1}
    with open_folder() as root, ExitStack() as running, ThreadPoolExecutor(2) as viewers:
        site, _, edges, origins = start_sites(
            root, running, OrdinaryNginx, CAPACITY, sizes, {"slice": SLICE}, configuration
        )
        for origin in origins:
            origin.statuses = Statuses(sizes)
        behind = max(viewers.map(play, edges, origins, [requests] * 2))
        time.sleep(1)
        plain, ours = (hits_in(edge) for edge in edges)
        assert len(plain) == len(ours) == len(requests)
        sent, late = [origin.sent for origin in origins], ours[len(ours) // 2 :]
        ratios = " | ".join(f"{sum(hits) / len(hits):.1%}" for hits in (plain, ours, late))
        traffic = f"{sent[0] / 1e6:.0f} | {sent[1] / 1e6:.0f} ({sent[1] / sent[0] - 1:+.1%})"
        report = {name: value for name, value in site.report().items() if value and not isinstance(value, dict)}
        return f"| {kind} | {len(requests):,} | {ratios} | {traffic} |", f"{kind}, {behind:.1f} s behind: {report}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--rate", type=float, default=2, help="views that start in a second")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    with ThreadPoolExecutor(len(KINDS)) as runs:
        rows, accounts = zip(*runs.map(compare, KINDS, [flags] * len(KINDS)), strict=True)
    print("| Viewers of | Requests | Plain hits | Attached hits | In the second half | Plain MB | Attached MB |")
    print("|---" * 7 + "|", *rows, "", *accounts, sep="\n")


if __name__ == "__main__":
    main()
