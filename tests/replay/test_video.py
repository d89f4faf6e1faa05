"""Read-ahead on simulated viewers, beside an LRU that fetches each segment's follower."""

import json
import random

import numpy as np
import pytest

from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from playback import START, as_table, distinct_bytes, shoppers, viewers


@pytest.fixture
def play(replay, write):
    def play_requests(requests, *flags, capacity=None, **settings):
        caches = {"edge": {"capacity": capacity or distinct_bytes(requests) // 10}}
        deployment = {"caches": caches, "slot": {"seconds": 10}, "fill_seconds": 1} | settings
        path = write("d.json", json.dumps(deployment))
        return replay(write("t.csv", as_table(requests)), "--deployment", path, *flags)

    return play_requests


@pytest.mark.parametrize(("scheme", "seconds"), [("hls", 2), ("dash-number", 6), ("slices", 4)])
def test_it_hits_as_often_as_the_next_segment_rule_for_fewer_origin_bytes(play, scheme, seconds):
    requests = viewers(scheme, views=1500, titles=400, seconds=seconds, length=15 * seconds, rate=0.2)
    theirs, ours = play(requests, "--policy", "next-segment", "--policy", "auto").values()
    assert ours["hit_ratio"] > theirs["hit_ratio"] - 0.01
    assert ours["origin_byte_ratio"] < theirs["origin_byte_ratio"]
    assert ours["read_ahead"]["hits"] > 0.4 * len(requests)
    assert ours["regret_since_slot"] == 1


@pytest.mark.parametrize("on_arrival", [False, True])
@pytest.mark.parametrize(("objects", "rate"), [(8000, 5), (500, 100)])
def test_numbers_that_are_no_sequence_cost_nothing(play, on_arrival, objects, rate):
    requests = shoppers(20_000, objects, rate, on_arrival)
    off, on = (play(requests, read_ahead=on)["auto"] for on in (False, True))
    assert on["origin_byte_ratio"] < 1.01 * off["origin_byte_ratio"]


def test_a_crawler_that_reads_some_pages_in_order_starts_few_fetches(play):
    """The same order is worth reading ahead if it is of video."""
    draw = random.Random(0)
    visits = [(draw.randrange(10**6), draw.choice((1, 1, 1, 1, 1, 1, 1, 9))) for _ in range(1500)]
    pages = [first + n for first, length in visits for n in range(length)]
    for extension, fetches in ((".html", False), (".ts", True)):
        requests = [(START + 2 * row, f"/{page // 10**5}/{page}{extension}", 1000) for row, page in enumerate(pages)]
        figures = play(requests, capacity="1MB")["auto"]["read_ahead"]
        assert (figures["fetches"] > 0.1 * len(requests)) == fetches


def fetches_after_each(requests, encoded_at_once):
    """The bytes fetched so far after each request, when the controller is handed so many requests at a time."""
    document = {"caches": {"edge": {"capacity": "300MB"}}, "slot": {"seconds": 10}, "fill_seconds": 1}
    controller, found = Controller(parse_deployment(document), time=START), []
    state, close = controller.state, controller.encode(events.Close())
    for start in range(0, len(requests), encoded_at_once):
        time, names, size = zip(*requests[start : start + encoded_at_once], strict=True)
        rows = controller.encode(events.Requests(list(names), size=np.array(size, float), time=np.array(time)))
        for row in range(len(rows)):
            while state.clock + 10 <= time[row]:
                controller.run(close)
            controller.run(rows[row : row + 1])
            found.append(state.read_ahead.totals["fetch_bytes"][0] + state.read_ahead.open_totals["fetch_bytes"][0])
    return found


def test_no_fetch_depends_on_a_later_request():
    """A replay encodes long stretches at once. It must fetch what a controller does that cannot know what comes."""
    requests = sorted(viewers(views=60, qualities=1) + viewers("dash-time", views=30, seed=1))
    blind = fetches_after_each(requests, 1)
    assert fetches_after_each(requests, len(requests)) == blind
    assert len(set(blind)) > len(requests) / 2
