"""The verdict's origin bytes against the origin's own count, behind an nginx that slices."""

import random

import pytest

from edge.ordinary import LOG_IDS, SLICE, OrdinaryNginx, TokenOrigin
from servers import eventually

CAPACITY, SLICES = 64 << 20, 8
IDS = LOG_IDS | {"slice": SLICE}


@pytest.fixture
def origin():
    with TokenOrigin(SLICES * SLICE) as server:
        yield server


def watch(edge, after_each=lambda _: None):
    """Viewers ask for two slices at a time, and some give up. Returns how many slices they asked for."""
    chance, asked = random.Random(0), 0
    for _ in range(16):
        film = f"a.example/film{chance.randrange(8)}x.mp4"
        for first in range(0, chance.choice([2, 4, SLICES]), 2):
            edge.get(film, (first * SLICE, (first + 2) * SLICE - 1))
            after_each(asked := asked + 2)
    return asked


def origin_bytes(site):
    return site.deployment.get("verdict")["last_hour"]["origin_bytes"]


def test_with_an_agent_that_reads_ahead(site, origin):
    edge = site.edge(OrdinaryNginx, capacity=CAPACITY, slice=SLICE)
    site.configure(CAPACITY, None, log_ids=IDS, slot={"seconds": 0.2}, fill_seconds=0)
    site.agent(edge, *edge.flags)
    watch(edge, site.wait_for_requests)
    site.wait(lambda: site.report()["read_ahead_hits"])
    site.wait(lambda: not site.deployment.get("stats")["open_slot_requests"])
    eventually(lambda: origin_bytes(site) == pytest.approx(origin.sent, rel=0.05), 5)


def test_with_a_posted_log_whose_later_slices_have_no_status(site, origin):
    edge = site.edge(OrdinaryNginx, capacity=CAPACITY, slice=SLICE)
    site.configure(CAPACITY, 1, log_ids=IDS)
    asked = watch(edge)
    site.wait(lambda: 2 * len(edge.logged()) >= asked)
    site.deployment.send("logs", content=edge.access_log.read_bytes())
    site.deployment.send("slots")
    assert origin_bytes(site) == pytest.approx(origin.sent, rel=0.05)
