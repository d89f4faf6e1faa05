"""Pins, bans and purges by id, prefix and title."""

import numpy as np
import pytest

from forecache import limits
from forecache.control import events
from forecache.control.migration import snapshot
from forecache.errors import BusyError, InputError
from scenarios import Driver, one_cache, paper_network, trained

SLICED = {"log_ids": {"slice": 1024}}


def lru(capacity=10):
    return one_cache(policy="auto") | {"caches": {"c0": {"capacity": capacity, "reactive": 1}}}


def restarted(driver):
    driver.controller = snapshot.load(snapshot.dump(driver.controller))
    return driver


def hits_of(driver, *names):
    """Of the model, and of the shadow LRU."""
    before = driver.controller.figures(None)["locations"]["l0"]
    driver.request(*names)
    driver.close()
    after = driver.controller.figures(None)["locations"]["l0"]
    return after["hits"] - before["hits"], after["lru_hits"] - before["lru_hits"]


def purges(driver, after=None):
    """All pages, and the cursor after them."""
    found, page = [], {"cursor": after, "more": True}
    while page["more"]:
        page = driver.controller.overrides.purges.page(page["cursor"])
        found += page["purges"]
    return found, page["cursor"]


@pytest.mark.parametrize("target", ["/v/a", {"object": "/v/a"}, {"prefix": "/v/"}, {"title": "film"}, "film"])
def test_a_purge_empties_both_lrus_of_a_file_and_its_slices_and_of_nothing_else(target):
    driver, covered, others = Driver(lru()), ["/v/a", "/v/a#slice=0", "/v/a#slice=12"], ["/v", "/w/a"]
    driver.post("titles", {"titles": {"film": ["/v/a"]}})
    driver.request(*covered, *others)
    driver.close()
    driver.post("controls", {"purge": [target]})
    assert (hits_of(driver, *covered), hits_of(driver, *others), hits_of(driver, *covered)) == ((0, 0), (2, 2), (3, 3))


@pytest.mark.parametrize("policy", ["auto", "obc"])
def test_a_purged_object_stays_planned_and_counts_as_fetched_again(policy):
    drivers = [trained(one_cache(5, policy)) for _ in range(2)]
    for driver in drivers:
        driver.request("o0")
    plan = drivers[0].controller.plan()
    drivers[0].post("controls", {"purge": ["o0"]})
    assert drivers[0].plan() == drivers[1].plan()
    assert drivers[0].controller.plan().version != plan.version
    for driver in drivers:
        driver.close()
    assert drivers[0].figures()["prefetches"] - drivers[1].figures()["prefetches"] == pytest.approx(1)


def test_a_ban_that_is_lifted_at_once_is_still_purged():
    driver = Driver(lru(), time=1000.0)
    assert not {"purged", "banned_prefixes"} & driver.controller.plan().document().keys()
    for field in ("ban", "unban"):
        driver.post("controls", {field: ["/a", {"prefix": "/b/"}]})
    found, cursor = purges(restarted(driver))
    assert found == [{"object": "/a", "time": 1000}, {"prefix": "/b/", "time": 1000}]
    plan = driver.controller.plan().document()
    assert (plan["banned"], "banned_prefixes" in plan, plan["purged"]) == ([], False, cursor)
    assert purges(driver, cursor) == ([], cursor)


def test_a_cursor_of_another_history_gives_every_purge():
    one, other = Driver(lru()), Driver(lru())
    one.post("controls", {"purge": ["/a"]})
    other.post("controls", {"purge": ["/b", "/a"]})
    assert len(purges(other, purges(one)[1])[0]) == 2


@pytest.mark.parametrize("seed", range(5))
def test_no_purge_is_lost_to_an_edge_however_far_behind(monkeypatch, seed):
    for name, value in {"PURGES_KEPT": 20, "MERGED_PURGES": 4, "PURGES_PER_PAGE": 3}.items():
        monkeypatch.setattr(limits, name, value)
    rng, driver, cursor, owed = np.random.default_rng(seed), Driver(lru()), None, {}
    for driver.now in range(1, 300):
        name = f"/{rng.integers(3)}/{rng.integers(1000)}"
        driver.post("controls", {"purge": [name]})
        owed[name] = driver.now
        assert len(driver.controller.overrides.purges.kept) <= 20
        while rng.random() < 0.1 or driver.now == 299:
            page = driver.controller.overrides.purges.page(cursor)
            cursor = page["cursor"]
            for purge in page["purges"]:
                assert purge.get("prefix") not in ("", "/")
                for name in [name for name, time in owed.items() if time <= purge["time"]]:
                    if name == purge.get("object") or name.startswith(purge.get("prefix", "never")):
                        del owed[name]
            if not page["more"]:
                assert not owed
                break


@pytest.mark.parametrize("policy", ["auto", "obc"])
def test_bans_cover_what_is_first_seen_later_even_after_it_is_forgotten(policy):
    driver = Driver(one_cache(5, policy, max_objects=100))
    driver.post("titles", {"titles": {"film": ["/f/1"]}})
    driver.post("controls", {"ban": [{"prefix": "/x/"}, "film", "/big"]})
    driver.post("titles", {"titles": {"film": ["/f/1", "/f/2"]}})
    assert purges(driver)[0][-1] == {"object": "/f/2", "time": 0}
    assert driver.controller.route("/x/unseen", None)["via"] is None
    assert driver.controller.explain("/x/unseen")["caches"]["c0"]["code"] == "banned"
    covered = ["/x/1", "/f/1", "/f/2#slice=1", "/big#slice=0"]
    for turn in range(3):
        driver.request(*(f"/x/crowd/{turn}/{n}" for n in range(150)))
        assert len(driver.controller.names) <= 100
        for _ in range(3):
            assert hits_of(restarted(driver), *covered * 3) == (0, 0)
    plan = driver.controller.plan().document()
    assert (plan["banned"], plan["banned_prefixes"]) == (["/big", "/f/1", "/f/2"], ["/x/"])
    driver.post("controls", {"unban": [{"prefix": "/x/"}, "film", "/big"]})
    assert driver.controller.plan().document()["banned"] == []
    assert [hits_of(driver, *covered) for _ in range(5)][-1] == pytest.approx((4, 4))


@pytest.mark.parametrize("policy", ["auto", "xc"])
def test_a_pinned_prefix_takes_the_room_that_ids_and_titles_leave(policy):
    driver = trained(paper_network(4, policy, placement="whole"))
    driver.post("titles", {"titles": {"film": ["/f/1"]}})
    driver.request("/p/1", location="l2")
    driver.post("controls", {"pin": [{"prefix": "/p/", "caches": ["c2"]}, {"title": "film", "caches": ["c2"]}]})
    driver.post("titles", {"titles": {"film": ["/f/1", "/f/2"]}})
    restarted(driver).request("/p/2", "/p/3", location="l0")
    driver.close()
    assert set(driver.plan()["c2"]) == {"/f/1", "/f/2", "/p/1", "/p/2"}
    assert driver.controller.explain("/p/3")["caches"]["c2"]["code"] == "pin_waiting"
    driver.post("controls", {"unpin": ["film"]})
    assert driver.controller.controls()["pins"] == {f"/p/{n}": ["c2"] for n in (1, 2, 3)}
    driver.configure(one_cache(4, policy))
    assert driver.controller.controls()["pinned_prefixes"] == {}


def test_a_pin_of_a_large_file_stands_for_its_slices_whenever_its_size_is_learned():
    driver = Driver(one_cache(10_000, "auto", **SLICED), {"/early": 2500, "/small": 1024})
    driver.post("controls", {"pin": ["/early", "/small", "/late", "/ranged"]})
    driver.controller.apply(events.Agent(0, 1, {"/late": 1025}))
    driver.request("/ranged#slice=7", size=1024)
    driver.close()
    slices = {f"/early#slice={n}" for n in range(3)} | {"/late#slice=0", "/late#slice=1", "/ranged#slice=7"}
    assert set(driver.controller.controls()["pins"]) == slices | {"/small"} <= set(driver.plan()["c0"])
    assert driver.controller.explain("/early#slice=2")["size"] == 452
    driver.post("objects", {"objects": [{"object": "/early", "size": 2000}]})
    assert "/early#slice=2" not in driver.controller.controls()["pins"]


def test_a_prediction_of_a_large_file_stands_for_its_slices():
    driver = Driver(one_cache(10_000, "auto", **SLICED), {"/film": 1500, "/poster": 9, "/huge": 1e15})
    driver.post("titles", {"titles": {"film": ["/film", "/poster"]}})
    driver.predict("film", weight=4)
    assert set(driver.plan()["c0"]) == {"/film#slice=0", "/film#slice=1", "/poster"}
    last = driver.controller.explain("/film#slice=1")
    assert (last["predicted"], last["size"]) == ({"default": 2}, 476)
    with pytest.raises(BusyError):
        driver.predict(*["/huge"] * 100)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"purge": [{"title": "flim"}]}, "purge: there is no title 'flim'"),
        ({"unban": [{"title": "flim"}]}, "unban: there is no title 'flim'"),
        ({"ban": [{"prefix": ""}]}, "ban.0.prefix: must be 1 to 2048 bytes"),
        ({"pin": [{"prefix": "/a", "title": "film"}]}, "pin.0: give exactly one of object, prefix and title"),
        ({"purge": [{"prefix": "/a", "caches": ["c0"]}]}, "purge.0.caches: unknown field"),
        ({"purge": [None]}, "purge.0.object: is required"),
        ({"ban": [{"prefix": "/a"}], "pin": ["/a/b"]}, "pin: '/a/b' is banned"),
        ({"pin": ["film"]}, "c0 would need 3 for its pins, and holds 2"),
    ],
)
def test_a_bad_control_is_refused_by_name(body, message):
    driver = Driver(one_cache(2))
    driver.post("titles", {"titles": {"film": ["a", "b", "c"]}})
    with pytest.raises(InputError, match=message):
        driver.post("controls", body)
