"""What an agent's reports change: its floor, its suspensions, and the figures of what its edge really saw."""

import numpy as np
import pytest

from forecache.control import events
from forecache.control.agents import Standing
from forecache.control.migration import snapshot
from scenarios import OBJECTS, Driver, assert_feasible, one_cache, paper_network, random_slots, trained

KINDS = [("auto", "whole"), ("auto", "fractional"), ("obc", "fractional"), ("xc", "whole"), ("ogd", "fractional")]
REFUSED, NOT_STORED = events.Suspension("403", True), events.Suspension("no-store", False)


def tell(driver, standing=Standing.LIVE, cache=0, **news):
    driver.controller.apply(events.Agent(cache, standing, **news))


def go_on(driver, slots=20):
    document = driver.controller.config.document()
    return [driver.play(slot) for slot in random_slots(np.random.default_rng(1), document, OBJECTS, slots)]


def reactive(driver):
    return driver.controller.plan().document()["caches"]["c0"]["reactive"]


@pytest.mark.parametrize(("policy", "share"), [("auto", "auto"), ("auto", 0.1), ("obc", 0), ("xc", "auto")])
def test_the_floor_holds_until_the_agent_is_forgotten_and_pins_come_first(policy, share):
    caches = {"c0": {"capacity": 10, "reactive": share}}
    driver = trained(one_cache(policy=policy, placement="whole", caches=caches))
    tell(driver, least_reactive=0.8)
    for standing in (Standing.LIVE, Standing.SHADOW, Standing.LRU, Standing.SILENT):
        tell(driver, standing)
        go_on(driver, 5)
        assert 8 <= reactive(driver) <= 10 - len(driver.plan()["c0"])
    driver.post("controls", {"pin": list("abcd")})
    assert (set(driver.plan()["c0"]), reactive(driver)) == (set("abcd"), 6)
    driver.post("controls", {"unpin": list("abcd")})
    tell(driver, Standing.NONE)
    assert share == "auto" or reactive(driver) == 10 * share
    assert driver.controller.state.controls.caches["least_reactive"][0] == 0


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize(("policy", "placement"), KINDS)
def test_a_suspended_object_gives_its_room_back_at_that_cache_alone(policy, placement, pinned):
    document = paper_network(3, policy, placement=placement, max_objects=100)
    document["caches"] = {name: {"capacity": 3, "reactive": 0} for name in document["caches"]}
    document["locations"] = {"l0": {"c0": 1.0}, "l1": {"c1": 1.0, "c2": 0.1}}
    driver = trained(document)
    driver.post("controls", {"pin": ["o0"] * pinned})
    driver.request("o0", location="l0")
    assert driver.plan()["c0"]["o0"] > 0.5
    tell(driver, suspend={"o0": REFUSED, "never seen": NOT_STORED})
    assert "o0" not in driver.plan()["c0"]
    driver.configure(document | {"locations": {"renamed": {"c0": 1.0}, "l1": {"c1": 1.0}}})
    driver.request(*(f"crowd{n}" for n in range(140)), location="l1", value=0.01)
    driver.controller = snapshot.load(snapshot.dump(driver.controller))
    plans = go_on(driver, 60)
    for plan in plans:
        assert "o0" not in plan["c0"]
        assert_feasible(plan, document, {})
    assert sum(plans[-1]["c0"].values()) == pytest.approx(3, abs=0.1)
    assert plans[-1]["c1"]["o0"] > 0.5
    why = driver.controller.explain("o0")["caches"]["c0"]
    assert (why["code"], why["reason"][-3:]) == ("suspended", "403")
    assert driver.controller.explain("never seen")["caches"]["c0"]["cacheable"] is False
    assert driver.figures()["regret_bound"] is None
    tell(driver, resume=["o0"])
    assert go_on(driver, 1 if pinned else 100)[-1]["c0"]["o0"] > 0.5


@pytest.mark.parametrize(("suspension", "hits"), [(REFUSED, 3), (NOT_STORED, 4)])
@pytest.mark.parametrize("ending", [Standing.SILENT, Standing.NONE])
def test_what_the_server_does_not_store_takes_no_room_in_either_lru(suspension, hits, ending):
    driver = Driver(one_cache(policy="auto", caches={"c0": {"capacity": 1, "reactive": 1}}))
    tell(driver, suspend={"x": suspension})
    driver.request(*"axxaxaxaxxxa")
    driver.close()
    sums = driver.figures()["locations"]["l0"]
    assert (sums["hits"], sums["lru_hits"]) == (hits, hits)
    tell(driver, ending)
    driver.request(*"xx")
    driver.close()
    assert driver.figures()["locations"]["l0"]["lru_hits"] == hits + 1


def test_edge_lru_and_model_are_compared_on_the_same_rows():
    driver = Driver(one_cache(policy="auto", caches={"c0": {"capacity": 100, "reactive": 0.5}}))
    assert set(driver.figures()["observed"].values()) == {0, None}
    # The model's reactive share is too small for `large`, which the shadow LRU holds.
    driver.request("large", "large", size=60, hit=False)
    driver.request("small", size=10, hit=False)
    driver.request("small", size=10, hit=True)
    driver.request("unobserved", size=10, count=6)
    for filled in ((1, 5), (2, 12), (1, 8)):
        tell(driver, filled=filled)
    driver.controller.apply(events.Controls(freeze=True))
    driver.close()
    figures = driver.figures()
    assert (figures["agent_fills"], figures["agent_fill_bytes"]) == (3, 20)
    expected = {
        "requests": 4,
        "edge_hit_ratio": 1 / 4,
        "lru_hit_ratio": 2 / 4,
        "model_hit_ratio": 1 / 4,
        "hit_ratio_over_lru": -1 / 4,
        "edge_byte_hit_ratio": 10 / 140,
        "edge_origin_byte_ratio": 130 / 140 + 20 / 200,
        "lru_origin_byte_ratio": 70 / 140,
        "origin_byte_ratio_over_model": 20 / 200,
    }
    assert {name: figures["observed"][name] for name in expected} == pytest.approx(expected)


def test_the_fills_of_an_agent_from_before_the_upgrade_count_from_its_next_report():
    driver = Driver(one_cache())
    driver.controller.state.controls.caches["agent"] = Standing.LIVE
    for filled in ((100, 1000), (101, 1007)):
        tell(driver, filled=filled)
    assert driver.figures()["agent_fill_bytes"] == 7


@pytest.mark.parametrize("surplus", [-0.5, 1.0])
def test_a_server_that_holds_more_or_less_than_its_capacity_is_scored_at_its_real_size(surplus):
    def played(capacity, **news):
        driver = Driver(one_cache(policy="auto", caches={"c0": {"capacity": capacity, "reactive": 1}}))
        tell(driver, **news)
        go_on(driver, 100)
        figures = driver.controller.figures(None)
        return reactive(driver), figures["hit_ratio"], figures["lru_hit_ratio"]

    told, real, nominal = played(8, surplus=surplus), played(8 * (1 + surplus)), played(8)
    assert told == (8, *real[1:])
    assert real[1:] != nominal[1:]
