"""A real recommender that prefers what is cached, among the titles that it rates alike.

    pip install implicit
    python examples/prefer_cached.py ratings.csv [--capacity 500] [--follow 0.6] [--visits 5000]

The file has the columns `user` and `object`, in time order. The last ratings are visits, and
implicit's alternating least squares is trained on those before. The viewers' choices are simulated: a share of them
takes a title from the list, by 1 / rank, and the rest watch what they really rated. All titles have the same size.

The controller is embedded here. Against a service, `forecache_client.Client` has the same `availability`.
"""

import argparse
import csv
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import csr_matrix

from forecache import Controller

CANDIDATES, SHOWN = 100, 10
ATTENTION = 1 / np.arange(1, SHOWN + 1) / (1 / np.arange(1, SHOWN + 1)).sum()
# Titles are alike if their scores differ by less than this share of the best one.
TOLERANCES = 0, 0.05, 0.1, 0.2, 0.4

# What the viewer really rated, and the recommender's candidates and their scores, best first.
Visit = tuple[str, list[str], np.ndarray]


def prefer_cached(scores: np.ndarray, cached: np.ndarray, tolerance: float) -> np.ndarray:
    """The positions of the candidates to show."""
    return np.argsort(-(scores + tolerance * abs(scores[0]) * cached), kind="stable")[:SHOWN]


def recommend(past: list[tuple[str, str]], future: list[tuple[str, str]]) -> Iterator[Visit]:
    """A viewer's factors come from their earlier ratings. One who has none gets no list."""
    from implicit.als import AlternatingLeastSquares

    names, items = np.unique([name for _, name in past], return_inverse=True)
    users = np.unique([user for user, _ in past], return_inverse=True)[1]
    model = AlternatingLeastSquares(factors=32, regularization=0.05, use_gpu=False, random_state=0)
    model.fit(csr_matrix((np.ones(len(past), np.float32), (users, items))), show_progress=False)
    index, histories = {name: item for item, name in enumerate(names.tolist())}, defaultdict(set)
    for at, (user, name) in enumerate(past + future):
        seen = sorted(histories[user]) if at >= len(past) else None
        if seen and len(names) - len(seen) >= CANDIDATES:
            rated = csr_matrix((np.ones(len(seen), np.float32), seen, [0, len(seen)]), shape=(1, len(names)))
            best, scores = model.recommend(0, rated, N=CANDIDATES, recalculate_user=True)
            yield name, names[best].tolist(), scores
        elif seen is not None:
            yield name, [], np.zeros(0)
        if name in index:
            histories[user].add(index[name])


def play(visits: list[Visit], capacity: int, follow: float, tolerance: float) -> tuple[float, float, float]:
    """The hit ratio, the origin's bytes for each byte watched, and the share of the lists' score that was given up."""
    controller = Controller({"caches": {"edge": {"capacity": capacity}}, "slot": {"requests": 10}})
    random, best, given = np.random.default_rng(0), 0.0, 0.0
    for rated, candidates, scores in visits:
        follows, rank, watched = random.random() < follow, random.choice(SHOWN, p=ATTENTION), rated
        if candidates:
            cached = controller.availability(candidates)
            shown = prefer_cached(scores, np.array([cached[name] for name in candidates]), tolerance)
            best, given = best + ATTENTION @ scores[:SHOWN], given + ATTENTION @ scores[shown]
            watched = candidates[shown[rank]] if follows else rated
        controller.add_requests([watched])
    stats = controller.stats()
    return stats["hit_ratio"], stats["origin_byte_ratio"], 1 - given / best if best else 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ratings", type=Path)
    parser.add_argument("--capacity", type=int, default=500, help="in titles")
    parser.add_argument("--follow", type=float, default=0.6, help="the share of visits that follow the list")
    parser.add_argument("--visits", type=int, default=5000)
    arguments = parser.parse_args()
    with arguments.ratings.open(newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        if not {"user", "object"} <= set(reader.fieldnames or ()):
            parser.error(f"{arguments.ratings} needs the columns user and object")
        ratings = [(row["user"], row["object"]) for row in reader]
    if not 10 <= arguments.visits < len(ratings):
        parser.error(f"--visits must be at least 10, and fewer than the {len(ratings):,} ratings")
    visits = list(recommend(ratings[: -arguments.visits], ratings[-arguments.visits :]))
    print("Tolerance  Hit ratio  Origin bytes a byte  Score lost")
    for tolerance in TOLERANCES:
        hits, origin, lost = play(visits, arguments.capacity, arguments.follow, tolerance)
        print(f"{tolerance:9.0%}  {hits:9.1%}  {origin:19.3f}  {lost:10.2%}")


if __name__ == "__main__":
    main()
