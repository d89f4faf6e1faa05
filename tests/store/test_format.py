"""State stored under each format version must open in every later release."""

from contextlib import closing
from pathlib import Path

import pytest

from forecache.cli import main
from forecache.control.agents import Standing, standings
from forecache.core.forecasters.counts import COUNTS
from forecache.core.forecasters.mixture import UNIFORM
from forecache.runtime.storage import image, records
from forecache.store.urls import open_store
from scenarios import Driver, assert_feasible, one_cache

STORED = Path(__file__).with_name("stored")


def opened(folder, version, name):
    url = f"sqlite:///{folder}/state.db"
    assert main(["import", str(STORED / f"format-{version}-{name}.backup"), "--store", url]) == 0
    with closing(open_store(url)) as store:
        return image.load(store, name, set())


@pytest.mark.parametrize("version", range(1, records.FORMAT_VERSION + 1))
@pytest.mark.parametrize("policy", ["auto", "xc"])
def test_a_stored_deployment_opens_whole_and_goes_on(tmp_path, version, policy):
    """Each file has a snapshot and a log after it: 40 slots of 10 requests, with sizes, prices and controls."""
    loaded, snapshot_at = opened(tmp_path, version, policy)
    driver = Driver(loaded.controller.config.document())
    driver.controller, figures = loaded.controller, loaded.controller.figures(None)
    assert 0 < snapshot_at < loaded.position.sequence
    assert (figures["slots"], figures["requests"], len(loaded.receipts)) == (40, 400, 40)
    assert figures["utility"] == pytest.approx(float((STORED / f"format-{version}-{policy}.utility").read_text()))
    assert driver.controller.controls()["banned"] == (["o3"] if version < 3 else ["/recalled/a", "o3"])
    assert driver.plan()["c2"]["logo"] == 1
    if version >= 2:
        assert figures["late_requests"] == 40
        assert standings(driver.controller.state, driver.controller.network) == {
            "c0": Standing.SHADOW,
            "c1": Standing.LIVE,
        }
    if version >= 3:
        assert_has_what_format_3_added(driver.controller, figures)
    else:
        assert driver.controller.plan().document().keys().isdisjoint({"purged", "banned_prefixes"})
    driver.request(*["o0"] * 10, location="l2")
    driver.close()
    assert driver.plan()["c2"]["o0"] > 0.5
    assert_feasible(driver.plan(), driver.controller.config.document(), {"o1": 2})
    driver.post("controls", {"unban": ["o3"], "unpin": ["logo"]})
    assert "o3" not in driver.controller.controls()["banned"]
    assert "logo" not in driver.controller.controls()["pins"]


def assert_has_what_format_3_added(controller, figures):
    controls, purges = controller.controls(), controller.overrides.purges.page(None)
    assert (controls["banned_prefixes"], controls["banned_titles"]) == (["/gone/"], ["recalled"])
    assert (controls["pinned_prefixes"], controls["pinned_titles"]) == ({"/live/": ["c1"]}, {"film": ["c2"]})
    purged = [purge.get("object") or purge["prefix"] + "*" for purge in purges["purges"]]
    assert purged == ["o1", "o3", "/gone/*", "/recalled/a", "o1*"]
    assert controller.plan().document()["purged"] == purges["cursor"]
    assert [controller.explain(name)["caches"]["c1"]["cacheable"] for name in ("o2", "o4")] == [False, True]
    assert controller.state.controls.caches["least_reactive"].tolist() == [0, 0.25, 0]
    assert (figures["agent_fill_bytes"], figures["observed"]["requests"]) == (42, 360)


@pytest.mark.parametrize("version", range(3, records.FORMAT_VERSION + 1))
def test_stored_read_ahead_rules_and_titles_open(tmp_path, version):
    controller = opened(tmp_path, version, "video")[0].controller
    figures, rules = controller.figures(None), controller.plan().document()["read_ahead"]
    assert figures["utility"] == pytest.approx(float((STORED / f"format-{version}-video.utility").read_text()))
    assert figures["read_ahead"]["accuracy"] > 0.8
    assert (len(rules["sequences"]), bool(rules["openings"])) == (1, True)
    assert set(controller.titles.openings) == {"show5", "show30"}
    assert controller.config.fills.max_origin == 1.2
    if version >= 4:
        assert controller.plan().document()["caches"]["edge"]["renew"] == {"/guide": 4}
        assert figures["expired"] > 0


@pytest.mark.parametrize("version", range(3, records.FORMAT_VERSION + 1))
def test_a_fleet_that_was_stored_within_a_slot_goes_on_learning(tmp_path, version):
    driver = Driver(one_cache())
    driver.controller = opened(tmp_path, version, "fleet")[0].controller
    figures = driver.controller.figures(None)
    assert figures["requests"] == 1200
    assert figures["utility"] == pytest.approx(float((STORED / f"format-{version}-fleet.utility").read_text()))
    for _ in range(5):
        driver.request(*["new"] * 10, "o0", location="e1")
        driver.close()
    values = [driver.controller.explain(name)["caches"]["e1"]["value"] for name in ("new", "o0", "o19")]
    assert values[0] > values[1] > values[2] > 0
    assert "new" in driver.plan()["e1"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_forecast_goes_on_from_what_an_earlier_release_learned(tmp_path, version):
    auto = opened(tmp_path, version, "auto")[0].controller.state.auto
    requests = auto.counts.cells["counts"][:, 0].sum()
    assert requests > 300
    assert auto.forecaster.hazard.mixture.caches["totals"][:, :UNIFORM:COUNTS].sum() == pytest.approx(requests)
    assert auto.counts.objects["folder"][0]
