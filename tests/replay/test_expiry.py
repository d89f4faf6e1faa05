"""Lifetimes in every simulated cache, and what `auto` makes of them. All traffic is simulated."""

import json
import random
from collections import OrderedDict

import pytest

from forecache.control.migration import snapshot
from scenarios import Driver, one_cache


def site(seed, requests=4000, rate=50, lifetimes=(0, 2, 5, 20, None)):
    draw, time = random.Random(seed), 0.0
    weights = [rank**-0.9 for rank in range(1, 301)]
    for item in draw.choices(range(300), weights, k=requests):
        yield round(time, 2), f"o{item}", 100 + item * 37 % 900, lifetimes[item % len(lifetimes)]
        time += draw.expovariate(rate)


def table(rows):
    lines = (f"{time},{name},{size},{'' if ttl is None else ttl}\n" for time, name, size, ttl in rows)
    return "time,object,size,ttl\n" + "".join(lines)


def independent_lru(rows, capacity):
    held, hits, expired = OrderedDict(), 0, 0
    for time, name, size, ttl in rows:
        if ttl == 0:
            continue
        fetched, _ = held.pop(name, (None, size))
        is_fresh = fetched is not None and (ttl is None or time < fetched + ttl)
        hits, expired = hits + is_fresh, expired + (fetched is not None and not is_fresh)
        held[name] = fetched if is_fresh else time, size
        while sum(size for _, size in held.values()) > capacity:
            held.popitem(last=False)
    return hits / len(rows), expired


@pytest.mark.parametrize("slot", ["1", "100", "2s"])
def test_the_lru_and_the_shadow_lru_match_an_independent_one(write, replay, slot):
    rows = list(site(int(slot[0])))
    policies = (f"--policy={name}" for name in ("lru", "auto", "sieve"))
    found = replay(write("t.csv", table(rows)), "--capacity", "30kB", "--slot", slot, *policies)
    hit_ratio, expired = independent_lru(rows, 30_000)
    assert (found["lru"]["hit_ratio"], found["lru"]["expired"]) == (pytest.approx(hit_ratio), expired)
    assert found["auto"]["lru_hit_ratio"] == pytest.approx(hit_ratio)
    endless, _ = independent_lru(rows, 1e9)
    assert hit_ratio < found["sieve"]["hit_ratio"] < endless
    assert found["auto"]["prefetches"] or found["auto"]["hit_ratio"] <= endless


def test_auto_renews_what_pays_within_its_budget_and_never_holds_what_may_not_be_stored(write, replay, tmp_path):
    trace, plans = write("t.csv", table(site(0, 8000))), tmp_path / "plans"
    flags = "--capacity", "1MB", "--slot", "1s", "--fill-seconds", 0.2
    lru, auto = replay(trace, *flags, "--policy", "lru")["lru"], replay(trace, *flags, "--plans", plans)["auto"]
    assert auto["hit_ratio"] > lru["hit_ratio"] + 0.03
    assert lru["origin_ratio"] < auto["origin_ratio"] < 1.5 * lru["origin_ratio"]
    planned = {name for line in plans.read_text().splitlines() for name in json.loads(line)["caches"]["cache"]["set"]}
    assert not {name for name in planned if int(name[1:]) % 5 == 0}
    saving = replay(trace, *flags, "--objective", "bytes")["auto"]
    assert saving["origin_byte_ratio"] == pytest.approx(lru["origin_byte_ratio"], rel=0.01)


def test_the_latest_ttl_wins_and_a_revalidation_costs_no_body():
    driver = Driver(one_cache(1000, "auto"))

    def ask(time, **more):
        driver.post("requests", {"requests": [{"object": "a", "size": 10, "time": time} | more]})
        driver.close()
        return [driver.figures()[name] for name in ("hit_ratio", "expired", "revalidated", "origin_byte_ratio")]

    ask(0)
    driver.post("objects", {"objects": [{"object": "a", "ttl": 10}]})
    assert ask(9.9) == [1 / 2, 0, 0, 1 / 2]
    assert ask(10) == [1 / 3, 1, 0, 2 / 3]
    assert ask(16, ttl=5, revalidated=True) == [1 / 4, 2, 1, 2 / 4]
    assert ask(17, ttl=0)[0] == 1 / 5
    assert "a" not in driver.plan()["c0"]


def renewing():
    """A driver in the middle of a slot whose plan renews `a` and `b`."""
    driver = Driver(one_cache(10, "auto", slot={"seconds": 1}), time=1000.0)
    for second in range(1001, 1020):
        driver.wait(second)
        driver.request(*"ab" * 10, ttl=2)
    assert renewed(driver.controller) == {"a": 2, "b": 2}
    return driver


def renewed(controller):
    return controller.plan().document()["caches"]["c0"].get("renew", {})


@pytest.mark.parametrize(("ttl", "later"), [(0, {"b": 2}), (3, {"a": 3, "b": 2})])
def test_a_new_lifetime_changes_the_renewals_from_the_next_slot_even_after_a_restart(ttl, later):
    driver = renewing()
    driver.request("a", ttl=ttl)
    assert snapshot.load(snapshot.dump(driver.controller)).plan().document() == driver.controller.plan().document()
    driver.wait(1020)
    assert renewed(driver.controller) == later


def test_a_ban_ends_a_renewal_at_once():
    driver = renewing()
    driver.post("controls", {"ban": ["a"]})
    assert renewed(driver.controller) == {"b": 2}


def test_what_one_edge_finds_unstorable_leaves_every_caches_next_plan():
    """To the shield, all that both edges hold is worthless."""
    caches = {name: {"capacity": 500, "reactive": 0, "parent": "shield"} for name in ("ams", "fra")}
    document = {"caches": caches | {"shield": {"capacity": 500, "reactive": 0}}, "slot": {"manual": True}}
    driver, names = Driver(document), [f"o{n}" for n in range(400)]
    for _ in range(8):
        for location in caches:
            driver.request(*names, location=location)
        driver.close()
    assert all("o7" in held for held in driver.plan().values())
    driver.request("o1", "o2", location="fra")
    driver.request("o7", location="ams", ttl=0)
    driver.close()
    assert [sorted(set(names) - held.keys()) for held in driver.plan().values()] == [["o7"]] * 3
