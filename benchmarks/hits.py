"""`auto` beside the best baseline on real traces, and its speed beside libcachesim's LRU.

    python benchmarks/hits.py [FOLDER]

Every CSV file in the folder is a trace. Without one, only the speed is measured.
"""

import csv
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import libcachesim
import numpy as np

from common import best_seconds, print_machine, write_table, zipf
from forecache.core.baselines.registry import EVICTION_BASELINES
from forecache.replay.options import Options
from forecache.replay.run import replay

# Requests in a slot, capacity, rows.
RUNS = ((1, 100, 30_000), (100, 100, 60_000), (100, 1000, 60_000))


def play(trace: Path, slot: int, capacity: int, limit: int | None, *policies: str, **more: Any) -> dict[str, Any]:
    return replay(Options(trace, str(capacity), policies=list(policies), slot=slot, limit=limit, **more)).results


def leads(traces: list[Path]) -> None:
    for run in RUNS:
        print("Slots of {}, C = {}, first {:,} rows".format(*run))
        gaps = []
        for trace in traces:
            results = play(trace, *run, "auto", *EVICTION_BASELINES)
            ours, best = results["auto"], max(EVICTION_BASELINES, key=lambda name: results[name]["hit_ratio"])
            gaps.append(ours["hit_ratio"] - results[best]["hit_ratio"])
            print(
                f"  {trace.stem:12} {ours['hit_ratio']:.4f}, {gaps[-1]:+.4f} on {best:7} "
                f"{ours['hit_ratio'] - results['lru']['hit_ratio']:+.4f} on lru, "
                f"{ours['prefetches'] / ours['requests']:.4f} prefetches a request"
            )
        print(f"  mean lead {np.mean(gaps):+.4f}")


def origin_bytes(traces: list[Path], deployment: Path) -> None:
    print("Traces with sizes, slots of 100: hit ratio / origin bytes a byte, fills included")
    for trace in traces:
        with trace.open(newline="") as file:
            sizes = {row["object"]: float(row["size"]) for row in csv.DictReader(file) if row.get("size")}
        for share in (0.01, 0.1) if sizes else ():
            caches, cells = {"cache": {"capacity": share * sum(sizes.values())}}, []
            for policy, objective in (("lru", "hits"), ("auto", "hits"), ("auto", "bytes")):
                deployment.write_text(json.dumps({"caches": caches, "objective": objective}))
                options = Options(trace, deployment=deployment, policies=[policy], slot=100, skip_bad_lines=True)
                ours = replay(options).results[policy]
                cells.append(f"{policy} for {objective} {ours['hit_ratio']:.3f} / {ours['origin_byte_ratio']:.3f}")
            print(f"  {trace.stem:12} {share:4.0%}", "   ".join(cells))


def sources(traces: list[Path]) -> None:
    print("A simulated source followed at ρ: hits less ρ + (1 − ρ)·(hits without it); extra prefetches a request")
    for trace in traces:
        alone, cells = play(trace, *RUNS[0], "auto")["auto"], []
        for rho in (0, 0.2, 0.7):
            ours = play(trace, *RUNS[0], "auto", follow=rho)["auto"]
            extra = (ours["prefetches"] - alone["prefetches"]) / ours["requests"]
            cells.append(f"ρ = {rho}: {ours['hit_ratio'] - rho - (1 - rho) * alone['hit_ratio']:+.4f}; {extra:.3f}")
        print(f"  {trace.stem:12}", "   ".join(cells))


def speed(trace: Path) -> None:
    with trace.open(newline="") as file:
        index: dict[str, int] = {}
        objects = [index.setdefault(row["object"], len(index)) for row in csv.DictReader(file)]

    def peer() -> None:
        cache, request = libcachesim.LRU(cache_size=1000, hashpower=16), libcachesim.Request(obj_size=1)
        for request.obj_id in objects:
            cache.get(request)

    theirs, ours = best_seconds(peer), best_seconds(lambda: play(trace, 100, 1000, None, "auto"))
    print(
        f"  {trace.stem:12} auto {len(objects) / ours:,.0f} requests a second, reading the file; "
        f"libcachesim's LRU {len(objects) / theirs:,.0f}, from memory; {theirs / ours:.2f}×"
    )


def main() -> None:
    print_machine()
    traces = sorted(Path(sys.argv[1]).glob("*.csv")) if len(sys.argv) > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        if traces:
            leads(traces)
            origin_bytes(traces, Path(folder, "deployment.json"))
            sources(traces)
        print("Speed, slots of 100, C = 1,000")
        for trace in [write_table(Path(folder, "zipf.csv"), object=zipf(100_000, 200_000, 0.9)), *traces]:
            speed(trace)


if __name__ == "__main__":
    main()
