"""Plays a trace of views in real time through two copies of one ordinary site, one of them attached.

Nothing waits for a fill. The servers' logs give the hits, and the origins count the bytes. The titles, their order,
their lengths and the time watched are real; the bit rate, the pace, the hosts and the tokens are simulated.

The published run has 200 views a second and a cache of 59 MB, a tenth of all the files. nginx uses slices of 128 KiB.
"""

import argparse
import csv
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from forecache_client.traffic.statuses import HITS

# The servers are set up as in the tests. edge.py would hide their package `edge`, so this folder leaves the path.
sys.path.pop(0)
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from edge.ordinary import LOG_IDS, OrdinaryNginx, OrdinaryVarnish, TokenOrigin
from edge.rig import open_folder
from edge.site import Agent, Site
from servers import Service

BYTES_A_MILLISECOND = 1
# The agent is killed before this last share of the trace.
UNATTENDED = 0.02


class View(NamedTuple):
    name: str
    size: int
    watched: int


def read_views(path: Path, limit: int | None) -> list[View]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(islice(csv.DictReader(file), limit))
    sizes, views = {}, []
    for row in rows:
        title = f"{zlib.crc32(row['object'].encode()):08x}"
        name = f"{'ab'[int(title, 16) % 2]}.example/videos/{title}.mp4?v=1"
        size = sizes.setdefault(name, max(int(row.get("size") or int(row["duration_ms"]) * BYTES_A_MILLISECOND), 1000))
        views.append(View(name, size, min(max(int(row.get("play_ms", size)) * BYTES_A_MILLISECOND, 1), size)))
    return views


def play(edge: Any, origin: TokenOrigin, views: list[View], rate: float, by_range: bool) -> float:
    """Returns how many seconds behind its schedule it ended."""
    started = time.monotonic()
    for number, view in enumerate(views):
        time.sleep(max(started + number / rate - time.monotonic(), 0))
        reply = edge.get(view.name, (0, view.watched - 1) if by_range else None)
        assert reply.body == origin.body(view.name)[: view.watched if by_range else None], view.name
        assert reply.getheader("Access-Control-Allow-Origin") == "*", view.name
    return time.monotonic() - started - len(views) / rate


def hits_in(edge: Any) -> list[bool]:
    lines = (line for line in edge.logged() if "token=viewer" in line["request_uri"])
    lines = (line for line in lines if line["http_forecache_agent"] in ("", "-"))
    return [line["upstream_cache_status"].upper() in HITS for line in lines]


def start_sites(
    root: Path,
    running: ExitStack,
    kind: type,
    capacity: int,
    sizes: dict[str, int],
    sliced: dict[str, int],
    configuration: dict[str, Any],
) -> tuple[Site, Agent, tuple[Any, Any], list[TokenOrigin]]:
    """The servers and their origins come in pairs: the plain one, then the attached one."""
    service = running.enter_context(Service(root, f"sqlite:///{root}/state.db"))
    deployment = service.deployment("benchmark")
    document = {"caches": {"ams": {"capacity": capacity}}, "log_ids": LOG_IDS | sliced}
    deployment.put(document | configuration).raise_for_status()
    origins = [running.enter_context(TokenOrigin()) for _ in range(2)]
    for origin in origins:
        origin.sizes = sizes
    plain = running.enter_context(kind(root / "plain", origins[0], capacity, **sliced))
    site = Site(root, running, origins[1], service, deployment)
    ours = site.edge(kind, capacity=capacity, **sliced)
    agent = site.agent(ours, *ours.plain_flags, "--interval-seconds", 0.5, "--report-seconds", 5)
    return site, agent, (plain, ours), origins


def compare(kind: type, views: list[View], flags: argparse.Namespace) -> None:
    sizes = {view.name: view.size for view in views}
    capacity, cut = int(flags.share * sum(sizes.values())), int(len(views) * (1 - UNATTENDED))
    sliced = {"slice": flags.slice} if kind is OrdinaryNginx and flags.slice else {}
    with open_folder() as root, ExitStack() as running, ThreadPoolExecutor(2) as viewers:
        slot = {"slot": {"seconds": flags.slot}} if flags.slot else {}
        site, agent, (plain, ours), origins = start_sites(root, running, kind, capacity, sizes, sliced, slot)

        def play_both(part: list[View]) -> float:
            pairs = zip((plain, ours), origins, strict=True)
            return max(viewers.map(lambda pair: play(*pair, part, flags.rate, bool(sliced)), pairs))

        behind = play_both(views[:cut])
        stats, report, sent = site.deployment.get("stats"), site.report(), [origin.sent for origin in origins]
        agent.kill()
        play_both(views[cut:])
        time.sleep(1)
        print(f"\n{kind.kind}: {len(views)} views at {flags.rate:g} a second, through {capacity / 1e6:.1f} MB")
        print(
            f"The viewers ended {max(behind, 0):.1f} s behind their schedule. Every body and CORS header was right.\n"
        )
        print("| | Hit ratio | Origin MB | Hit ratio after the agent is killed | Lines in the error log |")
        print("|---" * 5 + "|")
        for label, edge, fetched in zip(("Plain", "Attached"), (plain, ours), sent, strict=True):
            hits = hits_in(edge)
            assert len(hits) == len(views), f"the log has {len(hits)} of {len(views)} requests"
            before, after = sum(hits[:cut]) / cut, sum(hits[cut:]) / len(hits[cut:])
            print(f"| {label} | {before:.4f} | {fetched / 1e6:.0f} | {after:.4f} | {len(edge.complaints())} |")
        print(f"\nOrigin bytes, attached over plain: {sent[1] / sent[0]:.3f}")
        print("/stats:", {name: round(value, 4) for name, value in stats.items() if "ratio" in name and value})
        print("The agent:", {name: value for name, value in report.items() if value and not isinstance(value, dict)})


def main() -> None:
    kinds = {"nginx": OrdinaryNginx, "varnish": OrdinaryVarnish}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path, help="a CSV file with object, and size or duration_ms and play_ms")
    parser.add_argument("--server", choices=kinds, action="append", help="by default, both")
    parser.add_argument("--share", type=float, default=0.1, help="the cache's size, as a share of all files' bytes")
    parser.add_argument("--rate", type=float, default=200, help="views a second")
    parser.add_argument("--slice", type=int, default=128 << 10, help="nginx's slice, in bytes; 0 for none")
    parser.add_argument("--slot", type=float, help="seconds; by default, the service's default")
    parser.add_argument("--limit", type=int, help="play only this many views")
    flags = parser.parse_args()
    views = read_views(flags.trace, flags.limit)
    for name in flags.server or kinds:
        compare(kinds[name], views, flags)


if __name__ == "__main__":
    main()
