"""`auto` on a fleet, beside the best of four baselines at each edge, and with a shield beside LRU behind LRU.

    python benchmarks/fleet.py TRACE... [--edges 16] [--seeds 2] [--equal-sizes] [--deployments 1] [--tastes 0]

Each trace's requests are dealt to the edges at random, unless it has a column `location`. An edge holds 1% or 4% of the
distinct bytes, and a shield four times as much. An object's size is its largest reply, or 1. Slots have 100 requests,
and the objective is `bytes`. The figures are origin bytes, as means over the seeds. With `--deployments`, the one
tier's edges are divided among so many under `auto`, which shows what they lose by learning apart. `--tastes` simulates
regions: each edge's chance of getting an object's requests is then scaled by a log-normal factor with that sigma.
"""

import argparse
import csv
import json
import tempfile
from pathlib import Path
from statistics import mean

import numpy as np

from forecache.replay.options import Options
from forecache.replay.run import replay

PEERS = ["lru", "arc", "s3fifo", "sieve"]
SHARES = (0.01, 0.04)
SHIELD_EDGES = 4
SLOT_REQUESTS = 100


def deal(source: Path, target: Path, edges: int, seed: int, is_sized: bool, tastes: float = 0) -> tuple[list[str], int]:
    """Returns the locations and the distinct bytes."""
    with source.open(newline="") as file:
        rows = list(csv.DictReader(file))
    sizes: dict[str, int] = {}
    rng = np.random.default_rng(seed)
    places = rng.integers(edges, size=len(rows))
    if tastes:
        names, item = np.unique([row["object"] for row in rows], return_inverse=True)
        # The largest of log-weights plus Gumbel noise is a draw in proportion to the weights.
        places = (rng.normal(0, tastes, (len(names), edges))[item] + rng.gumbel(size=(len(rows), edges))).argmax(1)
    for row, edge in zip(rows, places, strict=True):
        sizes[row["object"]] = max(sizes.get(row["object"], 1), int((is_sized and row.get("size")) or 1))
        row.setdefault("location", f"e{edge}")
    with target.open("w", newline="") as file:
        lines = ((row["object"], row["location"], sizes[row["object"]]) for row in rows)
        csv.writer(file).writerows([("object", "location", "size"), *lines])
    return sorted({row["location"] for row in rows}), sum(sizes.values())


def origin_bytes(trace: Path, caches: dict, policies: list[str], slot: int = SLOT_REQUESTS) -> dict[str, float]:
    document = trace.with_suffix(".json")
    document.write_text(json.dumps({"caches": caches, "objective": "bytes", "slot": {"requests": slot}}))
    results = replay(Options(trace, deployment=document, policies=policies)).results
    return {name: figures["origin_byte_ratio"] for name, figures in results.items()}


def origin_bytes_apart(trace: Path, caches: dict, deployments: int) -> float:
    with trace.open(newline="") as file:
        header, *rows = csv.reader(file)
    ratios, requested = [], []
    for first in range(deployments):
        own = dict(list(caches.items())[first::deployments])
        kept, part = [row for row in rows if row[1] in own], trace.with_name("part.csv")
        with part.open("w", newline="") as file:
            csv.writer(file).writerows([header, *kept])
        ratios.append(origin_bytes(part, own, ["auto"], SLOT_REQUESTS // deployments)["auto"])
        requested.append(sum(int(row[2]) for row in kept))
    return float(np.average(ratios, weights=requested))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, nargs="+")
    parser.add_argument("--edges", type=int, default=16)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--equal-sizes", action="store_true", help="give every object the size 1")
    parser.add_argument("--deployments", type=int, default=1)
    parser.add_argument("--tastes", type=float, default=0)
    flags, gains = parser.parse_args(), []
    print("| Trace, an edge's share | Best baseline | `auto` | LRU behind LRU | `auto` with a shield |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for source in flags.traces:
            runs: dict[float, list[tuple[float, ...]]] = {share: [] for share in SHARES}
            for seed in range(flags.seeds):
                trace = Path(folder, "trace.csv")
                edges, distinct = deal(source, trace, flags.edges, seed, not flags.equal_sizes, flags.tastes)
                for share in SHARES:
                    edge = {"capacity": round(share * distinct)}
                    alone = origin_bytes(trace, dict.fromkeys(edges, edge), [*PEERS, "auto"])
                    if flags.deployments > 1:
                        alone["auto"] = origin_bytes_apart(trace, dict.fromkeys(edges, edge), flags.deployments)
                    shield = {"shield": {"capacity": SHIELD_EDGES * edge["capacity"]}}
                    tiers = origin_bytes(
                        trace, dict.fromkeys(edges, edge | {"parent": "shield"}) | shield, ["lru", "auto"]
                    )
                    runs[share].append((min(alone[name] for name in PEERS), alone["auto"], tiers["lru"], tiers["auto"]))
            for share, found in runs.items():
                best, auto, lru, shielded = np.mean(found, axis=0)
                gains.append((auto / best - 1, shielded / lru - 1))
                cells = (
                    f"{best:.3f} | {auto:.3f} ({gains[-1][0]:+.1%}) | {lru:.3f} | {shielded:.3f} ({gains[-1][1]:+.1%})"
                )
                print(f"| {source.stem}, {share:.0%} | {cells} |", flush=True)
    print(
        f"On average {mean(gain for gain, _ in gains):+.1%}, and with a shield {mean(gain for _, gain in gains):+.1%}."
    )


if __name__ == "__main__":
    main()
