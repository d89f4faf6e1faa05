"""Read-ahead where arithmetic fails: followers that rows name, those seen in a replay, and titles that differ."""

import math
import random
from itertools import count, pairwise

import pytest

from control.test_read_ahead import Site
from forecache.control.migration import snapshot
from forecache.control.read_ahead import successions
from forecache.control.read_ahead.next_segment import next_segment
from forecache.playback import UNNUMBERED
from playback import SCHEMES, START, Request, shoppers, viewers

SMALL = {"caches": {"edge": {"capacity": "150MB"}}}
MIB = 1 << 20


def replayed(requests, **settings):
    site = Site(**settings)
    site.controller.following.learn_successions()
    site.watch(requests)
    return site


def figures(site):
    return site.controller.figures(None)


def sliced(requests):
    return [
        Request(time, f"{name}#slice={n}" if name.endswith(".ts") else name, min(MIB, size - n * MIB))
        for time, name, size in requests
        for n in range(math.ceil(size / MIB))
    ]


def as_an_agent_reports(scheme, requests, titles):
    """Each request's `next`: that of its manifest, slice for slice."""
    segment, follower = (SCHEMES | UNNUMBERED)[scheme][1], {}
    for title in range(1, titles + 1):
        names = [segment(title, 0, n, 8) for n in range(math.ceil(30 * random.Random(-title).uniform(0.4, 1.6)))]
        follower |= dict(pairwise(names))
    parts = {request: request.object.partition("#") for request in requests}
    return {request: follower[file] + mark + rest for request, (file, mark, rest) in parts.items() if file in follower}


@pytest.mark.parametrize(("scheme", "cut"), [("hashed", list), ("hashed", sliced), ("hls", sliced)])
def test_the_model_counts_what_an_edge_fetches_by_its_manifests(scheme, cut):
    requests = viewers(scheme, views=60, titles=100, seconds=8, length=240, rate=0.1, qualities=1)
    requests = cut([request._replace(size=request.size * 2) for request in requests])
    site = Site(fill_seconds=0.05, **SMALL)
    site.watch(requests, as_an_agent_reports(scheme, requests, 100))
    found = figures(site)
    assert found["hit_ratio"] > 0.85 > 0.4 > found["lru_hit_ratio"]
    assert found["read_ahead"]["accuracy"] > 0.9


def test_a_named_follower_overrules_arithmetic_unless_they_agree():
    requests, site = viewers(views=30, length=2000, rate=0.1), Site(fill_seconds=5)
    site.watch(requests, {request: next_segment(request.object) for request in requests})
    name = "/vod/{}/720p/seg_000{}.ts".format
    assert site.ask(name(5000, 20), next="/advert.ts") == {"/advert.ts"}
    assert site.ask(name(5001, 20), next=name(5001, 21)) == {name(5001, 21), name(5001, 22)}


@pytest.mark.parametrize("scheme", UNNUMBERED)
def test_only_a_replay_learns_a_follower_from_having_seen_it_follow(scheme):
    requests = viewers(scheme, views=120, titles=15, rate=0.2)
    found, served = figures(replayed(requests, **SMALL)), figures(Site(requests, **SMALL))
    assert found["hit_ratio"] > served["hit_ratio"] + 0.15
    assert found["read_ahead"]["accuracy"] > 0.8
    assert served["read_ahead"]["fetches"] == 0


def test_a_replay_follows_a_numbered_segment_with_the_next_ones_slices():
    requests = viewers(views=40, titles=1000, qualities=1)
    found = figures(replayed(sliced(request._replace(size=request.size * 4) for request in requests)))
    assert found["hit_ratio"] > 0.7
    assert found["read_ahead"]["accuracy"] > 0.85


def test_clips_that_are_played_in_no_order_cost_nothing():
    clips = [Request(time, name.replace(".jpg", ".mp4"), size) for time, name, size in shoppers(3000, 500, rate=1)]
    assert figures(replayed(clips, caches={"edge": {"capacity": "3MB"}}))["read_ahead"]["fetches"] == 0


def test_successions_are_bounded_and_outlast_a_snapshot_and_forgetting(monkeypatch):
    monkeypatch.setattr(successions, "RECENT_SEGMENTS", 200)
    requests = viewers("hashed", views=60, titles=10, rate=0.2, qualities=1)
    site, twin = replayed(requests[:500], max_objects=100, caches={"edge": {"capacity": "15MB"}}), Site()
    twin.controller, twin.now = snapshot.load(snapshot.dump(site.controller)), site.now
    rest = [request for request in requests if request.time >= site.now]
    for each in (site, twin):
        each.watch(rest)
    assert figures(twin) == figures(site)
    assert min(figures(site)["forgotten_objects"], figures(site)["read_ahead"]["hits"]) > 100
    assert len(site.controller.following.discovery.successions.segments) <= 200


def test_titles_with_other_steps_or_none_leave_the_rest_alone():
    draw, starts = random.Random(0), count(START, 30)
    uneven = {f"uneven{n}": [k * 180_000 + draw.randrange(90_000) for k in range(60)] for n in range(6)}
    steps = {"a": 180_000, "b": 180_000, "double": 360_000, "odd": 192_512, "half": 90_000}
    titles = {title: range(0, 20 * step, step) for title, step in steps.items()} | uneven
    site = Site(
        sorted(
            Request(start + 2 * n, f"/{title}/t{number}.m4s", 1000)
            for (title, numbers), start in zip(titles.items(), starts, strict=False)
            for n, number in enumerate(numbers)
        )
    )
    assert figures(site)["read_ahead"]["wasted_bytes"] < 60 * 1000
    expected = {f"/{title}/t{100 * step}.m4s": {f"/{title}/t{101 * step}.m4s"} for title, step in steps.items()}
    expected |= {"/new/t3600000.m4s": {"/new/t3780000.m4s"}, "/uneven0/t99000000.m4s": set()}
    for name, followers in expected.items():
        assert site.ask(name) == set(site.edge_plan().followers(name)) == followers
