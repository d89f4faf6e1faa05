"""Caches with parents, in the model."""

from collections import OrderedDict

import numpy as np
import pytest

from forecache import limits
from forecache.control import events
from forecache.control.agents import Standing
from forecache.control.config import parse_deployment
from forecache.control.migration import snapshot
from forecache.control.rules.purges import Above
from forecache.control.views.observed import Observed
from forecache.control.views.spans import SPAN_SECONDS, SPANS, Spans
from forecache.control.views.trend import Trend
from forecache.errors import InputError
from scenarios import Driver

EDGES = ("e0", "e1", "e2")
TWO = {name: {"capacity": 60, "parent": "top"} for name in EDGES} | {"top": {"capacity": 150}}
THREE = TWO | {name: {"capacity": 40, "parent": "mid"} for name in EDGES[:2]}
THREE["mid"] = {"capacity": 90, "parent": "top"}
FLAT = {name: {"capacity": 60} for name in EDGES}


def document(caches, **more):
    return {"caches": caches, "objective": "bytes", "slot": {"requests": 50}} | more


def traffic(count, seed=0):
    rng, popularity = np.random.default_rng(seed), 1 / np.arange(1, 501) ** 0.9
    items, edges = rng.choice(500, count, p=popularity / popularity.sum()), rng.choice(EDGES, count)
    return [
        {"object": f"o{item}", "location": edge, "size": 1 + item % 7}
        for item, edge in zip(items.tolist(), edges.tolist(), strict=True)
    ]


def as_table(rows):
    return "\n".join(["object,location,size", *(",".join(map(str, row.values())) for row in rows)])


def lru_behind_lru(caches, rows):
    held = {name: OrderedDict() for name in caches}
    hits = parent_hits = midgress = origin = 0
    for row in rows:
        cache = row["location"]
        while cache and row["object"] not in held[cache]:
            held[cache][row["object"]] = row["size"]
            while sum(held[cache].values()) > caches[cache]["capacity"]:
                held[cache].popitem(last=False)
            cache = caches[cache].get("parent")
            midgress += row["size"] * bool(cache)
        if cache:
            held[cache].move_to_end(row["object"])
            hits, parent_hits = hits + 1, parent_hits + (cache != row["location"])
        else:
            origin += row["size"]
    asked = sum(row["size"] for row in rows)
    return {
        "hit_ratio": hits / len(rows),
        "parent_hit_ratio": parent_hits / len(rows),
        "midgress_byte_ratio": midgress / asked,
        "origin_byte_ratio": origin / asked,
    }


def play(driver, rows):
    for start in range(0, len(rows), 50):
        driver.post("requests", {"requests": rows[start : start + 50]})
    return driver.controller.figures(None)


@pytest.mark.parametrize("caches", [TWO, THREE])
def test_lru_runs_at_every_tier_and_auto_fetches_less(replay, write, caches):
    rows = traffic(6000)
    files = write("trace.csv", as_table(rows)), "--deployment", write("tiers.json", document(caches))
    results, expected = replay(*files, "--policy", "lru", "--policy", "auto"), lru_behind_lru(caches, rows)
    assert {name: results["lru"][name] for name in expected} == pytest.approx(expected)
    assert results["auto"]["lru_hit_ratio"] == pytest.approx(expected["hit_ratio"])
    assert results["auto"]["origin_byte_ratio"] < 0.9 * expected["origin_byte_ratio"]


def test_one_flag_tells_what_a_shield_would_save(replay, refusal, write):
    rows = traffic(2000)
    files = write("trace.csv", as_table(rows)), "--deployment", write("flat.json", document(FLAT))
    results = replay(*files, "--shield", 150)
    for found, caches in ((results["lru"], TWO), (results["lru"]["without_shield"], FLAT)):
        assert found["origin_byte_ratio"] == pytest.approx(lru_behind_lru(caches, rows)["origin_byte_ratio"])
    assert results["auto"]["origin_byte_ratio"] < results["auto"]["without_shield"]["origin_byte_ratio"]
    assert "--shield: caches.shield.capacity" in refusal(*files, "--shield", "large")


@pytest.mark.parametrize(
    ("parents", "more", "fault"),
    [
        ({"a": "nowhere"}, {}, "caches.a.parent: there is no cache"),
        ({"a": "a"}, {}, "caches.a.parent: leads in a circle"),
        ({"a": "b", "b": "c", "c": "b"}, {}, "caches.b.parent: leads in a circle"),
        ({"a": "b", "b": "c", "c": "d", "d": "e", "e": None}, {}, "limit of 4 tiers"),
        ({"a": "b", "b": None}, {"policy": {"name": "obc"}}, "needs the policy auto"),
    ],
)
def test_impossible_tiers_are_refused(parents, more, fault):
    with pytest.raises(InputError, match=fault):
        parse_deployment(document({name: {"capacity": 1, "parent": up} for name, up in parents.items()}, **more))


@pytest.mark.parametrize("objective", ["hits", "bytes"])
def test_tiers_survive_a_snapshot_and_forgetting(objective):
    kept, restored = (Driver(document(THREE, max_objects=200, objective=objective)) for _ in range(2))
    for seed in range(3):
        figures = [play(driver, traffic(1000, seed)) for driver in (kept, restored)]
        restored.controller = snapshot.load(snapshot.dump(restored.controller))
        assert (figures[0], kept.plan()) == (figures[1], restored.plan())
    assert figures[0]["forgotten_objects"] > 0
    assert figures[0]["parent_hit_ratio"] > 0.1


def test_a_parent_can_be_added_moved_and_removed():
    driver, between_tiers = Driver(document(FLAT)), 0
    for seed, caches in enumerate([FLAT, TWO, THREE, TWO, FLAT]):
        driver.configure(document(caches))
        figures = play(driver, traffic(1000, seed))
        assert (figures["midgress_bytes"] > between_tiers) == (caches is not FLAT)
        between_tiers = figures["midgress_bytes"]
        assert driver.plan().keys() == caches.keys()
        for cache, held in driver.plan().items():
            assert sum(1 + int(name[1:]) % 7 for name in held) <= caches[cache]["capacity"]


def test_a_parent_takes_pins_and_suspensions():
    driver = Driver(document(TWO))
    driver.post("controls", {"pin": [{"object": "pinned", "caches": ["top"]}]})
    driver.configure(document(THREE))
    play(driver, traffic(2000))
    assert [cache for cache, held in driver.plan().items() if "pinned" in held] == ["top"]
    refused = dict.fromkeys(driver.plan()["top"], events.Suspension("403", True))
    driver.controller.apply(events.Agent(driver.controller.network.caches["top"], Standing.LIVE, suspend=refused))
    play(driver, traffic(500))
    assert not refused.keys() & driver.plan()["top"].keys()


def test_an_edge_with_no_room_passes_its_requests_to_its_parent():
    driver = Driver({"caches": {"edge": {"capacity": 0, "parent": "top"}, "top": {"capacity": 9}}})
    driver.request(*"aaaa")
    driver.close()
    assert [driver.figures()[name] for name in ("hit_ratio", "parent_hit_ratio", "lru_hit_ratio")] == [0.75] * 3


def test_a_parents_own_rows_are_no_demand():
    rows = [{"object": "a", "location": "e0", "cache": "e0"}, {"object": "a", "cache": "top"}]
    checked = Driver(document(TWO)).post("requests", {"requests": [*rows, rows[1] | {"location": "e0"}]})
    assert (len(checked.event.objects), checked.accepted, checked.skipped, checked.rejected) == (1, 1, 2, 0)


def test_every_view_counts_only_what_leaves_the_last_tier():
    """The edges hold nothing but a pin, and report as much. All else comes from the parent after its first request."""
    caches = {name: {"capacity": 1, "parent": "top", "reactive": 0} for name in EDGES}
    driver, trend = Driver(document(caches | {"top": {"capacity": 1000, "reactive": 1}})), Trend()
    trend.note(driver.controller.state, 1.0)
    rows = [{"object": f"o{n % 5}", "location": EDGES[n % 3], "size": 10, "hit": False} for n in range(99)]
    play(driver, [*rows, {"object": "small", "location": "e0", "size": 1, "hit": False}])
    driver.post("controls", {"pin": [{"object": "small", "caches": ["e1"]}]})
    driver.controller.apply(events.Agent(1, Standing.LIVE, filled=(1, 1)))
    figures = play(driver, rows[:50])
    trend.note(driver.controller.state, 20.0)
    hour, asked, origin = trend.last_hour(20.0), 1491, 51
    assert figures["parent_prefetch_bytes"] == figures["prefetch_bytes"] > 0
    assert (hour.model.origin_bytes, hour.edges.origin_bytes, hour.edges.lru_origin_bytes) == pytest.approx(
        [origin] * 3
    )
    ratios = [figures["observed"][f"{side}_origin_byte_ratio"] for side in ("edge", "lru", "model")]
    assert [*ratios, figures["origin_byte_ratio"]] == pytest.approx([origin / asked] * 4)


def test_the_guard_lets_an_edge_leave_to_its_parent_what_an_lru_would_hold():
    driver = Driver(document({"e0": {"capacity": 100, "parent": "top"}, "top": {"capacity": 100, "reactive": 1}}))
    spans, judgements = Spans(), []
    driver.post("controls", {"pin": [{"object": "unasked", "caches": ["e0"]}]})
    driver.post("objects", {"objects": [{"object": "unasked", "size": 100}]})
    for span in range(SPANS + 2):
        play(driver, [{"object": f"o{n % 5}", "size": 10, "hit": False} for n in range(500)])
        sums = Observed(driver.controller.state, driver.controller.network).at("e0", ["e0"]) | {"fill_bytes": 0}
        judgements.append(spans.judge(driver.controller.config, sums, span * SPAN_SECONDS))
    assert judgements[1:] == [{"behind": None}] * (SPANS + 1)


def test_a_parent_that_never_purges_is_waited_for_only_so_long_and_its_late_purge_is_repeated():
    driver = Driver(document(TWO), time=1000.0)
    driver.post("controls", {"purge": ["a"]})
    purges, stuck = driver.controller.overrides.purges, [Above(None, 0.0, is_awaited=True)]
    assert purges.page(None, stuck, 1001) == {"purges": [], "cursor": "", "more": False}
    early = purges.page(None, stuck, 1001 + limits.PURGE_WAIT_SECONDS)
    assert early["purges"] == [{"object": "a", "time": 1000}]
    assert purges.page(early["cursor"], stuck, 5000) == early | {"purges": []}
    again = purges.page(early["cursor"], [Above(purges.cursor, 6000.0, is_awaited=True)], 6001)
    assert again == {"purges": [{"object": "a", "time": 6000}], "cursor": purges.cursor, "more": False}
