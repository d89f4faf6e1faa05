from datetime import UTC, datetime

import numpy as np
import pytest

from forecache.control import events
from forecache.core.budgets import frontier
from forecache.errors import InputError
from scenarios import Driver, one_cache, paper_network, random_slots, with_prices

OBJECTS = [f"o{n}" for n in range(40)]


def priced_slots(document, count, allowance=2):
    rng = np.random.default_rng(0)
    return with_prices(rng, random_slots(rng, document, OBJECTS, count), document, allowance)


def test_the_figures_are_those_of_the_published_plans():
    document = paper_network(8, "oec", budget={"per_slot": 2})
    driver, gaps, spend = Driver(document), [], 0
    for slot in priced_slots(document, 100):
        plan = driver.play(slot)
        cost = sum(price * sum(plan[cache].values()) for cache, price in slot["prices"]["prices"].items())
        gaps.append(cost - slot["prices"].get("budget", 2))
        spend += cost
    figures = driver.figures()
    assert [figures["spend"], figures["budget_violation"], figures["budget_excess"]] == pytest.approx(
        [spend, np.maximum(gaps, 0).sum(), max(sum(gaps), 0)]
    )
    lease = driver.controller.plan().document()["lease"]
    assert lease == pytest.approx({cache: sum(held.values()) for cache, held in driver.plan().items()})


@pytest.mark.parametrize("policy", ["oec", "ogd"])
def test_a_hard_budget_is_never_overspent_and_a_soft_one_is_kept_in_the_end(policy):
    soft, hard = (Driver(paper_network(8, policy, budget={"per_slot": 2, "hard": hard})) for hard in (False, True))
    for slot in priced_slots(paper_network(), 1500):
        soft.play(slot)
        hard.play(slot)
        assert hard.controller.figures(None)["budget_excess"] == 0
    assert soft.figures()["spend"] < 1.03 * soft.figures()["budget_allowance"]
    assert hard.figures()["utility"] > 0.9 * soft.figures()["utility"]
    assert hard.figures()["regret_bound"] is None


def test_a_price_waits_for_the_next_slot_and_survives_a_put():
    driver = Driver(one_cache())
    driver.predict("a")
    driver.request("a")
    driver.post("prices", {"prices": {"c0": 3}})
    driver.close()
    driver.configure(one_cache(6))
    driver.close()
    assert (driver.figures()["spend"], driver.figures()["budget_violation"]) == (pytest.approx(3), None)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"prices": {"c0": 1, "mars": 1}}, "no cache 'mars'"),
        ({"prices": {"c0": 1}, "budget": -1}, "budget"),
        ({"prices": {"c0": float("nan")}}, "prices.c0"),
        ({"prices": {"c0": 1}, "per": "gb_hour"}, "slots in seconds"),
    ],
)
def test_a_bad_price_list_changes_nothing(body, message):
    driver = Driver(one_cache())
    with pytest.raises(InputError, match=message):
        driver.post("prices", body)
    assert driver.figures()["caches"]["c0"]["price"] == 0


def in_money(budget, start):
    driver = Driver(one_cache("2GB", "oec"), {"film": 2e9})
    document = one_cache("2GB", "oec", slot={"seconds": 3600}, budget=budget)
    driver.controller.apply(events.Configure(document, start.replace(tzinfo=UTC).timestamp()))
    return driver


def test_a_month_accrues_by_its_own_length_and_prices_by_the_gb_hour():
    driver = in_money({"per_month": 1000}, datetime(2027, 2, 1))
    driver.post("prices", {"prices": {"c0": 0.01}, "per": "gb_hour"})
    driver.predict("film", ttl_slots=10_000)
    driver.controller.apply(events.Close((28 + 31) * 24))
    assert driver.figures()["budget_allowance"] == pytest.approx(2000)
    assert driver.figures()["spend"] == pytest.approx(59 * 24 * 2 * 0.01)


def test_what_a_day_leaves_unspent_is_gone():
    driver = in_money({"per_day": 24, "hard": True}, datetime(2027, 1, 1))
    driver.post("prices", {"prices": {"c0": 2}, "per": "gb_hour"})
    driver.controller.apply(events.Close(23))
    driver.predict("film", weight=1000, ttl_slots=2)
    assert driver.plan()["c0"] == {"film": 1}
    driver.close()
    assert driver.plan()["c0"] == {"film": pytest.approx(1 / 4)}


def test_the_price_vectors_kept_are_bounded():
    document = paper_network(8, "oec", budget={"per_slot": 1})
    driver, slots = Driver(document), frontier.MOST_ROWS + 50
    driver.request("a", "b", "c", location="l1")
    for angle in np.linspace(0, np.pi / 2, slots):
        driver.post("prices", {"prices": {"c0": float(np.sin(angle)), "c1": abs(float(np.cos(angle)))}})
        driver.close()
    figures = driver.figures()
    assert driver.controller.state.storage.frontier.length == 3 * frontier.MOST_ROWS
    assert figures["hindsight_exact"] is False
    assert np.sqrt(5) - 1e-6 <= figures["hindsight_utility"] < np.sqrt(5) + 0.05


ROUTED = {"locations": {"l0": {"c0": 2, "c1": 1}}, "caches": {"c0": {"capacity": 10}, "c1": {"capacity": 10}}}


@pytest.mark.parametrize(
    ("name", "budget", "limit"),
    [
        ("routing", {"per_slot": 1, "links": {"l0": {"c0": 1}}}, 0.2),
        ("delay", {"mean": 42, "links": {"l0": {"c0": 80, "c1": 5}}, "origin": 100}, 42),
    ],
)
def test_budgets_on_routing_are_kept_and_routes_follow_the_learner(name, budget, limit):
    def run(policy):
        rng = np.random.default_rng(0)
        driver = Driver(one_cache(policy=policy, slot={"requests": 5}, budget={name: budget}) | ROUTED)
        driver.post("requests", {"object": (rng.zipf(1.4, 30_000) % 100).tolist()})
        return driver

    free, kept = run("obc"), run("oec")
    assert free.figures()["budgets"][name]["mean"] > 1.3 * limit
    figures = kept.figures()
    assert figures["budgets"][name]["mean"] < 1.03 * limit
    assert figures["utility"] > 0.9 * figures["hindsight_utility"]
    assert "shares" not in free.controller.plan().document()

    shares, before = kept.controller.plan().document()["shares"]["l0"], figures["utility"]
    for item, routed in shares.items():
        assert kept.controller.route(item, None)["shares"] == pytest.approx(routed, abs=1e-9)
    kept.request("1")
    kept.close()
    assert kept.figures()["utility"] - before == pytest.approx(2 * shares["1"].get("c0", 0) + shares["1"].get("c1", 0))
