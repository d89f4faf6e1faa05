"""Generated inputs and timing, shared by the benchmarks."""

import csv
import json
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from forecache.replay.options import Options
from forecache.replay.run import replay

PAPER_NETWORK = {
    "caches": {f"c{j}": {"capacity": 100} for j in range(3)},
    "locations": {
        "l0": {"c0": 1, "c1": 2},
        "l1": {"c0": 1, "c1": 2},
        "l2": {"c1": 2, "c2": 100},
        "l3": {"c1": 2, "c2": 100},
    },
}
ONE_CACHE = {"caches": {"c0": {"capacity": 100}}, "locations": {"l0": {"c0": 1}}}
# For timing a slot: a deployment, its number of objects, and the slots to play.
CASES = {"one cache": (ONE_CACHE, 10_000, 200_000), "the paper's network": (PAPER_NETWORK, 1000, 30_000)}


def zipf(objects: int, requests: int, exponent: float = 1.1, seed: int = 0) -> np.ndarray:
    popularity = np.arange(1, objects + 1) ** -exponent
    return np.random.default_rng(seed).choice(objects, requests, p=popularity / popularity.sum())


def write_table(path: Path, **columns: Any) -> Path:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def best_seconds(action: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def replay_seconds(trace: Path, document: dict[str, Any], **options: Any) -> float:
    """From opening the files to the final figures, the best in hindsight included."""
    deployment = trace.with_name("deployment.json")
    deployment.write_text(json.dumps(document))
    return best_seconds(lambda: replay(Options(trace, deployment=deployment, **options)))


def print_machine() -> None:
    print(f"{platform.machine()}, Python {platform.python_version()}, numpy {np.__version__}\n")
