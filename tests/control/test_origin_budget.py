"""`fills.max_origin`: what it holds back, and what it lets through."""

import random

import numpy as np
import pytest

from forecache.control.config import parse_deployment
from forecache.errors import InputError
from playback import START
from scenarios import Driver, one_cache

CAPACITY = 50


def deployment(max_origin=1.5, **more):
    return one_cache(CAPACITY, "auto", fills={"max_origin": max_origin}) | more


def play(driver, slots, candidates):
    """Each of a slot's five requests is shown among so many candidates."""
    rng = np.random.default_rng(0)
    for wanted in rng.zipf(1.3, (slots, 5)) % 1000:
        others = rng.integers(1000, size=5 * 11)
        if candidates:
            driver.predict(*map(str, [*wanted, *others]), source="shown")
        driver.request(*map(str, wanted))
        driver.close()
    return driver.controller.figures(None)


def fetched(figures):
    """Ours and the shadow LRU's."""
    return figures["requests"] * np.array([figures["origin_byte_ratio"], 1 - figures["lru_byte_hit_ratio"]])


def test_a_dozen_candidates_a_request_add_hits_within_the_limit():
    alone = play(Driver(deployment()), 400, candidates=False)
    tight, usual, lifted = (play(Driver(deployment(limit)), 400, candidates=True) for limit in (1, 1.5, None))
    for limit, figures in ((1, tight), (1.5, usual)):
        ours, lru = fetched(figures)
        assert ours <= limit * lru + CAPACITY
        assert (figures["max_origin"], figures["origin_price"] > 0) == (limit, True)
    assert alone["hit_ratio"] + 0.01 < usual["hit_ratio"] < lifted["hit_ratio"]
    assert fetched(lifted)[0] > 3 * fetched(lifted)[1]
    assert lifted["origin_budget_used"] is None


def test_a_quiet_past_saves_up_for_no_flood():
    driver = Driver(deployment())
    before = fetched(play(driver, 600, candidates=False))
    ours, lru = fetched(play(driver, 50, candidates=True)) - before
    assert ours <= 1.5 * lru + CAPACITY


def test_a_window_is_filled_free_of_charge_when_the_budget_is_spent():
    driver = Driver(deployment(slot={"seconds": 10}), time=START)
    driver.controller.state.auto.origin.debt = 2.0 * CAPACITY
    driver.predict("guess", source="shown")
    driver.predict("premiere", source="guide", weight=100, **{"from": START, "until": START + 60})
    assert set(driver.plan()["c0"]) == {"premiere"}
    driver.wait(START + 10)
    figures = driver.controller.figures(None)
    assert (figures["prefetches"], figures["origin_budget_used"]) == (1, 2)


@pytest.mark.parametrize(("reactive", "filled"), [(0, True), (0.5, False)])
def test_a_spent_budget_still_fills_what_would_otherwise_miss_many_times(reactive, filled):
    driver = Driver(deployment(caches={"c0": {"capacity": CAPACITY, "reactive": reactive}}))
    driver.request(*["old"] * 40)
    driver.close()
    driver.controller.state.auto.origin.debt = 2.0 * CAPACITY
    driver.predict("premiere", weight=100)
    assert ("premiere" in driver.plan()["c0"]) == filled


def test_null_reads_back_as_null_and_less_than_one_is_refused():
    assert parse_deployment(deployment(None)).document()["fills"] == {"max_origin": None}
    with pytest.raises(InputError, match=r"fills\.max_origin"):
        parse_deployment(deployment(0.5))


@pytest.mark.parametrize(
    ("share", "large"), [(0.02, lambda row: "large,200000"), (0.05, lambda row: f"large{row // 200},100000")]
)
def test_misses_of_large_objects_stay_within_the_limit_too(write, replay, share, large):
    """One is always popular, or each for a short while. An LRU serves them, but small ones earn more hits per byte."""
    draw, rows = random.Random(0), ["object,size"]
    for row, item in enumerate(draw.choices(range(3000), [rank**-0.7 for rank in range(1, 3001)], k=12_000)):
        rows += [f"o{item},{500 + item * 37 % 1000}", *[large(row)] * (draw.random() < share)]
    found = replay(write("t.csv", "\n".join(rows)), "--capacity", "500kB", "--slot", 20)["auto"]
    asked = sum(location["bytes"] for location in found["locations"].values())
    assert found["origin_byte_ratio"] <= 1.5 * (1 - found["lru_byte_hit_ratio"]) + 500_000 / asked
    assert found["hit_ratio"] > found["lru_hit_ratio"]
