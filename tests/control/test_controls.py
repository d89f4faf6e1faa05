from contextlib import suppress

import numpy as np
import pytest

from forecache.control import events
from forecache.control.agents import Standing
from forecache.errors import InputError
from scenarios import OBJECTS, Driver, assert_feasible, one_cache, paper_network, random_network, random_slots, trained

every_kind = pytest.mark.parametrize(
    ("policy", "placement"),
    [("auto", "whole"), ("auto", "fractional"), ("obc", "fractional"), ("xc", "whole"), ("ogd", "fractional")],
)


def go_on(driver, document, slots=20):
    return [driver.play(slot) for slot in random_slots(np.random.default_rng(1), document, OBJECTS, slots)]


@every_kind
def test_a_ban_applies_at_once_and_a_pin_from_the_next_slot(policy, placement):
    document = one_cache(5, policy, placement=placement)
    driver = trained(document)
    driver.request("o1")
    driver.post("controls", {"ban": ["o0"], "pin": [{"object": "logo"}]})
    assert not {"o0", "logo"} & driver.plan()["c0"].keys()
    assert driver.controller.plan().document()["banned"] == ["o0"]
    assert driver.controller.route("o0", None) == {"shares": {}, "origin": 1, "via": None}
    driver.close()
    driver.configure(document | {"caches": document["caches"] | {"a": {"capacity": 1}}})
    for plan in go_on(driver, document):
        assert (plan["c0"]["logo"], "o0" in plan["c0"]) == (1, False)
        assert_feasible({"c0": plan["c0"]}, document, {})
    assert driver.figures()["regret_bound"] is None
    assert [driver.controller.explain(name)["caches"]["c0"]["code"] for name in ("o0", "logo")] == ["banned", "pinned"]
    driver.post("controls", {"unban": ["o0"], "unpin": ["logo"]})
    last = go_on(driver, document, 100)[-1]["c0"]
    assert (last["o0"] > 0.5, last.get("logo", 0) < 0.5) == (True, True)


def test_pins_that_cannot_fit_are_refused():
    with pytest.raises(InputError, match="c0 would need 3 for its pins, and holds 2"):
        Driver(one_cache(2)).post("controls", {"pin": [{"object": name} for name in "abc"]})


@every_kind
def test_routes_avoid_a_drained_cache_at_once(policy, placement):
    driver = trained(paper_network(6, policy, placement=placement))
    driver.request("o1", location="l0")
    route = driver.controller.route("o0", "l2")
    assert "c2" in [*route["shares"], route["via"]]
    driver.post("controls", {"drain": ["c2"]})
    driver.configure(paper_network(7, policy, placement=placement))
    route = driver.controller.route("o0", "l2")
    assert "c2" not in [*route["shares"], route["via"], *driver.controller.plan().document()["routes"]["l2"]]
    driver.close()
    before = driver.figures()["utility"]
    driver.request("o0", location="l2")
    driver.close()
    assert driver.figures()["utility"] - before <= 2
    driver.post("controls", {"undrain": ["c2"]})
    assert driver.controller.plan().document()["routes"]["l2"] == ["c2", "c1"]


@every_kind
def test_a_frozen_plan_stays_while_learning_goes_on(policy, placement):
    driver = trained(one_cache(5, policy, placement=placement))
    driver.request("o0")
    frozen = driver.plan()
    driver.post("controls", {"freeze": True})
    for _ in range(100):
        driver.request("new", count=5)
        driver.close()
        assert driver.plan() == frozen
    driver.post("controls", {"freeze": False})
    assert driver.plan()["c0"]["new"] > 0.9


@every_kind
def test_fills_keep_to_their_cap_and_their_window(policy, placement):
    fills = {"per_slot": 2, "windows": ["23:00-02:00"], "cost": 0}
    document = one_cache(10, policy, placement=placement, slot={"seconds": 3600}, fills=fills)
    driver, fetched = Driver(document), []
    for slot in random_slots(np.random.default_rng(0), document, OBJECTS, 72, most_rows=8):
        driver.play(slot)
        fetched.append(driver.controller.figures(None)["prefetch_bytes"])
    by_hour = np.diff([0, *fetched]).reshape(3, 24)
    assert 0 < by_hour.max() <= 2
    assert not by_hour[:, 2:23].any()


def test_a_higher_fill_cost_means_fewer_prefetches():
    def prefetches(cost):
        driver = Driver(one_cache(5, "auto", fills={"cost": cost}))
        go_on(driver, one_cache(), 200)
        return driver.figures()["prefetches"]

    assert prefetches(0) > prefetches(0.3) > prefetches(1000)


def test_a_titles_weight_is_spread_over_its_files():
    driver = Driver(one_cache())
    driver.post("titles", {"titles": {"film": {"hd": 3, "sd": 1}, "show": ["one", "two"]}})
    driver.predict("film", "show", weight=4)
    predicted = {name: driver.controller.explain(name)["predicted"] for name in ("hd", "sd", "one", "film")}
    assert predicted == {"hd": {"default": 3}, "sd": {"default": 1}, "one": {"default": 2}, "film": {}}


def test_a_premiere_is_held_until_its_prediction_expires():
    driver = trained(one_cache(5, "auto"))
    driver.predict("premiere", ttl_slots=2)
    assert driver.controller.explain("premiere")["caches"]["c0"]["code"] == "predicted"
    driver.controller.apply(events.Close(2))
    driver.request(*OBJECTS[:6])
    driver.close()
    codes = [driver.controller.explain(name)["caches"]["c0"]["code"] for name in ("premiere", "o0", "unheard of")]
    assert codes == ["outranked", "popular", "unseen"]


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_changes_keeps_every_plan_feasible(seed):
    rng = np.random.default_rng(seed)
    document, sizes = random_network(rng)
    driver, banned, suspended = Driver(document, sizes), set(), set()
    for _ in range(40):
        name, action = str(rng.choice(list(sizes))), rng.integers(11)
        if action == 0:
            if rng.random() < 0.5:
                document = random_network(rng)[0]
            whole = rng.random() < 0.7
            document |= {"policy": {"name": str(rng.choice(["auto", "auto", "obc", "oec", "xc", "ogd"]))}}
            document |= {
                "placement": "whole" if whole else "fractional",
                "budget": {"per_slot": 9, "hard": bool(seed % 2)},
            }
            for cache in document["caches"].values():
                cache["reactive"] = [0, 0.4, "auto"][rng.integers(3) * whole]
            driver.configure(document)
            driver.post("prices", {"prices": {cache: rng.uniform() for cache in document["caches"]}})
        elif action == 1:
            driver.post("controls", {"unban" if name in banned else "ban": [name]})
            banned ^= {name}
        elif action == 2:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(driver.controller, "admit", lambda event: None)
                driver.post("controls", {"pin": [{"object": name}]} if name not in banned else {"unpin": list(sizes)})
        elif action == 3:
            driver.post("controls", {"freeze": rng.random() < 0.3, str(rng.choice(["drain", "undrain"])): ["c0"]})
        elif action == 4:
            driver.close()
            sizes[name] = float(rng.integers(1, 10))
            driver.post("objects", {"objects": [{"object": name, "size": sizes[name]}]})
        elif action == 5:
            driver.request(name, location="l0")
        elif action == 6:
            why = {} if name in suspended else {name: events.Suspension("no", bool(rng.integers(2)))}
            news = {"suspend": why, "resume": [name] * (not why), "least_reactive": rng.choice([0, 0.3, 1])}
            driver.controller.apply(events.Agent(0, Standing.LIVE, **news))
            suspended ^= {name}
        elif action == 7:
            field = str(rng.choice(["purge", "unpin", "pin"]))
            with suppress(InputError):
                driver.post("controls", {field: [{"prefix": name[: rng.integers(1, 3)]}]})
        else:
            for slot in random_slots(rng, document, sizes, 4):
                driver.play(slot)
        for cache, planned in driver.controller.plan().document()["caches"].items():
            load = sum(sizes[item] * share for item, share in planned["objects"].items()) + planned["reactive"]
            assert load <= document["caches"][cache]["capacity"] + 1e-9
            assert cache != "c0" or not suspended & planned["objects"].keys()
            assert not banned & planned["objects"].keys()
            assert document.get("placement") != "whole" or set(planned["objects"].values()) <= {1}
