import numpy as np
import pytest

from forecache.control import events
from forecache.control.capacity import sample
from forecache.control.capacity.curve import capacity_curve
from forecache.control.capacity.sample import TrafficSample
from scenarios import Driver, one_cache


def zipf(objects, requests, exponent):
    weights = np.arange(1, objects + 1) ** -exponent
    return np.random.default_rng(1).choice(objects, requests, p=weights / weights.sum())


def sampled(document, item, size, location=None):
    driver = Driver(document)
    driver.controller.sample = TrafficSample()
    driver.controller.apply(events.Requests([f"o{n}" for n in item.tolist()], location, size=size.astype(float)))
    return driver


def estimate(driver):
    controller = driver.controller
    return capacity_curve(controller.sample.window(controller.state, controller.network))


@pytest.fixture
def lru(replay, write):
    """Replays `--policy lru`, and returns the hits and their bytes."""

    def run(document, factor, item, size, location=None):
        places = sorted(document["locations"])
        at = [places[0]] * len(item) if location is None else [places[k] for k in location]
        lines = map("o{},{},{}\n".format, item.tolist(), size.tolist(), at)
        caches = {name: {"capacity": cache["capacity"] * factor} for name, cache in document["caches"].items()}
        trace = write("trace.csv", "object,size,location\n" + "".join(lines))
        deployment = write("deployment.json", document | {"caches": caches})
        found = replay(trace, "--deployment", deployment, "--policy", "lru", "--slot", 10_000)["lru"]
        return np.array([found["hit_ratio"] * len(item), found["byte_hit_ratio"] * size.sum()])

    return run


def ratios(point):
    return [point["hit_ratio"], point["byte_hit_ratio"]]


@pytest.mark.parametrize("unit", ["size", "objects"])
def test_a_small_catalogue_gets_what_replays_give_on_a_network_with_ties_and_objects_too_large(lru, unit):
    rng, item = np.random.default_rng(0), zipf(300, 4000, 0.8)
    size, location = np.ceil(rng.lognormal(1, 1.3, 300))[item], rng.integers(2, size=len(item))
    document = one_cache(policy="auto", unit=unit) | {
        "caches": {"a": {"capacity": 40}, "b": {"capacity": 60}, "c": {"capacity": 20}},
        "locations": {"east": {"a": 1.0, "b": 1.0}, "west": {"b": 0.5, "c": 1.0}},
    }
    found = estimate(sampled(document, item, size, location))
    assert (found["sample_rate"], found["requests"]) == (1, 4000)
    assert sum(cache["requests"] for cache in found["caches"].values()) == 4000
    for point in found["curve"]:
        hits = lru(document, point["factor"], item, size, location)
        assert ratios(point) == pytest.approx(hits / [len(item), size.sum()])


@pytest.mark.parametrize(("objects", "capacity", "is_exact"), [(100_000, 40_000, False), (100_000, 100, True)])
def test_a_large_catalogue_gets_about_what_replays_give_from_a_bounded_sample(
    lru, monkeypatch, objects, capacity, is_exact
):
    # An eighth of the real bounds, so that a short trace passes them many times.
    for bound in ("ROWS", "OBJECTS", "PIECE"):
        monkeypatch.setattr(sample, bound, getattr(sample, bound) // 8)
    item, document = zipf(objects, 100_000, 0.9), one_cache(capacity)
    size = np.random.default_rng(0).integers(1, 10, objects)[item]
    driver = sampled(document, item, size)
    found, controller = estimate(driver), driver.controller
    assert (found["sample_rate"] == 1) == is_exact
    assert len(controller.sample.window(controller.state, controller.network).rows) < 25_000
    start = len(item) - int(found["requests"])
    for point in found["curve"][::3]:
        hits = lru(document, point["factor"], item, size)
        hits -= lru(document, point["factor"], item[:start], size[:start]) if start else 0
        expected = hits / [len(item) - start, size[start:].sum()]
        assert ratios(point) == pytest.approx(expected, abs=1e-9 if is_exact else 0.025)
    assert [point["filled"] for point in found["curve"][::7]] == [True, is_exact]


def test_repeats_count_and_a_drained_cache_serves_nothing():
    driver = sampled(one_cache(4), np.array([1]), np.array([1]))
    driver.request("o2", count=9)
    assert [point["hit_ratio"] for point in estimate(driver)["curve"]] == pytest.approx([0.8] * 8)
    driver.post("controls", {"drain": ["c0"]})
    assert {point["hit_ratio"] for point in estimate(driver)["curve"]} == {0}


def test_other_locations_start_it_again_and_another_capacity_does_not():
    driver = sampled(one_cache(4), np.array([1, 1]), np.array([1, 1]))
    driver.configure(one_cache(8))
    assert estimate(driver)["curve"][2] | {"capacity": 8, "hit_ratio": 0.5} == estimate(driver)["curve"][2]
    driver.configure(one_cache(8, locations={"other": {"c0": 1.0}}))
    assert {point["hit_ratio"] for point in estimate(driver)["curve"]} == {None}
