"""`auto` beside libCacheSim's strongest eviction policies, with Belady's as the limit.

    python benchmarks/league.py TRACE... [--speed TRACE]

Each trace is played at 1% and 10% of its distinct objects' bytes, in slots of 100 requests. An object's size is its
largest reply, or 1. The trace of `--speed` needs times, and is played at 1% and 10% in slots of 10 seconds.
"""

import argparse
import csv
import json
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import libcachesim
import numpy as np

from common import print_machine, write_table
from forecache.replay.options import Options
from forecache.replay.run import replay

PEERS = {
    "LRU": "LRU", "ARC": "ARC", "S3-FIFO": "S3FIFO", "SIEVE": "Sieve", "W-TinyLFU": "WTinyLFU", "LHD": "LHD",
    "GDSF": "GDSF", "3L-Cache": "ThreeLCache",
}  # fmt: skip
SHARES = (0.01, 0.1)
NEVER = 2**62


class Trace(NamedTuple):
    names: list[str]
    sizes: dict[str, int]


class Result(NamedTuple):
    # Each as a share of what was requested.
    misses: float
    origin_bytes: float

    def __str__(self) -> str:
        return f"{1 - self.misses:.3f} / {self.origin_bytes:.3f}"


def read(path: Path) -> Trace:
    trace = Trace([], {})
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            trace.names.append(name := row["object"])
            trace.sizes[name] = max(trace.sizes.get(name, 1), int(row.get("size") or 1))
    return trace


def next_requests(names: list[str]) -> list[int]:
    later: dict[str, int] = {}
    found = []
    for row in reversed(range(len(names))):
        found.append(later.get(names[row], NEVER))
        later[names[row]] = row
    return found[::-1]


def play_peer(kind: str, trace: Trace, capacity: int) -> Result:
    cache, request = getattr(libcachesim, kind)(cache_size=capacity, hashpower=16), libcachesim.Request()
    numbers = {name: number for number, name in enumerate(trace.sizes, 1)}
    future = next_requests(trace.names) if kind == "Belady" else None
    misses = missed = 0
    for row, name in enumerate(trace.names):
        request.obj_id, request.obj_size, request.clock_time = numbers[name], (size := trace.sizes[name]), row
        if future:
            request.next_access_vtime = future[row]
        if not cache.get(request):
            misses, missed = misses + 1, missed + size
    return Result(misses / len(trace.names), missed / sum(map(trace.sizes.__getitem__, trace.names)))


def play_auto(path: Path, folder: Path, capacity: int, **settings: Any) -> Result:
    deployment = folder / "deployment.json"
    deployment.write_text(json.dumps({"caches": {"cache": {"capacity": capacity}}} | settings))
    figures = replay(Options(path, deployment=deployment)).results["auto"]
    return Result(1 - figures["hit_ratio"], figures["origin_byte_ratio"])


def league(paths: list[Path], folder: Path) -> None:
    print("Each entry is the hit ratio, and the origin's bytes for each byte requested, fills included.")
    print("| Trace | LRU | Most hits | `auto` for hits | Misses | Fewest bytes | `auto` for bytes | Bytes | Belady |")
    changes = []
    for path in paths:
        trace = read(path)
        table = write_table(folder / "t.csv", object=trace.names, size=[trace.sizes[name] for name in trace.names])
        for share in SHARES:
            capacity = int(share * sum(trace.sizes.values()))
            peers = {name: play_peer(kind, trace, capacity) for name, kind in PEERS.items()}
            cells, change = [f"{path.stem}, {share:.0%}", str(peers["LRU"])], []
            for measure, objective in enumerate(("hits", "bytes")):
                _, best = min((result[measure], name) for name, result in peers.items())
                ours = play_auto(table, folder, capacity, objective=objective, slot={"requests": 100})
                change.append(ours[measure] / peers[best][measure] - 1)
                cells += [f"{peers[best]} ({best})", str(ours), f"{change[-1]:+.1%}"]
            print("|", " | ".join([*cells, str(play_peer("Belady", trace, capacity))]), "|", flush=True)
            changes.append(change)
    for name, column in zip(("Misses", "Origin bytes"), np.transpose(changes), strict=True):
        print(f"{name} against the best peer: {column.mean():+.1%} on average, and {column.max():+.1%} at worst")


def speed(path: Path, folder: Path) -> None:
    """Both read the file."""
    total = sum(read(path).sizes.values())
    settings = {"slot": {"seconds": 10}, "fill_seconds": 1}
    play_auto(write_table(folder / "t.csv", object=["a"], time=[1]), folder, 1, **settings)
    for share in SHARES:
        started = time.process_time()
        theirs = play_peer(PEERS["3L-Cache"], read(path), int(share * total))
        peer_seconds = time.process_time() - started
        ours = play_auto(path, folder, int(share * total), **settings)
        seconds = time.process_time() - started - peer_seconds
        print(
            f"{path.stem}, {share:.0%}: auto {ours} in {seconds:.1f} s of CPU; "
            f"3L-Cache {theirs} in {peer_seconds:.1f} s; {seconds / peer_seconds:.1f} times as long"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("traces", nargs="*", type=Path)
    parser.add_argument("--speed", type=Path, metavar="TRACE")
    flags = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        if flags.traces:
            league(flags.traces, Path(folder))
        if flags.speed:
            speed(flags.speed, Path(folder))


if __name__ == "__main__":
    main()
