"""The rules that every policy keeps."""

import copy

import numpy as np
import pytest

from forecache.control.migration import snapshot
from forecache.core.policies.registry import POLICIES
from reference import FeasibleSet, Multiplier, Oec, Ogd, Xc
from scenarios import (
    Driver,
    assert_feasible,
    distance,
    one_cache,
    paper_network,
    random_network,
    random_slots,
    with_prices,
)

every_policy = pytest.mark.parametrize("policy", POLICIES)
both_placements = pytest.mark.parametrize("placement", ["fractional", "whole"])
both_shapes = pytest.mark.parametrize("shape", [one_cache, paper_network])


def scenario(policy, seed, size_decades=1, slots=30, placement="fractional"):
    rng = np.random.default_rng(seed)
    document, sizes = random_network(rng, size_decades)
    allowance = sum(cache["capacity"] for cache in document["caches"].values()) / 6
    document |= {"policy": {"name": policy}, "budget": {"per_slot": allowance}, "placement": placement}
    return document, sizes, with_prices(rng, random_slots(rng, document, sizes, slots), document, allowance)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("policy", ["oec", "xc", "ogd"])
def test_agrees_with_cvxpy(policy, seed):
    document, sizes, slots = scenario(policy, seed, slots=20)
    # With no error yet, `oec`'s numerator is scaled without its budget term, which the oracle does not copy.
    slots[0]["requests"] = [{"object": "o0", "location": name} for name in document["locations"]]
    document["policy"] |= {"sigma": 0.2, "a": 0.5, "beta": 0.4}
    driver, space = Driver(document, sizes), FeasibleSet(document, sizes)
    multiplier = Multiplier(space, 0.5, 0.4, document["budget"]["per_slot"])
    reference = Xc(space, 0.2) if policy == "xc" else {"oec": Oec, "ogd": Ogd}[policy](space, 0.2, multiplier)
    for slot in slots:
        expected = reference.propose(slot)
        assert distance(driver.play(slot), space.plan(expected)) < 2e-4
        reference.learn(slot, expected)
    if policy != "xc":
        demand, figures = sum(space.gradient(slot["requests"]) for slot in slots), driver.figures()
        assert figures["hindsight_utility"] == pytest.approx(space.best(demand, multiplier.constraints), 1e-5, 1e-5)
        assert figures["shadow_price"] == pytest.approx(multiplier.value, rel=1e-3, abs=1e-3)


@every_policy
@pytest.mark.parametrize("size_decades", [0, 3, 10])
@both_placements
def test_every_plan_is_feasible(policy, size_decades, placement):
    for seed in range(12):
        document, sizes, slots = scenario(policy, seed, size_decades, placement=placement)
        driver = Driver(document, sizes)
        for slot in slots:
            assert_feasible(driver.play(slot), document, sizes)


@every_policy
@both_shapes
@pytest.mark.parametrize("adversary", ["least held", "phases", "lying source"])
@pytest.mark.parametrize("budgeted", [False, True])
def test_regret_stays_under_its_bound(policy, shape, adversary, budgeted):
    document = shape(2, policy, placement="fractional") | ({"budget": {"per_slot": 1}} if budgeted else {})
    driver, objects, locations = Driver(document), list("abcdef"), list(document["locations"])
    driver.post("prices", {"prices": dict.fromkeys(document["caches"], 1)})
    for slot in range(400):
        if adversary == "lying source":
            driver.predict(objects[slot % 6], weight=3)
        held = {name: sum(cache.get(name, 0) for cache in driver.plan().values()) for name in objects}
        wanted = objects[int(np.log2(slot + 1)) % 6] if adversary == "phases" else min(objects, key=held.get)
        driver.request(wanted, location=locations[slot % len(locations)])
        driver.close()
        if slot in (3, 40, 399):
            figures = driver.figures()
            if figures["regret_bound"] is not None:
                assert figures["regret"] <= figures["regret_bound"]
            if figures["budget_excess_bound"] is not None:
                assert figures["budget_excess"] <= figures["budget_excess_bound"]
    assert (figures["regret_bound"] is None) == (policy in ("ogd", "auto") and budgeted)
    assert (figures["budget_excess_bound"] is not None) == (policy == "oec" and budgeted)


@every_policy
@pytest.mark.parametrize("seed", range(4))
@both_placements
def test_a_snapshot_gives_the_same_plans(policy, seed, placement):
    document, sizes, slots = scenario(policy, seed, placement=placement)
    steady, restored = Driver(document, sizes), Driver(document, sizes)
    for slot in slots:
        assert steady.play(slot) == restored.play(slot)
        for driver in (steady, restored):
            driver.predict("o3", ttl_slots=2)
            driver.request("o5", location="l0")
        restored.controller = snapshot.load(snapshot.dump(restored.controller))
    assert steady.figures() == restored.figures()


@every_policy
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("space", "money", "utility"), [(2**20, 1, 1), (1, 1000, 1), (1, 1, 1e-3)])
@both_placements
def test_units_do_not_matter(policy, seed, space, money, utility, placement):
    document, sizes, slots = scenario(policy, seed, placement=placement)
    other, other_slots = copy.deepcopy((document, slots))
    for cache in other["caches"].values():
        cache["capacity"] *= space
    for reach in other["locations"].values():
        reach |= {cache: value * utility for cache, value in reach.items()}
    other["budget"]["per_slot"] *= money
    plain, scaled = Driver(document, sizes), Driver(other, {name: size * space for name, size in sizes.items()})
    for slot, twin in zip(slots, other_slots, strict=True):
        twin["prices"]["prices"] = {cache: price * money / space for cache, price in slot["prices"]["prices"].items()}
        if "budget" in twin["prices"]:
            twin["prices"]["budget"] *= money
        assert distance(plain.play(slot), scaled.play(twin)) < 1e-5


@every_policy
@pytest.mark.parametrize("seed", range(6))
def test_any_policy_can_take_over_from_any_other(policy, seed):
    rng = np.random.default_rng(seed)
    document, sizes, slots = scenario(policy, seed)
    driver = Driver(document, sizes)
    for number, slot in enumerate(slots):
        assert_feasible(driver.play(slot), document, sizes)
        if number % 5 == 4:
            if rng.random() < 0.5:
                driver.request("o1", location="l0")
            figures = driver.figures()
            assert figures["regret_bound"] is None or figures["regret"] <= figures["regret_bound"] + 1e-6
            document["policy"] = {"name": str(rng.choice(list(POLICIES)))}
            if rng.random() < 0.5:
                document["caches"][f"spare{number}"] = {"capacity": 1}
            driver.configure(document)
            assert_feasible(driver.plan(), document, sizes)


@both_shapes
def test_obc_with_perfect_predictions_has_no_regret(shape):
    rng, driver = np.random.default_rng(0), Driver(shape(3))
    for slot in random_slots(rng, shape(), "abcdefghijklmnop", 200, sources=0):
        rows = [
            {"object": r["object"], "location": r["location"], "weight": r["count"] * r["value"]}
            for r in slot["requests"]
        ]
        driver.play(slot | {"predictions": [{"predictions": rows}]})
    assert driver.figures()["prediction_error"] == 0
    assert driver.figures()["regret"] <= 0
