"""Simulated viewers are shown a list as they start a title, and may go on to one of its titles."""

import random

import pytest

from scenarios import Driver

SEGMENTS, TITLES, VIEWERS, SLOT = 20, 2000, 20, 2
POPULARITY = [rank**-0.7 for rank in range(1, TITLES + 1)]


def files(title):
    return [f"/vod/{title}/{name}" for name in ("index.m3u8", *(f"seg{n:03}.ts" for n in range(SEGMENTS)))]


def play(follow, seed=0, shown=5, seconds=130, tells=True):
    """Returns the share of starts that were planned or cached, and the figures."""
    draw, begin = random.Random(seed), 1e9
    document = {"caches": {"c0": {"capacity": "16MiB"}}, "slot": {"seconds": SLOT}, "fill_seconds": 0.5}
    driver = Driver(document, time=begin)
    driver.post(
        "titles", {"titles": {str(n): {"renditions": [{"files": files(n), "opening": 2}]} for n in range(TITLES)}}
    )
    driver.post("objects", {"objects": [{"object": files(n)[0], "size": 500} for n in range(TITLES)]})
    playing, hits, starts = {}, 0, 0
    for step in range(int(seconds / 0.6)):
        driver.wait(now := begin + 0.6 * step)
        rows = []
        for viewer in range(min(step + 1, VIEWERS)):
            left, offered = playing.get(viewer, ([], []))
            count = 1
            if not left:
                listed = offered and draw.random() < follow
                weights = [1 / rank for rank in range(1, shown + 1)] if listed else POPULARITY
                left, count = files(draw.choices(offered if listed else range(TITLES), weights)[0]), 2
                offered = draw.choices(range(TITLES), POPULARITY, k=shown)
                predictions = [{"object": str(n), "weight": 0.44 / rank} for rank, n in enumerate(offered, 1)]
                if tells:
                    driver.post(
                        "predictions",
                        {"source": "recs", "key": str(viewer), "ttl_slots": 8, "predictions": predictions},
                    )
                if now > begin + 40:
                    hits, starts = hits + sum(name in driver.plan()["c0"] for name in left[:2]), starts + 2
            rows += [{"object": name, "size": 20_000 if ".ts" in name else 500, "time": now} for name in left[:count]]
            playing[viewer] = left[count:], offered
        driver.post("requests", {"requests": rows})
    return hits / starts, driver.figures()


def bytes_over_none(figures, follow):
    return figures["origin_byte_ratio"] / play(follow, tells=False)[1]["origin_byte_ratio"]


def test_a_list_that_viewers_follow_turns_their_starts_into_hits():
    planned, figures = play(0.6)
    source = figures["sources"]["recs"]
    assert planned > 0.5
    assert bytes_over_none(figures, 0.6) < 1.25
    assert source["chance_by_rank"][0] == pytest.approx(0.6 * 0.44, abs=0.1)
    assert source["chance_by_rank"][0] > 2 * source["chance_by_rank"][4]
    assert 0 < source["hits"] * 500 < source["fetch_bytes"]


def test_a_list_that_nobody_follows_costs_next_to_nothing():
    assert bytes_over_none(play(0)[1], 0) < 1.03
