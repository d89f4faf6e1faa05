"""A real recommender: item-to-item, trained only on the past of a ratings file.

    python examples/item_to_item.py ratings.csv [--capacity 100]

The file has the columns `user` and `object`, in time order. The first 70% trains the model, and the rest is
replayed. After each rating it recommends what that user may want next. It is not told who comes next: the
prediction for a row uses only the rows before it.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

TRAINING_SHARE = 0.7
# Two objects are related when one user had the second within this many ratings after the first.
NEIGHBOURHOOD = 10
RECENT = 5
RECOMMENDED = 10

Rating = tuple[str, str]


def train(ratings: list[Rating]) -> tuple[list[str], csr_array]:
    """The objects, and for each the share of its followers that was each other object."""
    index: dict[str, int] = {}
    histories, pairs = defaultdict(list), []
    for user, name in ratings:
        item = index.setdefault(name, len(index))
        pairs += [(earlier, item) for earlier in histories[user][-NEIGHBOURHOOD:]]
        histories[user].append(item)
    counts = csr_array((np.ones(len(pairs)), tuple(np.array(pairs).T)), shape=(len(index), len(index)))
    return list(index), csr_array(counts / (counts.sum(axis=1)[:, None] + NEIGHBOURHOOD))


def recommend(past: list[Rating], future: list[Rating]) -> Iterator[tuple[int, str, float]]:
    names, follows = train(past)
    index, histories = {name: item for item, name in enumerate(names)}, defaultdict(list)
    for row, (user, name) in enumerate(past + future, 1 - len(past)):
        if name in index:
            histories[user].append(index[name])
        if row >= 0 and histories[user]:
            scores = follows[histories[user][-RECENT:]].sum(axis=0)
            scores[histories[user]] = 0
            for item in np.argpartition(-scores, min(RECOMMENDED, len(scores) - 1))[:RECOMMENDED]:
                if scores[item] > 0:
                    yield row + 1, names[item], float(scores[item])


def replay(folder: Path, capacity: int, policy: str, fills: dict, *flags: object) -> dict:
    deployment = {"caches": {"cache": {"capacity": capacity}}, "fills": fills}
    (folder / "deployment.json").write_text(json.dumps(deployment))
    command = ["replay", folder / "trace.csv", "--deployment", folder / "deployment.json", "--policy", policy, *flags]
    output = subprocess.check_output([sys.executable, "-m", "forecache", *map(str, command), "--json"])
    return json.loads(output)["results"][policy]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ratings", type=Path)
    parser.add_argument("--capacity", type=int, default=100)
    arguments = parser.parse_args()
    with arguments.ratings.open(newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        if not {"user", "object"} <= set(reader.fieldnames or ()):
            parser.error(f"{arguments.ratings} needs the columns user and object")
        ratings = [(row["user"], row["object"]) for row in reader]
    split = int(len(ratings) * TRAINING_SHARE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "trace.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("user", "object"), *ratings[split:]])
        with (folder / "predictions.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("row", "object", "weight"), *recommend(ratings[:split], ratings[split:])])
        predictions = ("--predictions", folder / "predictions.csv")
        print(f"{'':36}hit ratio  origin fetches a request")
        for label, run in {
            "lru": ("lru", {}),
            "auto": ("auto", {}),
            "auto and the recommender": ("auto", {}, *predictions),
            "the same, with fills at 0.01 hits": ("auto", {"cost": 0.01}, *predictions),
            "the same, free and with no limit": ("auto", {"cost": 0, "max_origin": None}, *predictions),
        }.items():
            figures = replay(folder, arguments.capacity, *run)
            print(f"{label:36}{figures['hit_ratio']:9.4f}  {figures['origin_ratio']:8.4f}")


if __name__ == "__main__":
    main()
