"""Read-ahead in one controller: what it learns, what it publishes, and what binds it."""

import random
from itertools import groupby

import numpy as np
import pytest

from forecache import limits
from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.intake.reports import Report
from forecache.control.memory import estimate
from forecache.control.migration import snapshot
from forecache.control.read_ahead import discovery
from forecache.errors import InputError
from forecache.runtime.ownership.watch import NOTHING_STORED
from forecache_client.core.calls import Reply
from forecache_client.core.mirror import Mirror
from playback import SCHEMES, START, Request, viewers
from scenarios import Driver

DOCUMENT = {"caches": {"edge": {"capacity": "5GB"}}, "slot": {"seconds": 10}, "fill_seconds": 1}


class Site(Driver):
    def __init__(self, requests=(), **settings):
        super().__init__(DOCUMENT | settings, time=START)
        self.watch(requests)

    def watch(self, requests, hints=None):
        """Reports a slot's requests at a time, and closes that slot."""
        for slot, rows in groupby(requests, lambda request: (request.time - START) // 10):
            self.wait(START + 10 * slot)
            self.post("requests", {"requests": [row._asdict() | {"next": (hints or {}).get(row)} for row in rows]})
        self.wait(self.now + 10)

    def ask(self, name, **fields):
        """Returns what the request makes the cache fetch."""
        before, self.now = self.fetched(), self.now + 0.001
        self.request(name, size=1000, time=self.now, **fields)
        return self.fetched() - before

    def fetched(self):
        state = self.controller.state
        objects = state.catalogue.cells["object"][np.flatnonzero(state.read_ahead.cells["unused"])]
        return {self.controller.names.ids[item] for item in objects.tolist()}

    def rules(self):
        return self.controller.plan().document().get("read_ahead")

    def edge_plan(self):
        return Mirror(None, False).apply(Reply(200, self.controller.plan().document(), None))


def trained(scheme="hls", **settings):
    return Site(viewers(scheme, views=60), **settings)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_what_is_learned_on_some_titles_applies_to_one_never_seen(scheme):
    site, segment = trained(scheme), SCHEMES[scheme][1]
    assert site.ask(segment(5000, 1, 99, 4)) == {segment(5000, 1, 100, 4)}
    assert len(site.rules()["sequences"]) == 1


def test_it_reads_further_ahead_where_requests_come_faster_than_fills():
    start, middle = "/vod/5000/720p/seg_00001.ts", "/vod/5000/720p/seg_00020.ts"
    films = viewers(views=30, length=2000, rate=0.1)
    assert [len(Site(films, fill_seconds=seconds).ask(middle)) for seconds in (0, 1, 5, 11)] == [1, 1, 2, 4]
    playlist, (first, second) = "/vod/5000/master.m3u8", (SCHEMES["hls"][1](5000, 0, n, 4) for n in (0, 1))
    assert trained().ask(playlist) == set(), "no one quality of three is likely enough"
    assert Site(viewers(views=60, titles=1000, qualities=1)).ask(playlist) == {first, second}
    assert len(trained(fill_seconds=4).ask(start)) == 2


def test_an_opening_may_carry_the_playlists_own_name():
    site = Site(viewers("hls-named", views=60, titles=1000, qualities=1))
    assert "/out/new/new_360_000.ts" in site.ask("/out/new/new.m3u8")


def test_sound_and_picture_may_count_time_in_different_steps():
    tracks = {"video": 360_000, "audio": 192_512}
    site = Site(
        Request(START + 4 * n + title / 10, f"/t{title}/{track}/{n * step}.m4s", 1000)
        for n in range(20)
        for title in range(3)
        for track, step in tracks.items()
    )
    for track, step in tracks.items():
        assert site.ask(f"/new/{track}/{7 * step}.m4s") == {f"/new/{track}/{8 * step}.m4s"}


def test_the_model_fetches_exactly_what_the_client_makes_of_the_published_rules(monkeypatch):
    traffic = [viewers(scheme, views=40, titles=500, qualities=1, seed=seed) for seed, scheme in enumerate(SCHEMES)]
    requests = sorted(request for part in traffic for request in part)
    site, draw = Site(requests, fill_seconds=5), random.Random(0)
    site.post("controls", {"ban": [{"prefix": "/vod/1"}]})
    # Damaged names would earn their folders new rules, which only the next slot's plan has.
    monkeypatch.setattr(discovery, "MOST_DOUBT", 10_000)
    plan, known, with_followers = site.edge_plan(), set(site.controller.names), 0
    pieces = ["0", "9", "099", "7" * 17, "9" * 18, "/", "_", "-", ".", "é", "٣", "{name}", "#", "x" * 1990, "new", ""]
    for _ in range(1500):
        name = draw.choice(requests).object
        for _ in range(draw.randint(1, 2)):
            at = draw.randrange(len(name))
            name = name[:at] + draw.choice(pieces) + name[at + draw.randint(0, 1) :]
        if len(name.encode()) <= limits.ID_BYTES:
            expected, fetched = set(plan.followers(name)), site.ask(name)
            assert expected - known <= fetched <= expected, name
            known |= expected | {name}
            with_followers += bool(fetched)
    assert with_followers > 300


def test_rules_change_only_between_slots_and_are_withdrawn_when_they_stop_holding():
    site = trained()
    plan = site.controller.plan().document()
    site.ask("/vod/5000/720p/seg_00020.ts")
    assert site.controller.plan().document() == plan
    assert site.controller.foresee()().document()["read_ahead"] == site.rules()
    site.watch([Request(site.now + n / 50, f"/vod/{n}/1p/seg_{n % 30:05}.ts", 1000) for n in range(3000)])
    assert site.rules() is None
    assert site.ask("/vod/5001/720p/seg_00020.ts") == set()


def test_players_hints_are_trusted_as_far_as_they_earn():
    names = [f"/{''.join(random.Random(n).choices('abcdef', k=12))}" for n in range(200)]
    requests = [Request(START + 2 * n, name, 1000) for n, name in enumerate(names)]
    honest, lying = Site(), Site()
    honest.watch(requests, dict(zip(requests, names[1:], strict=False)))
    lying.watch(requests, {request: request.object + "x" for request in requests})
    assert (honest.ask("/a", next="/b"), honest.edge_plan().followers("/a", "/b")) == ({"/b"}, ("/b",))
    assert (lying.ask("/a", next="/b"), lying.rules()) == (set(), None)
    honest.post("controls", {"ban": ["/banned"]})
    for hint in ("/banned", "/c", "", "x" * 3000, 1.5, ["/d"]):
        assert honest.ask("/c", next=hint) == set()
    assert honest.controller.figures(None)["requests"] == 207


@pytest.mark.parametrize(
    "settings",
    [
        {"read_ahead": False},
        {"objective": "bytes"},
        {"fills": {"cost": 1}},
        {"fills": {"per_slot": 0}},
        {"fills": {"windows": ["02:00-03:00"]}},
        {"caches": {"edge": {"capacity": "5GB", "reactive": 0}}},
    ],
    ids=str,
)
def test_nothing_is_fetched_where_the_configuration_forbids_it(settings):
    site = trained(**settings)
    assert site.fetched() == site.ask("/vod/5000/720p/seg_00020.ts") == set()


def test_rules_are_withdrawn_while_the_origin_budget_is_spent():
    site = trained()
    for debt, in_force in ((1e10, False), (0.0, True)):
        site.controller.state.auto.origin.debt = debt
        site.wait(site.now + 10)
        assert bool(site.rules()) == in_force


def test_the_plans_fills_and_read_ahead_share_one_limit():
    site = trained(fills={"per_slot": "8MB"})
    figures = site.controller.figures(None)
    assert 0.5 * 8e6 * figures["slots"] < figures["prefetch_bytes"] <= 8e6 * figures["slots"]
    assert site.rules()["limits"] == {"slot_seconds": 10, "bytes_per_slot": 8e6, "windows": None}


@pytest.mark.parametrize("other", [{"policy": {"name": "obc"}}, {"placement": "fractional"}, {"slot": {"requests": 9}}])
def test_it_is_refused_where_it_cannot_work(other):
    assert not parse_deployment(DOCUMENT | other).reads_ahead
    with pytest.raises(InputError, match="read_ahead: needs"):
        parse_deployment(DOCUMENT | other | {"read_ahead": True})


def test_a_follower_that_an_agent_found_absent_is_left_alone_until_a_viewer_gets_it():
    site, (last, beyond) = trained(), ("/vod/5000/720p/seg_00020.ts", "/vod/5000/720p/seg_00021.ts")

    def fetches_again():
        site.post("controls", {"purge": [beyond]})
        before = site.controller.state.read_ahead.caches["fetches"].sum()
        site.ask(last)
        return site.controller.state.read_ahead.caches["fetches"].sum() > before

    site.ask(last)
    assert fetches_again()
    news = Report(mode="live", absent=[beyond, "/unknown"], read_ahead_fetches=1).news(NOTHING_STORED)
    site.controller.apply(events.Agent(0, 1, **news), site.now)
    assert not fetches_again()
    site.ask(beyond)
    assert fetches_again()


def test_a_snapshot_taken_while_it_learns_goes_on_to_the_same_plans():
    requests = viewers(views=60, qualities=1)
    for cut in (12, 400):
        site, twin = Site(requests[:cut]), Site()
        twin.controller, twin.now = snapshot.load(snapshot.dump(site.controller)), site.now
        assert twin.controller.plan().document() == site.controller.plan().document()
        rest = [request for request in requests if request.time >= site.now]
        for each in (site, twin):
            each.watch(rest)
        assert twin.controller.plan().document() == site.controller.plan().document()
        assert twin.controller.figures(None) == site.controller.figures(None)
        assert twin.rules()["openings"]


def test_rules_survive_forgetting_and_a_new_cache():
    site = trained(max_objects=150, caches={"edge": {"capacity": "200MB"}})
    figures, rules = site.controller.figures(None), site.rules()
    assert figures["forgotten_objects"] > 300
    assert figures["read_ahead"]["accuracy"] > 0.8
    site.configure(DOCUMENT | {"caches": {"new": {"capacity": "5GB"}, "edge": {"capacity": "200MB"}}})
    assert site.rules() == rules
    assert site.ask("/vod/5000/720p/seg_00020.ts", location="new") == {"/vod/5000/720p/seg_00021.ts"}
    site.configure(DOCUMENT | {"read_ahead": False})
    assert site.rules() is None


def test_what_it_remembers_is_bounded_and_idle_rules_give_way(monkeypatch):
    monkeypatch.setattr(limits, "READ_AHEAD_RULES", 20)
    site = Site(Request(START, f"/a/{n}.{'x' * kind}", 1) for kind in range(1, 30) for n in range(8))
    site.watch([Request(site.now, f"/{n * 7919}/{n * 104_729}.jpg", 1) for n in range(12_000)])
    following = site.controller.following
    assert len(following.rules.rows) == 1 + 20
    assert len(following.discovery.sequences) <= discovery.RECENT_SEQUENCES
    assert estimate.beside_catalogue(site.controller.scope) > 2e6
    site.watch([request._replace(time=request.time + site.now - START) for request in viewers(views=20)])
    assert site.ask("/vod/5000/720p/seg_00020.ts") == {"/vod/5000/720p/seg_00021.ts"}


def test_it_explains_what_follows_an_object_and_what_was_fetched():
    site, (name, follower) = trained(), ("/vod/5000/720p/seg_00020.ts", "/vod/5000/720p/seg_00021.ts")
    objects = len(site.controller.names)
    (found,) = site.controller.explain(name)["read_ahead"]["followers"]
    assert len(site.controller.names) == objects
    assert (found["object"], found["rule"], found["fetched"]) == (follower, "*/*/*/*/*_{n}.ts counts by 1", True)
    assert (found["chance"], found["seconds"]) == (pytest.approx(0.85, abs=0.15), pytest.approx(4, abs=0.5))
    site.ask(name)
    assert site.controller.explain(follower)["read_ahead"]["fetched_at"] == ["edge"]
