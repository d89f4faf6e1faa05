"""A digest of the plans and figures of every policy and placement, on simulated traffic.

    python benchmarks/digests.py > before.txt

Run it before and after a change that should keep behaviour, on one machine, and compare the two outputs.
"""

import hashlib
import itertools
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from forecache.core.policies.registry import POLICIES

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scenarios import Driver, one_cache, paper_network, random_slots, with_prices

SLOTS = 90
SIZES = {f"o{n}": 1.0 + n * 7 % 4 for n in range(160)}
VARIANTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "bytes": {"objective": "bytes"},
    "budget": {"budget": {"per_slot": 6}},
    "seconds": {"slot": {"seconds": 10}, "fill_seconds": 3},
    "forgetting": {"max_objects": 100},
}


def digest(document: dict[str, Any]) -> str:
    rng, driver, seen = np.random.default_rng(1), Driver(document, SIZES), []
    slots = with_prices(rng, random_slots(rng, document, SIZES, SLOTS, most_rows=12), document, 6)
    for number, slot in enumerate(slots):
        if "seconds" in document["slot"]:
            driver.now = 10.0 * number
            slot["requests"] = [row | {"time": driver.now + 5} for row in slot["requests"]]
        if number == SLOTS // 3:
            driver.post("controls", {"pin": [{"object": "o30"}], "ban": ["o2"], "purge": ["o0"]})
        if number == 2 * SLOTS // 3:
            caches, locations = document["caches"] | {"added": {"capacity": 9}}, document["locations"]
            locations = locations | {"l0": locations["l0"] | {"added": 1.5}}
            driver.configure(document | {"caches": caches, "locations": locations})
        seen.append(driver.play(slot))
    seen.append(driver.controller.figures(None))
    return hashlib.sha256(json.dumps(seen, sort_keys=True).encode()).hexdigest()[:16]


if __name__ == "__main__":
    for shape, policy, placement, variant in itertools.product(
        (one_cache, paper_network), POLICIES, ("whole", "fractional"), VARIANTS
    ):
        found = digest(shape(20, policy, placement=placement, **VARIANTS[variant]))
        print(shape.__name__, policy, placement, variant, found)
