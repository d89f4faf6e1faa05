"""Three nginx edges behind a shield, each with an agent, beside the same four servers with no agents.

The viewers are simulated: they ask in real time for files of Zipf popularity, each at an edge drawn at random. Both
fleets get the same requests, and each has an origin that counts what it sends, fills included.
"""

import argparse
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

# The servers are set up as in the tests. edge.py would hide their package `edge`, so this folder leaves the path.
sys.path.pop(0)
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from edge.ordinary import LOG_IDS, OrdinaryNginx, TokenOrigin
from edge.rig import open_folder
from edge.site import Site
from servers import Service

EDGES = ("ams", "fra", "lon")
FILES, FILE_BYTES, SKEW = 5000, 60_000, 0.8
# In files.
EDGE_ROOM, SHIELD_ROOM = 150, 600
CAPACITIES = dict.fromkeys(EDGES, EDGE_ROOM * FILE_BYTES) | {"shield": SHIELD_ROOM * FILE_BYTES}


def start_fleet(root: Path, running: ExitStack) -> tuple[TokenOrigin, dict[str, Any]]:
    root.mkdir()
    origin = running.enter_context(TokenOrigin(FILE_BYTES))
    servers = {"shield": running.enter_context(OrdinaryNginx(root / "shield", origin, CAPACITIES["shield"]))}
    for name in EDGES:
        servers[name] = running.enter_context(OrdinaryNginx(root / name, servers["shield"], CAPACITIES[name]))
    return origin, servers


def attach(root: Path, running: ExitStack, origin: TokenOrigin, servers: dict[str, Any]) -> Site:
    service = running.enter_context(Service(root, f"sqlite:///{root}/state.db"))
    site = Site(root, running, origin, service, service.deployment("benchmark"))
    caches = {
        name: {"capacity": room, "parent": "shield" if name in EDGES else None} for name, room in CAPACITIES.items()
    }
    document = {"caches": caches, "log_ids": LOG_IDS, "objective": "bytes", "slot": {"seconds": 2}}
    site.deployment.put(document).raise_for_status()
    for server in servers.values():
        site.agent(server, *server.plain_flags, "--interval-seconds", 0.5, "--report-seconds", 2)
    return site


def play(fleets: list[tuple[TokenOrigin, dict[str, Any]]], count: int, rate: float, seed: int) -> np.ndarray:
    """Returns each fleet's hits at the edges, and the bytes that its origin sent."""
    rng, popularity = np.random.default_rng(seed), 1 / np.arange(1, FILES + 1) ** SKEW
    files, edges = rng.choice(FILES, count, p=popularity / popularity.sum()), rng.choice(EDGES, count)
    hits, before, started = [0] * len(fleets), [origin.sent for origin, _ in fleets], time.monotonic()
    for number, (file, edge) in enumerate(zip(files, edges, strict=True)):
        time.sleep(max(started + number / rate - time.monotonic(), 0))
        name = f"a.example/files/{file * 7919:x}.mp4?v=1"
        for index, (origin, servers) in enumerate(fleets):
            reply = servers[edge].get(name)
            assert reply.body == origin.body(name), name
            # The edge adds its status after the shield's.
            hits[index] += reply.cache.endswith("HIT")
    print(f"{count} requests ended {max(time.monotonic() - started - count / rate, 0):.1f} s behind their schedule.")
    return np.array([hits, np.subtract([origin.sent for origin, _ in fleets], before)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--rate", type=float, default=100, help="requests a second, to each fleet")
    flags = parser.parse_args()
    half = int(flags.seconds * flags.rate / 2)
    with open_folder() as root, ExitStack() as running:
        fleets = [start_fleet(root / name, running) for name in ("plain", "attached")]
        site = attach(root, running, *fleets[1])
        first, second = (play(fleets, half, flags.rate, seed) for seed in range(2))
        print("\n| | Plain: edges' hits | Origin MB | With agents: edges' hits | Origin MB |\n" + "|---" * 5 + "|")
        for label, (hits, sent), count in (("Whole run", first + second, 2 * half), ("Second half", second, half)):
            cells = " | ".join(
                f"{hit / count:.3f} | {fetched / 1e6:.0f}" for hit, fetched in zip(hits, sent, strict=True)
            )
            print(f"| {label} | {cells} ({sent[1] / sent[0] - 1:+.1%}) |")
        stats, verdict = site.deployment.get("stats"), site.deployment.get("verdict")
        seen = verdict["lifetime"]
        print(f"\nThe service counted {stats['requests']} of {2 * half} requests. {verdict['helping']['reason']}")
        print(
            f"Its estimates are {seen['origin_bytes'] / 1e6:.0f} MB, and {seen['lru_origin_bytes'] / 1e6:.0f} for LRU."
        )
        for name in CAPACITIES:
            shown = ("objects", "missing", "fills", "touches", "late_touches", "least_reactive", "surplus", "paused")
            print(name, {field: stats["edges"][name][field] for field in shown})


if __name__ == "__main__":
    main()
