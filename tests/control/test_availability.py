import runpy

import numpy as np
import pytest

from checkout import ROOT
from forecache import Controller, InputError, limits

BEGIN = 1e9
NETWORKS = {
    "one cache": {"caches": {"a": {"capacity": 12}}, "locations": {"nl": {"a": 1}, "de": {"a": 1}}},
    "ties": {
        "caches": {"a": {"capacity": 8, "reactive": 0.5}, "b": {"capacity": 8}, "c": {"capacity": 4, "reactive": 0}},
        "locations": {"nl": {"a": 1, "b": 1, "c": 2}, "de": {"b": 1, "a": 0.5}},
    },
    "tiers": {
        "caches": {"a": {"capacity": 4, "parent": "p"}, "b": {"capacity": 4, "parent": "p"}, "p": {"capacity": 16}},
        "locations": {"nl": {"a": 1}, "de": {"b": 1}},
    },
}


def hits(controller):
    ledger = controller._inner.state.ledger
    return ledger.open_locations["hits"].sum()


@pytest.mark.parametrize("network", NETWORKS)
def test_it_foretells_whether_the_next_request_hits(network):
    settings = {"slot": {"seconds": 5}, "fill_seconds": 2, "read_ahead": False}
    controller, random, told = Controller(NETWORKS[network] | settings, time=BEGIN), np.random.default_rng(0), []
    controller.set_objects([{"object": f"o{n}", "ttl": ttl} for n, ttl in ((1, 7), (2, 0), (4, 12))])
    controls = {200: {"ban": ["o3"]}, 300: {"drain": ["a"]}, 350: {"undrain": ["a"]}, 400: {"purge": ["o5"]}}
    for step in range(500):
        controller.advance(now := BEGIN + 0.7 * step)
        if step in controls:
            controller.set_controls(**controls[step])
        name, location = f"o{random.zipf(1.2) % 40}", str(random.choice(["nl", "de"]))
        told.append(controller.availability(["unknown", name], location)[name])
        before = hits(controller)
        controller.add_requests([{"object": name, "location": location, "time": now}])
        assert told[-1] == hits(controller) - before, (step, name)
    assert 0.1 < np.mean(told) < 0.9


def test_a_title_counts_by_its_opening_once_that_is_filled():
    document = {"caches": {"a": {"capacity": "1MB"}}, "fill_seconds": 2, "log_ids": {"slice": "1KiB"}}
    controller = Controller(document, time=BEGIN)
    controller.set_objects([{"object": "/big", "size": 16 << 10}, {"object": "/x", "size": 9}])
    controller.set_titles(
        {
            "show": {"renditions": [{"files": ["/x", "/y", "/z"], "opening": 2}]},
            "film": {"renditions": [["/big"]]},
            "pair": {"/x": 3, "/y": 1},
        }
    )
    controller.set_controls(pin=["/x", *(f"/big#slice={n}" for n in range(4))])
    asked, known = ["show", "film", "pair", "/big", 7], len(controller._inner.names)
    assert not any(controller.availability(asked).values())
    controller.advance(BEGIN + 2)
    assert controller.availability(asked) == {"show": 0.5, "film": 0.5, "pair": 0.75, "/big": 0.25, "7": 0}
    assert len(controller._inner.names) == known


def test_shares_of_a_fractional_plan_add_up():
    controller = Controller(NETWORKS["one cache"] | {"policy": {"name": "ogd"}, "slot": {"requests": 5}})
    controller.add_requests([{"object": n % 30, "location": "nl"} for n in range(100)])
    cached = controller.availability(range(30), "nl")
    assert cached == pytest.approx({str(n): 1 - controller.route(n, "nl")["origin"] for n in range(30)})
    assert any(0 < share < 1 for share in cached.values())


def test_refusals_name_the_field(monkeypatch):
    controller = Controller(NETWORKS["ties"])
    controller.set_titles({"film": ["x", "y", "z"]})
    monkeypatch.setattr(limits, "AVAILABILITY_FILES", 2)
    for objects, location, cause in (
        (["x"], None, "location: is required"),
        (["x"], "fr", "location: .fr. is not"),
        (["x", ""], "nl", "objects.1: must be"),
        (range(limits.AVAILABILITY_IDS + 1), "nl", "objects: .*10000"),
        (["film"], "nl", "objects: they stand for more"),
    ):
        with pytest.raises(InputError, match=cause):
            controller.availability(objects, location)
    assert controller.availability([], "nl") == {}


def test_the_example_trades_a_little_score_for_hits():
    play, random = runpy.run_path(str(ROOT / "examples" / "prefer_cached.py"))["play"], np.random.default_rng(0)
    lists = [list(map(str, random.choice(300, 50, replace=False))) for _ in range(200)]
    visits = [(titles[-1], titles, np.linspace(1, 0.8, 50)) for titles in lists]
    plain, nudged = (play(visits, 60, 0.8, tolerance) for tolerance in (0, 0.1))
    assert nudged[0] > plain[0] + 0.15
    assert nudged[1] < plain[1]
    assert plain[2] == 0 < nudged[2] < 0.1
