"""`auto` beside the best baseline on real traces whose objects are all alike, and with a simulated source.

    python benchmarks/hits.py FOLDER

Every CSV file in the folder is a trace.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from common import print_machine
from forecache.core.baselines.registry import EVICTION_BASELINES
from forecache.replay.options import Options
from forecache.replay.run import replay

# Requests in a slot, capacity, rows.
RUNS = ((1, 100, 30_000), (100, 100, 60_000), (100, 1000, 60_000))


def play(trace: Path, slot: int, capacity: int, limit: int | None, *policies: str) -> dict[str, Any]:
    return replay(Options(trace, str(capacity), policies=list(policies), slot=slot, limit=limit)).results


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


def sources(traces: list[Path], deployment: Path) -> None:
    print("A simulated source followed at ρ: hits less ρ + (1 − ρ)·(hits without it); extra prefetches a request")
    print("With fills.max_origin lifted")
    slot, capacity, limit = RUNS[0]
    caches = {"cache": {"capacity": capacity}}
    deployment.write_text(json.dumps({"caches": caches, "unit": "objects", "fills": {"max_origin": None}}))
    for trace in traces:
        options = Options(trace, deployment=deployment, slot=slot, limit=limit)
        alone, cells = replay(options).results["auto"], []
        for rho in (0, 0.2, 0.7):
            ours = replay(replace(options, follow=rho)).results["auto"]
            extra = (ours["prefetches"] - alone["prefetches"]) / ours["requests"]
            cells.append(f"ρ = {rho}: {ours['hit_ratio'] - rho - (1 - rho) * alone['hit_ratio']:+.4f}; {extra:.3f}")
        print(f"  {trace.stem:12}", "   ".join(cells))


def main() -> None:
    print_machine()
    traces = sorted(Path(sys.argv[1]).glob("*.csv"))
    leads(traces)
    with tempfile.TemporaryDirectory() as folder:
        sources(traces, Path(folder, "deployment.json"))


if __name__ == "__main__":
    main()
