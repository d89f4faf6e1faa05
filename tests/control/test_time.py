"""Timed rows, fill times, late rows, windows and the next slot's plan."""

import numpy as np
import pytest

from forecache.control.migration import snapshot
from forecache.core.planning import timeline
from forecache.errors import InputError
from scenarios import OBJECTS, Driver, one_cache, paper_network, random_slots

MIDNIGHT = 1798761600.0
HOUR = 3600


def timed(capacity=5, policy="auto", seconds=10, reactive=0, **more):
    document = one_cache(capacity, policy, slot={"seconds": seconds}, **more)
    document["caches"]["c0"]["reactive"] = reactive
    return Driver(document, time=MIDNIGHT)


def hits(driver):
    return driver.controller.figures(None)["locations"]["l0"]["hits"]


@pytest.mark.parametrize("fill_seconds", [0, 4, 25])
@pytest.mark.parametrize(("policy", "placement"), [("auto", "whole"), ("obc", "fractional"), ("xc", "whole")])
def test_hits_match_a_record_of_every_published_plan(policy, placement, fill_seconds):
    rng, driver = np.random.default_rng(fill_seconds), timed(4, policy, fill_seconds=fill_seconds, placement=placement)
    published, expected, paper = [(-np.inf, {})], [], []
    for second in range(1, 600):
        driver.wait(now := MIDNIGHT + second)
        if rng.random() < 0.3:
            driver.predict(f"o{rng.integers(12)}", weight=5, ttl_slots=int(rng.integers(1, 5)))
        if second == 200:
            driver.post("controls", {"ban": ["o1"]})
        if second == 300:
            # Another location moves all the state to new tables.
            document = driver.controller.config.document()
            driver.configure(document | {"locations": document["locations"] | {"a": {"c0": 1}}})
        if second == 400:
            driver.controller = snapshot.load(snapshot.dump(driver.controller))
        published.append((now, driver.plan()["c0"]))
        if rng.random() < 0.6:
            name, time = f"o{int(rng.zipf(1.3)) % 12}", max(now - rng.uniform(0, 40), MIDNIGHT)
            ends = [start for start, _ in published[1:]] + [np.inf]
            shares = (
                plan.get(name, 0)
                for (start, plan), end in zip(published, ends, strict=True)
                if start <= time and end > time - fill_seconds
            )
            expected.append(min(shares))
            paper.append(published[-1][1].get(name, 0))
            driver.request(name, time=time, location="l0")
    driver.wait(MIDNIGHT + 600)
    assert hits(driver) == pytest.approx(sum(expected))
    assert driver.controller.figures(None)["utility"] == pytest.approx(sum(paper))
    assert sum(expected) > 20
    assert np.less(expected, paper).any()


def test_a_row_from_before_the_first_plan_is_late_and_not_scored():
    driver = timed()
    driver.predict("a")
    driver.post("requests", {"object": ["a"] * 3, "time": [0, MIDNIGHT + 1, None], "count": [5, 1, 1]})
    assert driver.controller.figures(None)["requests"] == 7
    driver.close()
    figures = driver.controller.figures(None)
    assert [figures[name] for name in ("requests", "late_requests", "hit_ratio", "utility")] == [7, 5, 1, 7]


def test_a_row_is_late_once_the_plans_of_its_time_are_forgotten():
    driver, names = timed(20_000, "obc"), [f"o{n}" for n in range(timeline.CHANGES_KEPT // 20)]
    for slot in range(1, 30):
        driver.predict(*names[slot % 2 :: 2])
        driver.wait(MIDNIGHT + 10 * slot)
    assert driver.controller.state.timeline.change_count > timeline.CHANGES_KEPT
    driver.post("requests", {"object": ["o1", "o1"], "time": [MIDNIGHT + 11, MIDNIGHT + 285], "count": [3, 1]})
    driver.close()
    assert driver.controller.figures(None)["late_requests"] == 3


def test_the_reactive_share_serves_while_a_fill_is_awaited():
    driver = timed(4, reactive=0.5, fill_seconds=60)
    driver.request("warm", time=MIDNIGHT)
    driver.predict("warm", "cold")
    driver.wait(MIDNIGHT + 10)
    assert driver.plan()["c0"].keys() == {"warm", "cold"}
    driver.request("warm", "cold", "cold", time=MIDNIGHT + 11)
    driver.close()
    assert hits(driver) == 2


def play_source(notice, lag, fill_seconds):
    """Each slot has five new objects. The source names them `notice` slots ahead; their rows come `lag` slots late."""
    driver = timed(60, fill_seconds=fill_seconds)
    for slot in range(100):
        driver.wait(MIDNIGHT + 10 * slot)
        driver.predict(*(f"{slot + notice}/{k}" for k in range(5)), ttl_slots=max(notice, 0) + 1, source="s")
        driver.wait(MIDNIGHT + 10 * slot + 9)
        if slot >= lag:
            driver.request(*(f"{slot - lag}/{k}" for k in range(5)), time=MIDNIGHT + 10 * (slot - lag) + 5)
    figures = driver.controller.figures(None)
    return figures["hit_ratio"], figures["sources"]["s"]


@pytest.mark.parametrize(("notice", "lag", "fill_seconds"), [(-1, 1, 0), (-2, 2, 0), (0, 0, 20)])
def test_a_source_that_echoes_or_speaks_too_late_earns_no_hits_and_no_trust(notice, lag, fill_seconds):
    hit_ratio, source = play_source(notice, lag, fill_seconds)
    assert (hit_ratio, source["weight"]) == (0, pytest.approx(0, abs=0.01))
    assert source["matched"] == 0 or notice == 0


@pytest.mark.parametrize(("notice", "lag", "fill_seconds"), [(0, 0, 0), (0, 3, 0), (2, 0, 20), (2, 2, 20)])
def test_a_source_that_speaks_in_time_earns_both_however_late_the_log(notice, lag, fill_seconds):
    hit_ratio, source = play_source(notice, lag, fill_seconds)
    assert min(hit_ratio, source["weight"]) > 0.9


def test_a_window_shares_its_weight_over_its_slots():
    driver, predicted = timed(policy="obc"), []
    driver.predict("a", weight=50, **{"from": MIDNIGHT + 15, "until": "2027-01-01T01:00:40+01:00"})
    for slot in range(1, 6):
        driver.wait(MIDNIGHT + 10 * slot)
        predicted.append(driver.controller.figures(None)["sources"]["default"]["predicted"])
    assert predicted == pytest.approx([0, 10, 30, 50, 50])
    assert driver.controller.state.predictions.row_count == 0


def test_a_key_withdraws_a_window():
    driver = timed()
    driver.predict("a", key="k", **{"from": MIDNIGHT + 20, "until": MIDNIGHT + 40})
    driver.predict("b", key="k", **{"from": MIDNIGHT + 20, "until": MIDNIGHT + 40})
    driver.wait(MIDNIGHT + 20)
    assert driver.plan()["c0"] == {"b": 1}


@pytest.mark.parametrize("reactive", [0, "auto"])
@pytest.mark.parametrize("announced", [True, False])
def test_a_premiere_announced_for_the_evening_is_filled_in_the_night(reactive, announced):
    driver = timed(10, seconds=300, reactive=reactive, fill_seconds=600, fills={"windows": ["02:00-05:00"]})
    driver.post("controls", {"pin": [{"object": "logo"}]})
    rng, evening, held_at = np.random.default_rng(1), MIDNIGHT + 20 * HOUR, []
    if announced:
        driver.predict("premiere", weight=500, source="guide", **{"from": evening, "until": evening + 2 * HOUR})
    for time in range(int(MIDNIGHT), int(evening), 300):
        driver.wait(time)
        if "premiere" in driver.plan()["c0"]:
            held_at.append((time - MIDNIGHT) / HOUR)
        # Bursts, on which a plain LRU does best.
        driver.request(*(f"{time}/{n // 20 + rng.integers(9)}" for n in range(100)), time=time + 1)
    driver.wait(evening)
    before = hits(driver)
    driver.request("premiere", time=evening)
    driver.close()
    assert hits(driver) - before == announced
    if announced:
        assert (held_at[0], len(held_at)) == (2, 18 * 12)
        assert driver.controller.figures(None)["sources"]["guide"]["weight"] > 0.4


def test_a_window_is_planned_a_fill_ahead():
    driver = timed(fill_seconds=30)
    driver.predict("a", **{"from": MIDNIGHT + 105, "until": MIDNIGHT + 200})
    driver.wait(MIDNIGHT + 69)
    assert driver.plan()["c0"] == {}
    driver.wait(MIDNIGHT + 105)
    driver.request("a", time=MIDNIGHT + 105)
    driver.close()
    assert hits(driver) == 1


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"from": 5}, "until"),
        ({"from": 5, "until": 5}, "until"),
        ({"from": 5, "until": 9, "ttl_slots": 1}, "ttl_slots"),
        ({"from": "2027-01-01T20:00:00", "until": 9}, "from"),
        ({"from": 5, "until": MIDNIGHT * 1000}, "until"),
    ],
)
def test_a_bad_window_is_refused(body, field):
    with pytest.raises(InputError, match=f"^{field}:"):
        timed().predict("a", **body)


def test_a_window_needs_slots_in_seconds():
    with pytest.raises(InputError, match="needs slots in seconds"):
        Driver(one_cache()).predict("a", **{"from": 5, "until": 9})


@pytest.mark.parametrize("policy", ["auto", "obc", "xc", "ogd"])
def test_the_next_plan_is_what_a_close_would_give_and_asking_changes_nothing(policy):
    document = paper_network(policy=policy, slot={"seconds": 10})
    asked, unasked = Driver(document), Driver(document)
    for slot in random_slots(np.random.default_rng(3), document, OBJECTS, 30):
        for driver in (asked, unasked):
            driver.post("requests", {"requests": slot["requests"]})
        asked.controller.foresee()()
        for driver in (asked, unasked):
            for body in slot["predictions"]:
                driver.post("predictions", body)
        foreseen = asked.controller.foresee()().document()
        for driver in (asked, unasked):
            driver.close()
        assert foreseen == asked.controller.plan().document() == unasked.controller.plan().document()
