"""`auto` on generated traffic whose popularity moves, and the scoring of whole plans."""

import json
from collections import OrderedDict

import numpy as np
import pytest

from scenarios import Driver, one_cache, paper_network

BASELINES = ["lru", "lfu", "arc", "s3fifo", "sieve"]
AGAINST_BASELINES = [flag for name in ["auto", *BASELINES] for flag in ("--policy", name)]


def moving_traffic(requests=20_000, seed=0):
    """Lasting favourites, passing hits, quick repeats, and objects asked for once."""
    rng, objects = np.random.default_rng(seed), []
    for row, kind in enumerate(rng.choice(4, requests, p=[0.3, 0.3, 0.1, 0.3]).tolist()):
        if kind == 2 and row > 20:
            objects.append(objects[-rng.integers(1, 20)])
        else:
            objects.append([rng.zipf(1.2) % 5000, 10_000 + row // 50 - rng.geometric(0.03), 0, 100_000 + row][kind])
    return [int(item) for item in objects]


def young_traffic():
    rng = np.random.default_rng(0)
    objects = np.repeat(np.arange(1500), np.ceil(rng.lognormal(2, 1.8, 1500)).astype(int))
    times = rng.random(1500)[objects] + 0.03 * rng.lognormal(0, 0.7, 1500)[objects] * rng.pareto(3, len(objects))
    return objects[np.argsort(times)][: np.count_nonzero(times < 1)]


@pytest.fixture
def table(write):
    def write_table(name, **columns):
        rows = zip(*columns.values(), strict=True)
        return write(name, "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]))

    return write_table


@pytest.mark.parametrize("slot", [1, 100])
def test_it_is_the_default_and_far_ahead_of_lru_with_few_prefetches(replay, table, slot):
    trace = table("t.csv", object=moving_traffic())
    results = replay(trace, "--capacity", 100, "--slot", slot, *AGAINST_BASELINES)
    assert replay(trace, "--capacity", 100, "--slot", slot) == {"auto": results["auto"]}
    assert results["auto"]["hit_ratio"] > results["lru"]["hit_ratio"] + 0.05
    # S3-FIFO is hard to beat on this traffic: see docs/benchmarks.md.
    assert results["auto"]["hit_ratio"] > max(results[name]["hit_ratio"] for name in BASELINES) - 0.01
    assert results["auto"]["prefetches"] < 0.03 * 20_000
    assert results["auto"]["lru_hit_ratio"] == results["lru"]["hit_ratio"]


@pytest.fixture
def sized(replay, table, write):
    """Plays traffic with sizes through a deployment, in slots of 20."""
    objects = moving_traffic(10_000)
    trace = table("t.csv", object=objects, size=[1 + item % 9 for item in objects])

    def play(*flags, cache=(), **settings):
        document = {"caches": {"c": {"capacity": 1500, **dict(cache)}}} | settings
        return replay(trace, "--deployment", write("d.json", document), "--slot", 20, *flags)["auto"]

    return play


@pytest.mark.parametrize(("objective", "most_fills"), [("hits", 10), ("bytes", 0)])
@pytest.mark.parametrize("reactive", ["auto", 0.3])
def test_a_cache_with_a_reactive_share_plans_what_it_has_at_hand(sized, objective, most_fills, reactive):
    figures = sized(objective=objective, cache={"reactive": reactive})
    assert figures["prefetches"] <= most_fills
    assert figures["hit_ratio"] > figures["lru_hit_ratio"] + 0.01
    assert figures["origin_byte_ratio"] < 1 - figures["lru_byte_hit_ratio"]


@pytest.mark.parametrize("settings", [{"cache": {"reactive": 0}}, {"placement": "fractional"}])
def test_a_cache_with_no_reactive_share_still_fills(sized, write, settings):
    figures = sized("--plans", write("plans", ""), objective="bytes", **settings)
    assert (figures["prefetches"] > 100, figures["hit_ratio"] > 0.3) == (True, True)


@pytest.mark.parametrize("objective", ["hits", "bytes"])
def test_empty_room_is_filled_where_no_lru_would(replay, table, write, objective):
    trace = table("t.csv", object=np.random.default_rng(0).integers(2000, size=20_000))
    document = {"caches": {"c": {"capacity": 2000, "reactive": 0}}, "objective": objective}
    figures = replay(trace, "--deployment", write("d.json", document), "--slot", 100)["auto"]
    # An LRU misses once for each object. Under bytes, it takes a second miss to show that a fill will pay.
    assert figures["hit_ratio"] > (0.87 if objective == "hits" else 0.77)


def test_under_bytes_empty_room_is_not_filled_with_what_never_returns(replay, table, write):
    document = {"caches": {"c": {"capacity": 20_000, "reactive": 0}}, "objective": "bytes"}
    figures = replay(table("t.csv", object=range(10_000)), "--deployment", write("d.json", document), "--slot", 100)
    assert figures["auto"]["origin_byte_ratio"] < 1.03


def test_what_is_predicted_is_filled_under_bytes_too(sized):
    assert sized("--follow", 0.7, objective="bytes")["hit_ratio"] > 0.7


def test_an_object_too_large_for_a_fixed_share_is_filled(replay, table, write):
    trace = table("t.csv", object=["film", "page"] * 200, size=[50, 1] * 200)
    document = {"caches": {"c": {"capacity": 100, "reactive": 0.2}}, "objective": "bytes"}
    figures = replay(trace, "--deployment", write("d.json", document), "--slot", 10)["auto"]
    assert (figures["prefetches"], figures["byte_hit_ratio"] > 0.95) == (1, True)


def test_a_cache_that_is_nobodys_first_choice_is_filled(replay, table, write):
    caches, links = {"near": {"capacity": 20}, "far": {"capacity": 200}}, {"l": {"near": 1, "far": 0.9}}
    trace = table("t.csv", object=np.random.default_rng(0).integers(200, size=5000))
    document = {"caches": caches, "locations": links, "objective": "bytes"}
    assert replay(trace, "--deployment", write("d.json", document), "--slot", 20)["auto"]["hit_ratio"] > 0.7


@pytest.mark.parametrize("least", [0, 0.4])
def test_no_shadow_tries_a_share_that_the_agent_cannot_hold(least):
    driver, rng = Driver(one_cache(50, "auto")), np.random.default_rng(0)
    driver.controller.state.controls.caches["least_reactive"][0] = least
    shares = []
    for _ in range(300):
        driver.request(*map(str, rng.zipf(1.1, 3) % 500))
        driver.close()
        shares.append(driver.controller.plan().document()["caches"]["c0"]["reactive"] / 50)
    shadows = driver.controller.state.shadows.caches["room"][0, 1:] / 50
    assert (min(shares) >= 0.4, min(shadows) >= 0.4) == (least > 0, least > 0)


def test_it_falls_back_on_lru_where_a_plan_cannot_keep_up(replay, table):
    rng = np.random.default_rng(0)
    trace = table("t.csv", object=np.arange(20_000) // 3 + rng.integers(30, size=20_000))
    figures = replay(trace, "--capacity", 50, "--slot", 200)["auto"]
    assert figures["hit_ratio"] > figures["lru_hit_ratio"] - 0.01


@pytest.mark.parametrize("objective", ["hits", "bytes"])
def test_it_keeps_level_with_lru_where_popularity_is_young_and_misses_are_rare(replay, table, objective):
    trace = table("t.csv", object=young_traffic())
    figures = replay(trace, "--capacity", 150, "--slot", 100, "--objective", objective)["auto"]
    assert figures["lru_hit_ratio"] > 0.9
    assert 1 - figures["hit_ratio"] < 1.01 * (1 - figures["lru_hit_ratio"])


def test_under_bytes_it_fetches_favourites_that_a_slot_would_flush_from_its_lru(replay, table):
    flags = "--capacity", 15, "--slot", 100, "--objective", "bytes", "--policy", "auto", "--policy", "arc"
    figures = replay(table("t.csv", object=young_traffic()), *flags)
    assert figures["auto"]["prefetches"] > 0
    assert figures["auto"]["origin_byte_ratio"] < figures["arc"]["origin_byte_ratio"]


@pytest.fixture
def unlimited(write):
    return "--deployment", write("d.json", {"caches": {"c": {"capacity": 100}}, "fills": {"max_origin": None}})


@pytest.mark.parametrize("rho", [0, 0.2, 0.7])
def test_a_source_gives_what_it_knows_and_costs_little(replay, table, unlimited, rho):
    trace = table("t.csv", object=moving_traffic())
    alone, helped = (replay(trace, *unlimited, *flags)["auto"] for flags in ((), ("--follow", rho)))
    assert helped["hit_ratio"] == pytest.approx(rho + (1 - rho) * alone["hit_ratio"], abs=0.01 if rho else 0.005)
    assert helped["sources"]["simulated"]["weight"] == pytest.approx(rho, abs=0.1)
    assert rho or helped["prefetches"] - alone["prefetches"] < 0.02 * 20_000


def test_a_source_that_turns_useless_is_dropped_whatever_its_scale(replay, table, unlimited):
    objects, rng = moving_traffic(), np.random.default_rng(1)
    guesses = np.where(
        (np.arange(20_000) < 10_000) & (rng.random(20_000) < 0.7), objects, rng.choice(np.unique(objects), 20_000)
    )
    trace = table("t.csv", object=objects)

    def late_part(*flags):
        early, late = (replay(trace, *unlimited, "--limit", limit, *flags)["auto"] for limit in (12_000, 20_000))
        return np.array([late[name] - early[name] for name in ("utility", "prefetches")]) / 8000

    plain, scaled = (
        late_part("--predictions", table("p.csv", row=range(1, 20_001), object=guesses, weight=[weight] * 20_000))
        for weight in (1, 2**20)
    )
    hits, prefetches = plain - late_part()
    assert (hits > -0.005, prefetches < 0.02) == (True, True)
    assert scaled == pytest.approx(plain)


@pytest.mark.parametrize("policy", ["auto", "obc", "oec", "xc", "ogd"])
@pytest.mark.parametrize("slot", [1, 50])
def test_no_plan_depends_on_a_later_request(replay, table, write, policy, slot):
    def plans(objects):
        path = write("plans", "")
        trace = table("t.csv", object=objects, size=[1 + item % 9 for item in objects])
        replay(trace, "--capacity", "150B", "--policy", policy, "--slot", slot, "--plans", path)
        return path.read_text().splitlines()

    shared = moving_traffic(1000)
    one, other = (plans(shared + moving_traffic(300, seed)) for seed in (1, 2))
    assert one[: 1000 // slot + 1] == other[: 1000 // slot + 1]
    assert one != other


@pytest.mark.parametrize(("policy", "reactive"), [("auto", "auto"), ("auto", 0.3), ("obc", 0.2), ("xc", "auto")])
def test_the_figures_follow_from_the_plans(replay, table, write, policy, reactive):
    """Scores the written plans again, from the rules alone."""
    objects = moving_traffic(4000)
    sizes, places = [1 + item % 9 for item in objects], np.random.default_rng(0).integers(4, size=4000)
    document = paper_network(policy=policy, placement="whole", slot={"requests": 20})
    document["caches"] = {name: {"capacity": 200, "reactive": reactive} for name in document["caches"]}
    trace, path = table("t.csv", object=objects, size=sizes, location=[f"l{i}" for i in places]), write("plans", "")
    figures = replay(trace, "--deployment", write("d.json", document), "--plans", path, "--follow", 0.3)[policy]

    size = {str(item): footprint for item, footprint in zip(objects, sizes, strict=True)}
    held, lru = {name: set() for name in document["caches"]}, {name: OrderedDict() for name in document["caches"]}
    room, last, utility, prefetches = {}, {}, 0, 0

    def evict(cache):
        while sum(size[name] for name in lru[cache]) > room[cache]:
            lru[cache].popitem(last=False)

    for slot, line in enumerate(path.read_text().splitlines()):
        for cache, change in json.loads(line)["caches"].items():
            assert set(change["set"].values()) <= {1}
            prefetches += sum(not lru[cache].pop(name, False) and name != last.get(cache) for name in change["set"])
            held[cache], room[cache] = held[cache] - set(change["drop"]) | set(change["set"]), change["reactive"]
            assert sum(size[name] for name in held[cache]) + room[cache] <= 200 + 1e-9
            evict(cache)
        for item, place in zip(map(str, objects[slot * 20 :][:20]), places[slot * 20 :], strict=False):
            links = document["locations"][f"l{place}"]
            order = sorted(links, key=links.get, reverse=True)
            cache = next((c for c in order if item in held[c]), next((c for c in order if room[c]), order[0]))
            utility += links[cache] * (item in held[cache] or item in lru[cache])
            if item not in held[cache] and size[item] <= room[cache]:
                lru[cache][item] = True
                lru[cache].move_to_end(item)
                evict(cache)
            last[cache] = item
    assert (figures["utility"], figures["prefetches"], figures["regret_bound"]) == (utility, prefetches, None)


def test_equal_caches_share_the_load(replay, table, write):
    trace = table("t.csv", object=moving_traffic())
    document = {"caches": {name: {"capacity": 50} for name in "abcd"}, "locations": {"l": dict.fromkeys("abcd", 1)}}
    spread = replay(trace, "--deployment", write("d.json", document), "--slot", 10)["auto"]
    assert spread["hit_ratio"] > replay(trace, "--capacity", 200, "--slot", 10)["auto"]["hit_ratio"] - 0.015


@pytest.mark.parametrize("hard", [False, True])
def test_it_keeps_a_budget_and_spends_it_where_it_earns(replay, table, write, hard):
    places = [f"l{i}" for i in np.random.default_rng(0).integers(4, size=20_000)]
    document = paper_network(100, "auto", slot={"requests": 10}, budget={"per_slot": 40, "hard": hard})
    figures = replay(
        table("t.csv", object=moving_traffic(), location=places),
        *("--deployment", write("d.json", document)),
        *("--prices", table("p.csv", slot=[1] * 3, cache=["c0", "c1", "c2"], price=[1] * 3)),
    )["auto"]
    assert 0.95 < figures["spend"] / figures["budget_allowance"] <= (1 if hard else 1.01)
    assert figures["caches"]["c2"]["spend"] > 0.8 * figures["spend"]
    assert figures["utility"] > figures["hindsight_utility"]


def test_rounding_loses_little_and_churns_no_more_than_the_fractional_plan(replay, table, write):
    trace = table("t.csv", object=np.random.default_rng(0).zipf(1.1, 10_000) % 2000)

    def run(placement):
        document = {"caches": {"c": {"capacity": 100}}, "policy": {"name": "obc"}, "placement": placement}
        return replay(trace, "--deployment", write("d.json", document), "--slot", 10, "--plans", write("plans", ""))[
            "obc"
        ]

    whole, fractional = run("whole"), run("fractional")
    assert whole["hit_ratio"] > fractional["hit_ratio"] - 0.01
    assert whole["prefetches"] < fractional["prefetches"]


def test_it_judges_an_object_at_first_sight_by_its_folder(replay, table):
    """Each object is asked for once, and those of one folder once more, later than an LRU of this size keeps them."""
    rows = [(row, f"/{'kept' if row % 5 == 0 else 'junk'}/{row:x}z") for row in range(15_000)]
    rows += [(row + 300.5, name) for row, name in rows if name.startswith("/kept")]
    names = [name for _, name in sorted(rows)]
    told, blind = (
        replay(table("t.csv", object=objects), "--capacity", 100, "--slot", 10)["auto"]
        for objects in (names, [name.replace("/", "-") for name in names])
    )
    assert told["lru_hit_ratio"] < 0.01
    assert told["hit_ratio"] > max(0.12, 2 * blind["hit_ratio"])


def test_a_large_cache_is_ahead_of_lru_and_survives_a_sudden_cut():
    driver, rng = Driver(one_cache(8000, "auto", slot={"requests": 50})), np.random.default_rng(0)
    popularity = np.arange(1, 100_001) ** -0.8
    driver.request(*map(str, rng.choice(100_000, 120_000, p=popularity / popularity.sum())))
    figures = driver.controller.figures(None)
    assert driver.controller.state.auto.caches["halvings"][0] > 0
    assert figures["hit_ratio"] > figures["lru_hit_ratio"] + 0.02
    driver.controller.state.controls.caches["least_reactive"][0] = 0.99
    for _ in range(3):
        driver.close()
        assert len(driver.plan()["c0"]) <= 80
