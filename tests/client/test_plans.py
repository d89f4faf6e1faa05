"""The local copy of the plan, against the real service's own answers."""

import random
from dataclasses import asdict
from itertools import product

import pytest

from client.helpers import Proxy, connect, each_kind
from forecache_client import UnreachableError

LOCATIONS = {"nl": {"ams": 1.0, "fra": 0.4}, "de": {"fra": 1.0}, "be": {"ams": 0.5, "fra": 0.5}}
NETWORK = {"caches": {"ams": {"capacity": 4}, "fra": {"capacity": 4}}, "locations": LOCATIONS, "slot": {"manual": True}}
FRACTIONAL = NETWORK | {"policy": {"name": "obc"}}
REACTIVE = NETWORK | {"caches": {name: {"capacity": 4, "reactive": 0.25} for name in ("ams", "fra")}}
LEARNED_ROUTES = NETWORK | {
    "policy": {"name": "oec"},
    "budget": {"routing": {"per_slot": 5, "links": {"nl": {"ams": 1}}}},
}


def play_slot(deployment, slot):
    draw = random.Random(slot)
    objects = [draw.randrange(2 * slot, 2 * slot + 6) for _ in range(20 * slot)]
    deployment.send("requests", {"object": objects, "location": draw.choices(list(LOCATIONS), k=len(objects))})
    deployment.send("slots")


def holdings(plan):
    return {name: {"objects": cache.objects, "reactive": cache.reactive} for name, cache in plan.caches.items()}


def holdings_at(deployment, **query):
    caches = deployment.get("plan", **query)["caches"]
    return {name: {field: cache[field] for field in ("objects", "reactive")} for name, cache in caches.items()}


def assert_same_route(plan, deployment, name, location):
    expected = deployment.get("route", object=name, location=location)
    close = {key: pytest.approx(expected[key]) for key in ("shares", "origin")}
    assert asdict(plan.route(name, location)) == expected | close


@each_kind
@pytest.mark.parametrize("query", [{}, {"cache": "fra"}], ids=["all", "one"])
def test_deltas_keep_the_copy_equal_to_the_plan(kind, service, deployment, query):
    deployment.put(FRACTIONAL)
    with Proxy(service.url) as proxy, connect(kind, proxy.url, deployment.name, **query) as client:
        snapshots = []
        for slot in range(1, 6):
            play_slot(deployment, slot)
            snapshots.append((client.refresh_plan(), holdings_at(deployment, **query)))
        assert client.refresh_plan() is client.refresh_plan() is client.plan
    assert all(holdings(plan) == expected for plan, expected in snapshots)
    _, *deltas, unchanged = [seen.reply for seen in proxy.seen]
    assert all("objects" not in reply.json()["caches"]["fra"] for reply in deltas)
    assert any(reply.json()["caches"]["fra"]["drop"] for reply in deltas)
    assert unchanged.status_code == 304
    with pytest.raises(TypeError):
        client.plan.caches["fra"].objects["new"] = 1


def test_a_version_that_the_service_forgot_gives_a_whole_plan(service, deployment):
    deployment.put(FRACTIONAL)
    play_slot(deployment, 1)
    with connect("sync", service.url, deployment.name) as client:
        before = client.refresh_plan()
        client.call("DELETE", "")
        deployment.put(FRACTIONAL)
        play_slot(deployment, 5)
        assert holdings(client.refresh_plan()) == holdings_at(deployment) != holdings(before)


def test_a_reply_that_is_no_plan_leaves_the_last_one(service, deployment):
    deployment.put(FRACTIONAL)
    play_slot(deployment, 1)
    misfit = deployment.get("plan") | {"caches": {"ams": {"set": {}, "drop": ["never held"], "reactive": 0}}}
    with Proxy(service.url, None, 200, misfit) as proxy, connect("sync", proxy.url, deployment.name) as client:
        plan = client.refresh_plan()
        for cause in ("not JSON", "not a usable plan"):
            with pytest.raises(UnreachableError, match=cause):
                client.refresh_plan()
            assert client.plan is plan
        assert client.refresh_plan() == plan
    assert "since" not in proxy.seen[-1].path


@pytest.mark.parametrize("config", [FRACTIONAL, REACTIVE, LEARNED_ROUTES], ids=["fractional", "reactive", "learned"])
def test_local_routes_are_the_services(service, deployment, config):
    deployment.put(config)
    for slot in (1, 2):
        play_slot(deployment, slot)
    if config is REACTIVE:
        deployment.send("controls", {"ban": [4]})
    with connect("sync", service.url, deployment.name) as client:
        plan = client.refresh_plan()
    chosen = set()
    for name in range(2, 14):
        for location in LOCATIONS:
            assert_same_route(plan, deployment, name, location)
            chosen.add(plan.route(name, location).cache)
    assert chosen == {"ams", "fra", None}


@pytest.mark.parametrize("policy", ["auto", "obc"])
def test_local_routes_follow_ties_link_updates_drains_and_shadows(service, deployment, policy):
    caches = {name: {"capacity": 4} for name in ("ams", "fra", "lon", "par")} | {"none": {"capacity": 0}}
    links = {"nl": dict.fromkeys(caches, 1), "de": {"ams": 0.5, "fra": 1, "lon": 0.5, "par": 0}, "be": {"none": 1}}
    network = NETWORK | {"caches": caches, "locations": links, "policy": {"name": policy}}
    shadowed = network | {"caches": caches | {"lon": {"capacity": 4, "shadow": True}}}
    changes = [
        ("PUT", "", network),
        ("POST", "links", {"locations": {"nl": {"par": 0.9}}}),
        ("POST", "links", {"locations": {"de": {"fra": 0.5}}}),
        ("POST", "controls", {"drain": ["fra"]}),
        ("PUT", "", shadowed),
    ]
    with connect("sync", service.url, deployment.name) as client:
        for slot, change in enumerate(changes, 1):
            client.call(*change)
            if slot < 3:
                play_slot(deployment, slot)
            plan = client.refresh_plan()
            for name, location in product(range(2, 12), links):
                assert_same_route(plan, deployment, name, location)


def test_lookups_never_raise(service, deployment):
    deployment.put(REACTIVE)
    deployment.send("controls", {"pin": [{"object": 7, "caches": ["fra"]}]})
    with connect("sync", service.url, deployment.name) as client:
        plan = client.refresh_plan()
    assert (plan.holds(7), plan.holds("7", "fra"), plan.holds(7, "ams")) == (True, True, False)
    assert (plan.route(7, "nl").cache, plan.route(7).cache) == ("fra", None)
    for odd in ("\ud800", 10**5000, ["nl"], float("nan"), b"nl", ""):
        assert (plan.route(odd, "be").cache, plan.route(7, odd).cache) == (None, None)
        assert (plan.holds(odd), plan.holds(7, odd)) == (False, False)


def test_bans_by_prefix_and_of_slices_route_as_the_service_does(service, deployment):
    deployment.put(REACTIVE)
    deployment.send("controls", {"ban": ["/film", *({"prefix": prefix} for prefix in ("/a/", "/a/b", "/c"))]})
    covered = ["/film", "/film#slice=3", "/a/", "/a/z", "/a/b/1", "/c/d"]
    with connect("sync", service.url, deployment.name) as client:
        plan = client.refresh_plan()
    for name in [*covered, "/film2", "/film#slice=x", "/a", "/b", "/", 7]:
        assert plan.bans(name) == (name in covered) == (plan.route(name, "nl").via is None)
        assert_same_route(plan, deployment, name, "nl")
    assert plan.extra["purged"] == deployment.get("purges")["cursor"]


def test_the_copy_knows_what_is_pinned_where(service, deployment):
    def pinned_at(cache):
        plan = client.refresh_plan()
        return [name for name in ("/a", "/a#slice=2", "/f/1", "/p/new", "/p/x", "/b") if plan.is_pinned(cache, name)]

    deployment.put(REACTIVE)
    deployment.send("titles", {"titles": {"film": ["/f/1"]}})
    with Proxy(service.url) as proxy, connect("sync", proxy.url, deployment.name) as client:
        assert pinned_at("ams") == []
        # This prefix covers no known object, so the pin is all that changes.
        deployment.send("controls", {"pin": [{"prefix": "/p/", "caches": ["ams"]}]})
        assert pinned_at("ams") == ["/p/new", "/p/x"]
        deployment.send("controls", {"pin": [{"object": "/a", "caches": ["fra"]}, {"title": "film"}], "ban": ["/p/x"]})
        assert (pinned_at("ams"), pinned_at("fra")) == (["/f/1", "/p/new"], ["/a", "/a#slice=2", "/f/1"])
        play_slot(deployment, 1)
        assert (pinned_at("ams"), pinned_at("lon")) == (["/f/1", "/p/new"], [])
        assert "pinned" not in proxy.seen[-1].reply.json()["caches"]["ams"]
        deployment.send("controls", {"unpin": [{"prefix": "/p/"}, {"title": "film"}]})
        assert (pinned_at("ams"), pinned_at("fra")) == ([], ["/a", "/a#slice=2"])
