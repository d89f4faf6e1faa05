from fractions import Fraction

import numpy as np
import pytest

from forecache.core.scoring import hindsight
from reference import FeasibleSet, Obc
from scenarios import Driver, assert_feasible, distance, one_cache, paper_network, random_network, random_slots


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(("size_decades", "tolerance"), [(0, 2e-5), (1, 2e-5), (3, 2e-5), (10, 1e-2)])
def test_agrees_with_cvxpy_on_random_networks(seed, size_decades, tolerance):
    rng = np.random.default_rng([seed, size_decades])
    document, sizes = random_network(rng, size_decades)
    document["policy"]["sigma"] = sigma = 10 ** rng.uniform(-2, 0)
    driver, space = Driver(document, sizes), FeasibleSet(document, sizes)
    reference, demand, utility = Obc(space, sigma), 0, 0
    for slot in random_slots(rng, document, sizes, 20):
        expected, plan = reference.propose(slot), driver.play(slot)
        assert distance(plan, space.plan(expected)) < tolerance
        assert_feasible(plan, document, sizes)
        reference.learn(slot, expected)
        demand += space.gradient(slot["requests"])
        utility += space.utility(expected, slot["requests"])
    figures = driver.figures()
    assert figures["utility"] == pytest.approx(utility, rel=tolerance, abs=tolerance)
    assert figures["hindsight_utility"] == pytest.approx(space.best(demand), rel=1e-5, abs=1e-5)
    assert figures["prediction_error"] == pytest.approx(reference.error)
    assert figures["regret"] <= figures["regret_bound"]


def test_a_long_run_with_dormant_objects_agrees_with_cvxpy():
    rng = np.random.default_rng(1)
    document, sizes = paper_network(3), {f"o{n}": 1 for n in range(25)}
    driver, space = Driver(document), FeasibleSet(document, sizes)
    reference = Obc(space, 1 / np.sqrt(3 * 3 + 1))
    for slot in random_slots(rng, document, sizes, 150) + random_slots(rng, document, reversed(sizes), 150):
        expected = reference.propose(slot)
        assert distance(driver.play(slot), space.plan(expected)) < 5e-5
        reference.learn(slot, expected)


@pytest.mark.parametrize("seed", range(20))
def test_sizes_from_1_to_1e10_agree_with_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    sizes = {f"o{n}": int(10 ** rng.uniform(0, 10)) for n in range(30)}
    counts = {name: int(rng.integers(1, 9)) for name in sizes}
    capacity = int(10 ** rng.uniform(0, 10))
    driver = Driver(one_cache(capacity) | {"policy": {"name": "obc", "sigma": 0.2}}, sizes)
    driver.post("requests", {"object": list(counts), "count": list(counts.values())})
    driver.close()

    scale = Fraction(0.2 * np.linalg.norm(list(counts.values())))

    def shares(price):
        return {name: min(max(counts[name] / scale - price * size, 0), 1) for name, size in sizes.items()}

    low, high = Fraction(0), Fraction(10)
    for _ in range(120):
        middle = (low + high) / 2
        overfull = sum(sizes[name] * share for name, share in shares(middle).items()) > capacity
        low, high = (middle, high) if overfull else (low, middle)
    assert distance(driver.plan(), {"c0": shares(high)}) < 1e-7


def test_plans_are_feasible_on_many_odd_networks():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        document, sizes = random_network(rng, [0, 1, 3, 10][seed % 4])
        document["policy"]["sigma"] = 10 ** rng.uniform(-3, 0)
        driver = Driver(document, sizes)
        for slot in random_slots(rng, document, sizes, 15):
            assert_feasible(driver.play(slot), document, sizes)


def test_a_problem_too_large_to_solve_gets_an_upper_bound(monkeypatch):
    rng, document = np.random.default_rng(0), paper_network(5)
    driver = Driver(document)
    for slot in random_slots(rng, document, [f"o{n}" for n in range(200)], 300, sources=0):
        driver.play(slot)
    exact = driver.figures()["hindsight_utility"]
    monkeypatch.setattr(hindsight, "MAX_PATHS", 300)
    assert (driver.figures()["hindsight_utility"], driver.figures()["hindsight_exact"]) == (pytest.approx(exact), True)
    monkeypatch.setattr(hindsight, "MAX_PATHS", 20)
    assert driver.figures()["hindsight_utility"] >= exact
    assert not driver.figures()["hindsight_exact"]
