"""Edges that learn from each other, on simulated traffic."""

import numpy as np
import pytest

from forecache.control import layout
from forecache.control.migration import forgetting, snapshot
from scenarios import Driver

EDGES = [f"e{j}" for j in range(8)]


def fleet(edges=EDGES, **more):
    return {"caches": {edge: {"capacity": 30} for edge in edges}, "slot": {"requests": 100}} | more


def traffic(count, own_tastes=False, seed=0):
    """Favourites that come and go."""
    rng = np.random.default_rng(seed)
    rank, edge = (
        rng.choice(1000, count, p=(weight := 1 / np.arange(1, 1001) ** 0.8) / weight.sum()),
        rng.integers(8, size=count),
    )
    season = (np.arange(count) + 37 * rank) // 4000
    return [(f"{j * own_tastes}-{r}-{s}", EDGES[j]) for r, s, j in zip(rank, season, edge, strict=True)]


def play(driver, requests):
    for start in range(0, len(requests), 500):
        objects, locations = zip(*requests[start : start + 500], strict=True)
        driver.post("requests", {"object": list(objects), "location": list(locations)})
    return driver


def misses(requests, edges=EDGES):
    figures = play(Driver(fleet(edges, objective="bytes")), requests).figures()
    return figures["origin_byte_ratio"] * figures["requests"]


@pytest.mark.parametrize(("own_tastes", "most"), [(False, 0.985), (True, 1.01)])
def test_edges_gain_from_shared_tastes_and_lose_nothing_to_different_ones(own_tastes, most):
    requests = traffic(24_000, own_tastes)
    alone = sum(misses([request for request in requests if request[1] == edge], [edge]) for edge in EDGES)
    assert misses(requests) < most * alone


@pytest.mark.parametrize("dispersion", [0, 0.5, 2])
def test_the_dispersion_of_tastes_is_found_for_large_edges_and_small_ones(dispersion):
    rng = np.random.default_rng(0)
    tastes = rng.gamma(1 / dispersion, dispersion, (2000, 32)) if dispersion else np.ones((2000, 32))
    rates = (tastes * np.tile([1, 3], 16) / np.arange(20, 2020)[:, None] ** 0.5).ravel()
    drawn = rng.choice(rates.size, 60_000, p=rates / rates.sum())
    edges = [f"e{j:02}" for j in range(32)]
    driver = play(Driver(fleet(edges, objective="bytes")), [(str(at // 32), edges[at % 32]) for at in drawn])
    found = driver.controller.state.auto.tastes.caches["dispersion"]
    assert [found[::2].mean(), found[1::2].mean()] == pytest.approx([dispersion] * 2, rel=0.2, abs=0.05)


def test_edges_that_get_traffic_late_are_not_taken_to_love_what_is_young():
    requests = traffic(24_000)
    early = [(name, EDGES[number % 2]) for number, (name, _) in enumerate(requests[:18_000])]
    driver = play(Driver(fleet(objective="bytes")), early + requests[18_000:])
    assert driver.controller.state.auto.tastes.caches["dispersion"].max() < 0.5


def test_a_cache_that_joins_a_fleet_goes_by_what_it_knew():
    favourites = [(f"favourite{n % 20}", "e0") for n in range(2000)]
    driver = play(Driver(fleet(["e0"])), favourites)
    before = driver.plan()["e0"].keys()
    driver.configure(fleet())
    play(driver, [(f"once{n}", "e0") for n in range(100)] + [(f"twice{n // 2}", "e1") for n in range(200)])
    assert len(before) == 20
    assert before <= driver.plan()["e0"].keys()


@pytest.mark.parametrize(("objective", "kept"), [("hits", "first"), ("bytes", "second")])
def test_under_bytes_an_edge_prefers_what_its_parent_lacks(objective, kept):
    caches = {edge: {"capacity": 1, "reactive": 0, "parent": "shield"} for edge in EDGES[:2]}
    driver = Driver(fleet(objective=objective) | {"caches": caches | {"shield": {"capacity": 1}}})
    driver.post("controls", {"pin": [{"object": "first", "caches": ["shield"]}]})
    rng = np.random.default_rng(0)
    objects, places = rng.choice(["first", "second"], 6000, p=[0.65, 0.35]), rng.choice(EDGES[:2], 6000)
    plan = play(driver, list(zip(map(str, objects), map(str, places), strict=True))).plan()
    assert [list(plan[edge]) for edge in EDGES[:2]] == [[kept]] * 2


def test_a_plan_that_changes_quickly_is_reviewed_before_it_has_lost_much():
    caches = {edge: {"capacity": 1500, "reactive": 0.05} for edge in EDGES}
    driver, rng, most = Driver(fleet(objective="bytes") | {"caches": caches}), np.random.default_rng(0), 0
    for start in range(0, 80_000, 500):
        objects = np.arange(start, start + 500) // 4 + rng.integers(1000, size=500)
        play(driver, [(str(item), EDGES[item % 8]) for item in objects])
        most = max(most, driver.controller.state.auto.caches["dropped"].max())
    assert 0 < most < 0.15 * 1500


def test_what_takes_off_at_some_edges_is_fetched_at_the_others():
    driver = play(Driver(fleet()), traffic(6000))
    for seed in range(10):
        play(driver, traffic(80, seed=seed) + [("premiere", EDGES[n % 4]) for n in range(20)])
    assert all("premiere" in driver.plan()[edge] for edge in EDGES[4:])


def test_a_new_edge_starts_from_what_the_fleet_knows():
    favourites = [(f"favourite{n % 5}", EDGES[n % 7]) for n in range(50)]
    driver = Driver(fleet())
    for seed in range(60):
        play(driver, traffic(50, seed=seed) + favourites)
    driver.configure(fleet([*EDGES, "new"]))
    for seed in range(10):
        play(driver, [*traffic(45, seed=seed), *favourites, *((f"other{seed}-{n}", "new") for n in range(5))])
    assert {name for name, _ in favourites} <= driver.plan()["new"].keys()


def test_a_snapshot_keeps_what_the_fleet_has_learned():
    requests = traffic(6000)
    straight, restored = (play(Driver(fleet()), requests[:3000]) for _ in range(2))
    restored.controller = snapshot.load(snapshot.dump(restored.controller))
    assert play(restored, requests[3000:]).plan() == play(straight, requests[3000:]).plan()


def test_hashed_pairs_give_the_plans_of_chained_ones(monkeypatch):
    hashed = play(Driver(fleet()), traffic(6000))
    monkeypatch.setattr(layout, "HASHED_FROM_LOCATIONS", 1000)
    chained = play(Driver(fleet()), traffic(6000))
    assert hashed.controller.state.catalogue.hashed_pairs.any()
    assert not chained.controller.state.catalogue.hashed_pairs.any()
    assert (hashed.plan(), hashed.figures()) == (chained.plan(), chained.figures())


@pytest.mark.parametrize("objective", ["hits", "bytes"])
def test_memory_follows_what_the_edges_hold_at_little_cost(monkeypatch, objective):
    rng, edges = np.random.default_rng(0), [f"e{j}" for j in range(32)]
    weights = 1 / np.arange(1, 2001) ** 0.7
    objects, places = rng.choice(2000, 100_000, p=weights / weights.sum()), rng.choice(edges, 100_000)
    requests = list(zip(map(str, objects), map(str, places), strict=True))
    caches = {edge: {"capacity": 20, "parent": "shield"} for edge in edges} | {"shield": {"capacity": 80}}

    def run():
        driver = Driver(fleet(objective=objective) | {"caches": caches})
        driver.post("controls", {"pin": [{"object": "pinned", "caches": ["e3"]}]})
        play(driver, requests)
        assert "pinned" in driver.plan()["e3"]
        return driver.controller.state.catalogue, driver.figures()

    whole, remembering = run()
    monkeypatch.setattr(forgetting, "LEAST_PAIRS", 0)
    thinned, figures = run()
    assert thinned.object_count == whole.object_count
    assert thinned.pair_count < 2000 + 10 * (32 * 20 + 80) < whole.pair_count / 3
    assert figures["lru_hit_ratio"] == remembering["lru_hit_ratio"]
    assert figures["origin_ratio"] < 1.01 * remembering["origin_ratio"]


def test_a_cache_numbered_past_255_is_planned_as_any_other():
    def hits_at(edge):
        driver = Driver(fleet([f"e{j:03}" for j in range(300)], objective="bytes"))
        return play(driver, [(name, edge) for name, _ in traffic(6000)]).figures()["hit_ratio"]

    assert hits_at("e299") == pytest.approx(hits_at("e001"), abs=0.002)
