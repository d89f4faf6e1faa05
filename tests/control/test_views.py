import numpy as np
import pytest

from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.migration import snapshot
from forecache.control.views.contents import Question, list_contents
from forecache.control.views.dry_run import rehearse
from forecache.control.views.paging import Page
from forecache.control.views.trend import Trend
from scenarios import Driver, one_cache, paper_network, trained


def held(driver, cache):
    listed = list_contents(driver.controller, Question(cache, Page(0, 1000)))()["contents"]
    return {row["object"]: row["bytes"] for row in listed}


def lru_of(capacity):
    return one_cache(policy="auto", caches={"c0": {"capacity": capacity, "reactive": 1}})


@pytest.mark.parametrize("mid_slot", [False, True])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (one_cache(8), one_cache(2)),
        (one_cache(8, "auto"), one_cache(3, "auto")),
        (lru_of(8), lru_of(3)),
        (paper_network(policy="auto"), one_cache(2, "auto")),
    ],
)
def test_a_dry_run_changes_nothing_and_names_what_the_change_then_evicts(before, after, mid_slot):
    driver = trained(before)
    driver.post("controls", {"pin": [{"object": "logo", "caches": ["c0"]}], "ban": [{"prefix": "o9"}]})
    if mid_slot:
        driver.request("o1", location="l0")
    stored, had = list(snapshot.dump(driver.controller)), {cache: held(driver, cache) for cache in before["caches"]}
    found = rehearse(driver.controller, events.Configure(parse_deployment(after).document()))()
    assert list(snapshot.dump(driver.controller)) == stored
    driver.configure(after)
    assert found["evicted"]
    for cache, sizes in had.items():
        kept = held(driver, cache) if cache in after["caches"] else {}
        lost = sum(max(size - kept.get(name, 0), 0) for name, size in sizes.items())
        assert found["evicted"].get(cache, {"bytes": 0})["bytes"] == pytest.approx(lost)
    assert sum(held(driver, "c0").values()) <= after["caches"]["c0"]["capacity"] + 1e-6
    assert found["restarts"][0]["what"] == "regret"


def test_a_smaller_reactive_share_shows_the_most_recent_objects_before_the_slot_begins():
    driver = Driver(lru_of(4))
    driver.request(*"abcdb")
    driver.close()
    driver.configure(lru_of(2))
    assert held(driver, "c0").keys() == {"b", "d"}


def test_requests_stay_counts_when_the_objective_is_bytes():
    driver = Driver(lru_of(100) | {"objective": "bytes"})
    driver.request("a", size=7, count=3)
    driver.close()
    assert list_contents(driver.controller, Question(None, Page(0, 1)))()["requests"] == 3


def test_the_trend_keeps_an_hour_in_steps_whose_sums_are_the_figures():
    driver, trend = Driver(lru_of(4)), Trend()
    trend.note(driver.controller.state, 1000.0)
    for now in np.arange(1001.0, 5000, 5):
        driver.request("a", size=2)
        driver.close()
        trend.note(driver.controller.state, now)
        if now == 1996:
            points = trend.describe(now, 0)["points"]
            assert [sum(point[name] for point in points) for name in ("hits", "origin_bytes")] == [199, 2]
    points = trend.describe(5000.0, 0)["points"]
    assert (len(points), {(point["requests"], point["seconds"]) for point in points}) == (360, {(2, 10)})
    assert len(trend.describe(5000.0, points[-3]["time"])["points"]) == 2
    assert trend.describe(9000.0, 0)["points"] == []
