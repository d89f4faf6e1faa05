"""Read-ahead beside a plain LRU, and beside an LRU that fetches each segment's follower.

    python benchmarks/video.py [TRACE]...

A trace is a table of `time`, `object` and `size`. Without one, it plays simulated viewers under several naming schemes,
and then numbered ids that are not read in order.

Slots last 10 seconds, `fill_seconds` is 1, and capacity is a share of the bytes of all distinct objects. The published
traces do not come with the project. The series are 8,000 views in segments of 6 seconds, with titles in the order of
NASA's log. The short videos are 100,000 real views from KuaiRand (Gao and others), in segments of 2 seconds. Sizes,
buffering, seeks and changes of rendition are simulated in both.
"""

import csv
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from forecache.replay.options import Options
from forecache.replay.run import replay

# First, because this folder has a module of the same name.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from playback import as_table, shoppers, viewers

# Of the bytes of a trace's distinct objects.
CAPACITIES = (0.02, 0.1)
SERIES = {"views": 2500, "titles": 600, "length": 600, "rate": 0.2}
CLIPS = {"views": 15_000, "titles": 3000, "length": 30, "rate": 0.5}
VIDEO = {
    "HLS, 6 s": ("hls", SERIES | {"seconds": 6}),
    "HLS clips, 2 s": ("hls-tracks", CLIPS | {"seconds": 2}),
    "HLS clips, 10 s": ("hls-named", CLIPS | {"seconds": 10}),
    "DASH by number, 4 s": ("dash-number", SERIES | {"seconds": 4}),
    "DASH clips by time, 4 s": ("dash-time", CLIPS | {"seconds": 4}),
    "slices, 8 s": ("slices", SERIES | {"seconds": 8}),
}
# The schemes in which a file name's last number does not count by one.
ODD = ("hls-tracks", "dash-time")


def play(trace: Path, capacity: float, *policies: str, **settings: Any) -> dict[str, Any]:
    deployment = {"caches": {"edge": {"capacity": capacity}}, "slot": {"seconds": 10}, "fill_seconds": 1} | settings
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "deployment.json")
        path.write_text(json.dumps(deployment))
        return replay(Options(trace, deployment=path, policies=list(policies))).results


def capacities(trace: Path) -> dict[float, int]:
    with trace.open(newline="") as table:
        total = sum({row["object"]: float(row["size"]) for row in csv.DictReader(table)}.values())
    return {share: round(share * total) for share in CAPACITIES}


def show(title: str, share: float, *results: dict[str, Any]) -> None:
    cells = (f"{found['hit_ratio']:.3f} / {found['origin_byte_ratio']:.3f}" for found in results)
    print(f"| {title}, {share:.0%} | {' | '.join(cells)} |", flush=True)


def compare_on_video(traces: dict[str, Path], for_peer: dict[str, Path]) -> None:
    """The peer's one rule stands for a pattern written by hand, so it gets the same viewers under names that fit it."""
    print("Hit ratio / origin bytes for each byte requested\n\n| | LRU | Next segment | forecache |\n|---|---|---|---|")
    for title, trace in traces.items():
        for share, capacity in capacities(trace).items():
            peers = play(for_peer.get(title, trace), capacity, "lru", "next-segment")
            show(title, share, *peers.values(), play(trace, capacity, "auto")["auto"])


def compare_on_unordered(traces: dict[str, Path]) -> None:
    print("\n| Ids that are not read in order | Read-ahead off | Read-ahead on |\n|---|---|---|")
    for title, trace in traces.items():
        for share, capacity in capacities(trace).items():
            show(title, share, *(play(trace, capacity, "auto", read_ahead=on)["auto"] for on in (False, True)))


def plainly_named(requests: list[Any], settings: dict[str, Any]) -> list[Any]:
    plain = viewers("hls", **settings)
    return [request._replace(object=twin.object) for request, twin in zip(requests, plain, strict=True)]


def write(folder: Path, traffic: dict[str, list[Any]]) -> dict[str, Path]:
    folder.mkdir()
    paths = {title: folder / f"{title}.csv" for title in traffic}
    for title, requests in traffic.items():
        paths[title].write_text(as_table(requests))
    return paths


if __name__ == "__main__":
    if given := [Path(name) for name in sys.argv[1:]]:
        compare_on_video({path.stem: path for path in given}, {})
    else:
        with tempfile.TemporaryDirectory() as folder:
            video = {title: viewers(scheme, **settings) for title, (scheme, settings) in VIDEO.items()}
            plain = {title: plainly_named(video[title], VIDEO[title][1]) for title in video if VIDEO[title][0] in ODD}
            compare_on_video(write(Path(folder, "video"), video), write(Path(folder, "plain"), plain))
            unordered = {
                "by popularity": shoppers(100_000, 30_000),
                "on arrival": shoppers(100_000, 30_000, numbered_on_arrival=True),
            }
            compare_on_unordered(write(Path(folder, "unordered"), unordered))
