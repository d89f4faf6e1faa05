"""What every forecaster must do, seen through its interface alone."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from forecache.control.migration import snapshot
from forecache.core.forecasters.registry import FORECASTERS
from scenarios import Driver, one_cache

pytestmark = pytest.mark.parametrize("forecaster", FORECASTERS)
NAMES = np.array([f"{first}{second}" for first in "abcdefghij" for second in "abcdefghij"])
ZIPF = 1 / np.arange(1, len(NAMES) + 1) / (1 / np.arange(1, len(NAMES) + 1)).sum()


def taught(forecaster, *phases, seed=0):
    """Each phase is a distribution over the NAMES, and a number of slots of 50 requests."""
    driver = Driver(one_cache(20) | {"policy": {"name": "auto", "forecaster": forecaster}})
    rng = np.random.default_rng(seed)
    driver.request(*NAMES.tolist())
    for popularity, slots in phases:
        for _ in range(slots):
            driver.request(*rng.choice(NAMES, 50, p=popularity).tolist())
            driver.close()
    return driver


def chances(driver):
    state = driver.controller.state
    auto = state.auto
    return np.array([auto.forecaster.chance(auto.counts, state.catalogue, cell, 0) for cell in range(len(NAMES))])


def test_it_learns_a_steady_popularity(forecaster):
    forecast = chances(taught(forecaster, (ZIPF, 200)))
    assert 0.7 < forecast.sum() < 1.3
    assert spearmanr(forecast, ZIPF).statistic > 0.7
    assert forecast[:3].min() > 3 * forecast[-30:].mean()


def test_it_follows_a_change(forecaster):
    forecast = chances(taught(forecaster, (ZIPF, 200), (ZIPF[::-1], 40)))
    assert forecast[-3:].min() > 3 * forecast[:3].max()


def test_it_is_the_same_for_the_same_requests_and_asking_changes_nothing(forecaster):
    asked, left_alone = taught(forecaster, (ZIPF, 30)), taught(forecaster, (ZIPF, 30))
    chances(asked)
    for driver in (asked, left_alone):
        driver.request("aa", "jj")
        driver.close()
    assert chances(asked).tolist() == chances(left_alone).tolist()


@pytest.mark.parametrize("count", [1, 10**9])
def test_chances_stay_finite_from_the_first_request(forecaster, count):
    driver = taught(forecaster)
    for name in ("aa", "bb", "aa"):
        driver.request(name, count=count)
        driver.close()
        forecast = chances(driver)
        assert np.isfinite(forecast).all()
        assert (forecast >= 0).all()


def hits_after(driver):
    """Popularity moves on, so a plan that is stuck soon hits nothing."""
    rng, before = np.random.default_rng(1), driver.figures()
    for slot in range(100):
        driver.request(*(f"o{int(500**power) + slot}" for power in rng.random(50)))
        driver.close()
    return (driver.figures()["utility"] - before["utility"]) / 5000


@pytest.mark.parametrize("is_slot_open", [False, True])
def test_a_forecaster_takes_over_from_another_at_no_loss(forecaster, is_slot_open):
    driver = taught(next(other for other in FORECASTERS if other != forecaster), (ZIPF, 20))
    if is_slot_open:
        driver.request("aa")
    driver.configure(driver.controller.config.document() | {"policy": {"name": "auto", "forecaster": forecaster}})
    assert spearmanr(chances(driver), ZIPF).statistic > 0.7
    assert hits_after(driver) > hits_after(taught(forecaster, (ZIPF, 20))) - 0.01


@pytest.mark.parametrize("since", ["nothing", "a request", "a slot"])
def test_a_forecast_that_was_stored_broken_is_learned_afresh(forecaster, since):
    driver = taught(forecaster, (ZIPF, 20))
    tables = driver.controller.state.auto.forecaster
    # As it was when it had just taken over from the other, up to format 3.
    tables.mixture.caches[:] = tables.hazard.mixture.caches[:] = 0
    if since != "nothing":
        driver.request("aa", "new")
    if since == "a slot":
        driver.close()
        assert np.isnan(chances(driver)).all()
    driver.controller = snapshot.load(snapshot.dump(driver.controller))
    assert hits_after(driver) > hits_after(taught(forecaster, (ZIPF, 20))) - 0.02
