import numpy as np
import pytest

from forecache.control.migration import snapshot
from scenarios import Driver, assert_feasible, one_cache, paper_network


@pytest.mark.parametrize("policy", ["auto", "obc", "xc", "ogd"])
@pytest.mark.parametrize("shape", [one_cache, paper_network])
def test_cold_objects_go_and_little_is_lost(policy, shape):
    document, rng = shape(20, policy, slot={"requests": 70}), np.random.default_rng(0)
    bounded, unbounded, sizes = Driver(document | {"max_objects": 900}), Driver(document), []
    for driver in (bounded, unbounded):
        driver.post("controls", {"ban": ["banned"], "pin": [{"object": "pinned"}]})
    for batch in range(60):
        objects = [f"hot{rng.zipf(1.3) % 60}" if rng.random() < 0.4 else f"{batch}-{n}" for n in range(300)]
        body = {"object": objects, "location": rng.choice(list(document["locations"]), 300).tolist()}
        for driver in (bounded, unbounded):
            driver.post("requests", body)
        assert len(bounded.controller.names) <= 900
        if batch % 3 == 2:
            assert_feasible(bounded.plan(), document, {})
        sizes.append(sum(map(len, snapshot.dump(bounded.controller))))
    figures = bounded.figures()
    assert max(sizes[30:]) < 1.15 * max(sizes[:30])
    assert figures["utility"] > 0.98 * unbounded.figures()["utility"]
    assert (figures["requests"], figures["regret_bound"], figures["hindsight_exact"]) == (18_000, None, False)
    assert figures["forgotten_objects"] > 9000
    assert bounded.controller.controls() == unbounded.controller.controls()
