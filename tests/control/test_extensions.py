import numpy as np
import pytest

from forecache import limits
from forecache.core.model.predictions import SILENT_SLOTS
from forecache.errors import InputError
from scenarios import Driver, one_cache, paper_network


def test_xc_shows_which_source_earns_its_keep_and_drops_a_silent_one():
    rng, driver = np.random.default_rng(0), Driver(one_cache(5, "xc", slot={"requests": 1}))
    for wanted in rng.integers(500, size=600).tolist():
        driver.predict(wanted if rng.random() < 0.8 else -1, source="good")
        driver.predict(int(rng.integers(500)), source="bad")
        driver.request(wanted)
    sources = driver.figures()["sources"]
    assert sources["good"]["weight"] > 0.9 > 0.1 > sources["bad"]["weight"]
    assert (sources["good"]["accuracy"], sources["bad"]["accuracy"]) == pytest.approx((0.8, 0), abs=0.05)
    for _ in range(SILENT_SLOTS + 1):
        driver.predict("x", source="bad")
        driver.request("y")
    assert driver.figures()["sources"].keys() == {"bad"}
    assert driver.controller.state.weights.experts["present"].sum() == 2


def test_sources_can_come_and_go_without_end():
    driver = Driver(one_cache(5, "xc", slot={"requests": 1}))
    for number in range(300):
        driver.predict(number, source=f"s{number}")
        driver.request(number)
    assert driver.figures()["sources"]["s299"]["matched"] == 1
    assert len(driver.controller.sources) == limits.SOURCES


def test_a_link_update_applies_from_the_next_slot_and_survives_a_put():
    driver = Driver(paper_network())
    driver.predict("a", ttl_slots=9)
    driver.request("a", location="l0")
    driver.post("links", {"locations": {"l0": {"c0": 7}}})
    assert driver.controller.plan().document()["routes"]["l0"] == ["c1", "c0"]
    driver.close()
    assert driver.figures()["regret_since_slot"] == 1
    driver.configure(paper_network() | {"caches": paper_network()["caches"] | {"c3": {"capacity": 1}}})
    assert driver.controller.plan().document()["routes"]["l0"] == ["c0", "c1"]
    with pytest.raises(InputError, match="no link to 'c2'"):
        driver.post("links", {"locations": {"l0": {"c2": 1}}})


def test_a_request_can_bring_its_own_utilities():
    driver = Driver(one_cache())
    driver.predict("a")
    checked = driver.post("requests", {"object": ["a"] * 4, "utility": [{"c0": 5}, None, {"c9": 1}, {"c0": -1}]})
    driver.close()
    assert (checked.rejected, driver.figures()["utility"], driver.figures()["hindsight_utility"]) == (2, 6, 6)


@pytest.mark.parametrize(
    ("settings", "objects", "winner"),
    [
        ({}, [{"object": "rare", "size": 10}], "common"),
        ({"objective": "bytes"}, [{"object": "rare", "size": 10}], "rare"),
        ({}, [{"object": "rare", "utility": 10}], "rare"),
    ],
)
def test_what_an_object_is_worth_decides_what_is_held(settings, objects, winner):
    driver = Driver(one_cache(1, unit="objects", default_size=1, slot={"requests": 1}, **settings))
    driver.post("objects", {"objects": objects})
    driver.request(*["common", "common", "rare"] * 200)
    assert driver.plan()["c0"] == {winner: 1}


def test_fairness_lifts_the_location_that_the_plain_objective_starves():
    def run(fairness, requests=40_000):
        rng = np.random.default_rng(0)
        locations = {"city": {"c0": 1, "c1": 1}, "village": {"c0": 1}}
        caches = {"c0": {"capacity": 20}, "c1": {"capacity": 20}}
        driver = Driver(
            one_cache(slot={"requests": 10}, fairness=fairness) | {"caches": caches, "locations": locations}
        )
        places = rng.choice(list(locations), requests, p=[0.9, 0.1]).tolist()
        driver.post("requests", {"object": [f"{place}{rng.integers(60)}" for place in places], "location": places})
        return driver.figures()

    plain, fair = run(0), run(1)
    assert plain["locations"]["village"]["hit_ratio"] < 0.02
    assert fair["locations"]["village"]["hit_ratio"] > 0.28
    assert 0 < run(1, 400_000)["fairness_regret"] < fair["fairness_regret"] / 2
