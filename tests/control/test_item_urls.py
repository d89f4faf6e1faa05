"""A source that says how its item ids become URLs."""

import pytest

from forecache import limits
from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.control.intake.bodies import AvailabilityBody
from forecache.control.migration import snapshot
from forecache.control.views.availability import availability
from forecache.control.views.listings import list_predictions
from forecache.control.views.paging import Page
from forecache.errors import InputError

MANIFEST = "/vod/7/master.m3u8"


def controller_with(url="/vod/{id}/master.m3u8", **more):
    return Controller(parse_deployment({"caches": {"c": {"capacity": 100}}, "sources": {"recs": {"url": url}}} | more))


def spread(controller, *items, source="recs"):
    return controller.spread(events.Predictions(source, list(items)))[0].objects


def pending(controller):
    rows = list_predictions(controller, None, None, Page(0, 100))()["predictions"]
    return {row["object"]: row["last_slot"] for row in rows}


def test_an_id_stays_in_its_place_and_a_declared_title_wins():
    controller = controller_with()
    controller.apply(events.Titles({"film": {"/film.mp4": 1.0}}))
    assert spread(controller, "7", "film", "é 1%") == [MANIFEST, "/film.mp4", "/vod/é 1%/master.m3u8"]
    assert spread(controller, "7", source="other") == ["7"]
    strays = ["..", ".", "..;", "../x", "/etc", "//b.example/", "a\\b", "%2e%2e", "%252F", "a\nb", "x" * 2048]
    assert spread(controller, *strays) == []
    controller.apply(events.Predictions("recs", strays, key="viewer"))
    by_query = controller_with("https://a.example/play.m3u8?v={id}", log_ids={"host": True, "query": True})
    assert spread(by_query, "a&b=#") == ["a.example/play.m3u8?v=a%26b%3D%23"]


@pytest.mark.parametrize(
    ("url", "log_ids"),
    [
        ("/vod/master.m3u8", {}),
        ("{id}/master.m3u8", {}),
        ("//{id}/master.m3u8", {}),
        ("https://{id}.example/a.m3u8", {"host": True}),
        ("/vod/{id}/{name}", {}),
        ("/vod/{id}.m3u8", {"host": True}),
        ("/play.m3u8?v={id}", {}),
    ],
)
def test_a_url_that_cannot_tell_items_apart_on_one_host_is_refused(url, log_ids):
    with pytest.raises(InputError, match=r"sources\.recs\.url"):
        controller_with(url, log_ids=log_ids)


def test_a_found_opening_joins_pending_predictions_ends_with_them_and_is_stored(monkeypatch):
    controller, opening = controller_with(), ["/vod/7/hd.m3u8", "/vod/7/hd1.ts"]
    controller.apply(events.Predictions("recs", ["7"], ttl_slots=5, key="viewer"))
    controller.apply(events.Close())
    controller.apply(events.Agent(0, 1, openings={MANIFEST: opening, "/unnamed.m3u8": ["/x"]}))
    assert pending(controller) == dict.fromkeys([MANIFEST, *opening], 5)
    controller.apply(events.Predictions("recs", ["8"], key="viewer"))
    assert list(pending(controller)) == ["/vod/8/master.m3u8"]

    restored = snapshot.load(iter(list(snapshot.dump(controller))))
    assert restored.titles.found.files == {MANIFEST: opening}
    assert spread(restored, "7") == [MANIFEST, *opening]
    monkeypatch.setattr(limits, "FOUND_FILES", 2)
    restored.apply(events.Agent(0, 1, openings={"/vod/8/master.m3u8": ["/vod/8/1.ts"]}))
    assert spread(restored, "7") == [MANIFEST]


def test_an_item_is_as_available_as_its_opening():
    controller = controller_with()
    controller.apply(events.Agent(0, 1, openings={MANIFEST: ["/vod/7/1.ts"]}))
    controller.apply(events.Requests([MANIFEST]))
    controller.apply(events.Close())
    cached = availability(controller, AvailabilityBody(objects=["7", "8", MANIFEST]), 0.0)["cached"]
    assert cached == {"7": 0.5, "8": 0.0, MANIFEST: 1.0}
