"""Pending predictions are indexed and gathered piecemeal. That must change nothing but the work done."""

import numpy as np
import pytest

from forecache.control import events
from forecache.control.migration import snapshot
from forecache.core.model import predictions as predictions_module
from scenarios import Driver, distance, one_cache

START = 1_800_000_000.0


def pending(driver):
    predictions = driver.controller.state.predictions
    rows = predictions.rows[: predictions.row_count]
    return rows[rows["last"] >= 0][["pair", "source", "key", "first", "last"]].tolist()


@pytest.mark.parametrize("policy", ["auto", "xc"])
def test_plans_are_those_of_gathering_every_row_anew(policy):
    rng, document = np.random.default_rng(0), one_cache(policy=policy, slot={"seconds": 10})
    quick, thorough = drivers = [Driver(document, time=START) for _ in range(2)]
    for _ in range(600):
        objects, dice, now = [f"o{n}" for n in rng.integers(40, size=3)], rng.random(), quick.now
        body = {"source": f"s{rng.integers(3)}"} | ({"key": f"k{rng.integers(6)}"} if rng.random() < 0.8 else {})
        ahead = now + rng.uniform(0, 100)
        body |= {"from": ahead, "until": ahead + 30} if rng.random() < 0.5 else {"ttl_slots": int(rng.integers(1, 5))}
        thorough.controller.state.predictions.compact()
        for driver in drivers:
            if dice < 0.8:
                driver.predict(*objects, **body)
            elif dice < 0.86:
                driver.request(*objects)
            elif dice < 0.88:
                driver.controller = snapshot.load(snapshot.dump(driver.controller))
            else:
                driver.wait(now + 7)
        assert pending(quick) == pending(thorough)
        assert quick.controller.plan().version == thorough.controller.plan().version
    assert quick.controller.figures(None) == thorough.controller.figures(None)


@pytest.mark.parametrize("policy", ["auto", "xc"])
def test_a_deferred_draft_ends_in_the_plan_of_drafting_after_every_call(policy, monkeypatch):
    monkeypatch.setattr(predictions_module, "MANY_ROWS", 100)
    rng, document = np.random.default_rng(2), one_cache(policy=policy, slot={"manual": True}, max_objects=1000)
    lazy, eager = drivers = [Driver(document, may_defer=may_defer) for may_defer in (True, False)]
    for driver in drivers:
        driver.predict(*(f"o{n % 40}" for n in range(300)), weight=0.01, ttl_slots=1000)
    deferred = 0
    for _ in range(500):
        objects, dice, key = [f"o{n}" for n in rng.integers(60, size=3)], rng.random(), f"k{rng.integers(6)}"
        for driver in drivers:
            if dice < 0.7:
                driver.predict(*objects, key=key, ttl_slots=2)
            elif dice < 0.75:
                driver.controller = snapshot.load(snapshot.dump(driver.controller))
            elif dice < 0.8:
                driver.post("controls", {"ban": objects[:1], "unban": list({*objects[1:]} - {objects[0]})})
            elif dice < 0.83:
                driver.configure(document | {"max_objects": 1000 + int(key[1:])})
            elif dice < 0.9:
                driver.controller.apply(events.Draft())
            else:
                driver.request(*objects)
                driver.close()
        deferred += lazy.controller.draft_is_deferred
        assert lazy.controller.draft_is_deferred or distance(lazy.plan(), eager.plan()) < 1e-9
    assert deferred > 100
    for figure in ("hit_ratio", "prefetches"):
        assert lazy.controller.figures(None)[figure] == pytest.approx(eager.controller.figures(None)[figure])


def test_a_draft_is_deferred_only_among_many_rows_and_only_for_a_few(monkeypatch):
    monkeypatch.setattr(predictions_module, "MANY_ROWS", 100)
    driver, deferred = Driver(one_cache(slot={"manual": True}), may_defer=True), []
    for count in (99, 1, 60, 4, 5, 1):
        driver.predict(*map(str, range(count)))
        deferred.append(driver.controller.draft_is_deferred)
    assert deferred == [False, False, False, True, True, False]


def test_a_key_replaces_its_own_rows_and_no_others():
    rng, driver, expected = np.random.default_rng(1), Driver(one_cache(slot={"manual": True})), {}
    for number in range(1, 400):
        source, key = f"s{rng.integers(2)}", f"k{rng.integers(50)}"
        driver.predict("a", "b", weight=number, source=source, key=key, ttl_slots=1000)
        expected[source, key] = number
        if number % 30 == 0:
            driver.request("a")
        if number % 40 == 0:
            driver.close()
    driver.close()
    predictions = driver.controller.state.predictions
    assert sorted(predictions.rows["weight"][: predictions.row_count]) == sorted(2 * list(expected.values()))


def test_a_call_does_not_read_the_rows_that_wait_for_later_slots():
    driver = Driver(one_cache(slot={"seconds": 10}), time=START)
    driver.predict(*map(str, range(100)), **{"from": START + 3600, "until": START + 7200})
    driver.predict("a", key="viewer")
    # Whatever read these rows now would withdraw them, or drop them as expired.
    rows = driver.controller.state.predictions.rows
    rows["key"][:100], rows["end"][:100] = rows["key"][100], 1.0
    driver.predict("b", key="viewer")
    assert len(pending(driver)) == 101
