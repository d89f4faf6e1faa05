"""Time and memory of `forecache replay LOG --policy lru`, start-up included.

    python benchmarks/logs.py [LOG] [--lines N] [--against CHECKOUT]

Without a log, it replays a simulated one in the Combined format. `--against` runs another checkout's code beside it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from common import print_machine, zipf

ROUNDS = 3
NEW_YEAR = 1798761600
AGENT = "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/128.0"


def simulate_log(path: Path, lines: int) -> Path:
    """25 requests a second for 200,000 objects. One in 20 gets a 304, and one in 33 a 404."""
    with path.open("w") as file:
        for number, item in enumerate(zipf(200_000, lines, exponent=0.9).tolist()):
            stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(NEW_YEAR + number // 25))
            reply = "404 153" if number % 33 == 1 else "304 0" if number % 20 == 2 else f"200 {1000 + 7 * item}"
            file.write(
                f'192.0.2.{number % 250} - - [{stamp}] "GET /video/{item // 50}/seg_{item}.ts HTTP/1.1" {reply} '
                f'"https://example.com/watch/{item // 50}" "{AGENT}"\n'
            )
    return path


def replay(checkout: Path, log: Path, *flags: str) -> tuple[dict[str, float], float, float, float]:
    """The figures, the seconds by the clock and of CPU, and the peak of memory in MB."""
    main = "import sys; from forecache.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", main, "replay", str(log), "--capacity", "5GB", "--policy", "lru", "--json", *flags]
    variables = os.environ | {"PYTHONPATH": str(checkout / "service")}
    started = time.perf_counter()
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE) as process:
        output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the replay in {checkout} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return (
        json.loads(output)["results"]["lru"],
        time.perf_counter() - started,
        usage.ru_utime + usage.ru_stime,
        megabytes,
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("log", type=Path, nargs="?")
    parser.add_argument("--lines", type=int, default=2_000_000)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    given = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        log = given.log or simulate_log(Path(folder, "simulated.log"), given.lines)
        runs = {checkout: [] for checkout in filter(None, (Path(__file__).resolve().parents[1], given.against))}
        for checkout in runs:
            # The first run may have to compile.
            replay(checkout, log, "--limit", "1")
        for checkout in [*runs] * ROUNDS:
            runs[checkout].append(replay(checkout, log))
    medians = [np.median([run[1:] for run in own], axis=0) for own in runs.values()]
    for (checkout, own), (seconds, cpu, megabytes) in zip(runs.items(), medians, strict=True):
        figures = own[0][0]
        print(
            f"{checkout.name}: {figures['requests']:,} requests in {seconds:.1f} s, {cpu:.1f} s of CPU and "
            f"{megabytes:.0f} MB; hits {figures['hit_ratio']:.6f}, origin bytes {figures['origin_byte_ratio']:.6f}"
        )
    if given.against:
        print("{:.1f} times as fast, and {:.1f} times by CPU".format(*medians[1] / medians[0]))


if __name__ == "__main__":
    main()
