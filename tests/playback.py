"""The package's simulated viewers, numbered ids that are no sequence, and both as tables."""

import random

from forecache.playback import SCHEMES, START, Request, viewers

__all__ = ["SCHEMES", "START", "Request", "as_table", "distinct_bytes", "shoppers", "viewers"]


def shoppers(requests=20_000, objects=5000, rate=20.0, numbered_on_arrival=False, seed=0):
    """Pictures with numbers for names, each asked for by its popularity alone. Anonymised traces number on arrival."""
    draw, numbers = random.Random(seed), {}
    ranks = draw.choices(range(objects), [(rank + 1) ** -0.8 for rank in range(objects)], k=requests)
    ids = [numbers.setdefault(rank, len(numbers)) if numbered_on_arrival else rank for rank in ranks]
    return [Request(START + row / rate, f"/img/{n}.jpg", 20_000 + n * 7919 % 60_000) for row, n in enumerate(ids)]


def distinct_bytes(requests):
    return sum({request.object: request.size for request in requests}.values())


def as_table(requests):
    return "time,object,size\n" + "".join(f"{time:.3f},{name},{size}\n" for time, name, size in requests)
