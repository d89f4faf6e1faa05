"""Titles whose files are played in order."""

import numpy as np
import pytest

from forecache.control import events
from forecache.control.migration import snapshot
from forecache.errors import InputError
from scenarios import Driver, one_cache

START = 1_798_761_600
WINDOW = {"from": START + 400, "until": START + 1000}
SHARES = {"hd": 0.7, "md": 0.2, "sd": 0.1}


def rendition(name, segments=10):
    return ["/master.m3u8", f"/{name}/index.m3u8", *(f"/{name}/{n}.ts" for n in range(segments))]


def film(segments=10):
    return {"renditions": [{"files": rendition(name, segments), "share": share} for name, share in SHARES.items()]}


OPENINGS = {file for name in SHARES for file in rendition(name, 2)}


def filled(title, capacity=100, weight=500, requests=10, read_ahead=True, **when):
    """The title's files in the plan of a cache that is full of other things, when the title's time has come."""
    driver = Driver(one_cache(capacity, "auto", slot={"seconds": 10}, read_ahead=read_ahead), time=START)
    driver.post("titles", {"titles": {"film": title}})
    rng, popularity = np.random.default_rng(0), np.arange(1, 2001) ** -0.8
    for time in range(START, START + 400, 10):
        driver.wait(time)
        driver.request(*rng.choice(2000, requests, p=popularity / popularity.sum()).tolist(), time=time + 1)
    driver.predict("film", weight=weight, **when)
    driver.wait(START + 400)
    return {name for name in driver.plan()["c0"] if name.startswith("/")}


def spread(driver, reads_ahead, **fields):
    controller = driver.controller
    event, _ = controller.titles.spread(
        events.Predictions("s", ["film"], **fields), reads_ahead, controller.scope.slices
    )
    return dict(zip(event.objects, event.weight.tolist(), strict=True))


def test_a_premiere_is_filled_whole_where_dividing_its_starts_leaves_files_out():
    divided = {file: share for name, share in SHARES.items() for file in rendition(name)}
    assert len(filled(divided, requests=3, **WINDOW)) < len(divided) == 34
    assert filled(film(), requests=3, **WINDOW) == set(divided)


def test_without_a_window_the_rest_is_filled_only_where_read_ahead_is_off():
    assert filled(film(), ttl_slots=30) == OPENINGS
    assert len(filled(film(), ttl_slots=30, read_ahead=False)) == 34


def test_a_long_premiere_is_filled_whole():
    assert len(filled(film(300), capacity=1500, **WINDOW)) == 904


def test_without_room_for_all_every_opening_comes_first_and_then_the_earliest_segments():
    held = filled(film(300), capacity=60, **WINDOW)
    later = sorted(int(name[4:-3]) for name in held - OPENINGS)
    assert held > OPENINGS
    assert later == list(range(2, 2 + len(later)))


def test_one_viewers_recommendation_does_not_fill_a_whole_film():
    assert filled(film(300), capacity=1500, weight=1, read_ahead=False) <= OPENINGS


def test_read_ahead_is_left_all_but_the_openings_unless_there_is_a_window():
    driver = Driver(one_cache())
    driver.post("titles", {"titles": {"film": film()}})
    assert spread(driver, True, weight=np.array([3.0])) == dict.fromkeys(OPENINGS, 3)
    assert len(spread(driver, True, window=(1, 2))) == len(spread(driver, False)) == 34


def test_a_sliced_file_opens_with_its_first_slices():
    driver = Driver(one_cache(log_ids={"slice": 1024}), {"/film.mp4": 20 * 1024})
    driver.post("titles", {"titles": {"film": {"renditions": [["/film.mp4"]]}}})
    assert spread(driver, True) == {f"/film.mp4#slice={n}": 1 for n in range(8)}
    weights = list(spread(driver, False).values())
    assert (len(weights), weights) == (20, sorted(weights, reverse=True))


def test_rules_cover_every_file_even_of_a_rendition_that_is_never_predicted():
    driver, title = Driver(one_cache(50, "auto")), film()
    title["renditions"].append({"files": ["/trick.ts"], "share": 0})
    driver.post("titles", {"titles": {"film": title}})
    assert "/trick.ts" not in spread(driver, False)
    driver.post("controls", {"pin": [{"title": "film"}]})
    assert len(driver.plan()["c0"]) == 35
    driver.post("controls", {"unpin": [{"title": "film"}], "ban": [{"title": "film"}]})
    assert len(driver.controller.plan().document()["banned"]) == 35


def test_the_order_is_stored_and_goes_with_the_title():
    driver = Driver(one_cache())
    driver.post("titles", {"titles": {"film": film()}})
    driver.controller = snapshot.load(snapshot.dump(driver.controller))
    assert spread(driver, True).keys() == OPENINGS
    driver.post("titles", {"titles": {"film": {"renditions": 3, "poster": 1}}})
    assert spread(driver, True) == {"renditions": 0.75, "poster": 0.25}


def test_a_title_with_nothing_to_predict_is_no_object():
    driver = Driver(one_cache(policy="auto"))
    driver.post("titles", {"titles": {"film": {"renditions": [{"files": ["/a"], "share": 0, "opening": 0}]}}})
    driver.predict("film")
    assert spread(driver, True) == driver.plan()["c0"] == {}


@pytest.mark.parametrize(
    ("renditions", "message"),
    [
        ([], "renditions: List should have at least 1"),
        ([[]], "renditions.0.files: List should have at least 1"),
        (["/a"], "renditions.0: must be a JSON object"),
        ([{"files": ["/a"], "share": 2}], "renditions.0.share: must be less than or equal to 1"),
        ([["/a"]] * 1025, "at most 1024"),
    ],
)
def test_bad_renditions_are_refused(renditions, message):
    with pytest.raises(InputError, match=f"^titles.film.*{message}"):
        Driver(one_cache()).post("titles", {"titles": {"film": {"renditions": renditions}}})


def test_a_replay_reads_renditions(replay, write):
    files = [f"/hd/{n}.ts" for n in range(6)]
    trace, predictions = write("t.csv", "\n".join(["object", *files])), write("p.csv", "row,object,weight\n1,film,9\n")
    rows = "".join(f"film,{name},/{name}/{n}.ts\n" for name in ("sd", "hd") for n in range(6))
    flags = "--capacity", 8, "--slot", 6, "--predictions", predictions, "--policy", "obc"
    results = replay(trace, *flags, "--titles", write("titles.csv", "title,rendition,object\n" + rows))
    assert results["obc"]["hit_ratio"] == pytest.approx(4 / 6)
