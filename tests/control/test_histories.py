"""Seeded histories of every kind of event, on networks that keep changing, and what must hold after each event."""

import random
from contextlib import suppress

import numpy as np
import pytest

from forecache.control import events
from forecache.control.agents import Standing
from forecache.control.config import parse_deployment
from forecache.control.migration import forgetting, snapshot
from forecache.control.network import Network
from forecache.errors import InputError
from forecache_client.core.calls import Reply
from forecache_client.core.mirror import Mirror
from scenarios import Driver

START = 1e9
POLICIES = [{}, {}, {}, {"forecaster": "mixture"}, {"name": "obc"}, {"name": "xc"}]
SLOTS = [{"seconds": 1}, {"seconds": 5}, {"requests": 7}, {"manual": True}]
CONTROLS = ["pin", "unpin", "ban", "unban", "purge"]


def network(draw):
    """Up to three tiers. What the service would refuse is drawn again."""
    while True:
        caches = {
            f"e{k}": {"capacity": draw.choice([0, 60, 200, 600])} for k in draw.sample(range(9), draw.randint(1, 6))
        }
        for parent in ["p0", "p1"][: draw.randrange(3)]:
            for name in draw.sample(list(caches), draw.randint(1, len(caches))):
                caches[name]["parent"] = parent
            caches[parent] = {"capacity": draw.choice([0, 800, 2000])}
        document = {
            "caches": caches,
            "default_size": 10,
            "policy": draw.choice(POLICIES),
            "slot": draw.choice(SLOTS),
            "objective": draw.choice(["hits", "hits", "bytes"]),
            "max_objects": draw.choice([100, 100_000]),
        }
        with suppress(InputError):
            Network(parse_deployment(document))
            return document


class History:
    """Each of `moves` draws one event, as a function that gives it to a driver."""

    def __init__(self, seed):
        self.draw, self.newest = random.Random(seed), 0
        self.moves = {
            self.requests: 45, self.close: 25, self.predictions: 8, self.controls: 8, self.agent: 3, self.configure: 4
        }  # fmt: skip

    def next_move(self, driver):
        self.newest += self.draw.random() < 0.5
        (move,) = self.draw.choices(list(self.moves), self.moves.values())
        return move(driver)

    def name(self):
        return "/t{}/seg{}.ts".format(*divmod(self.newest + int(200 ** self.draw.random()), 6))

    def row(self, driver):
        return {"object": self.name(), "location": self.draw.choice(list(driver.controller.network.locations))}

    def requests(self, driver):
        draw, rows = self.draw, [self.row(driver) for _ in range(self.draw.choice([1, 20, 120]))]
        for row in rows:
            row |= {"size": 5 + len(row["object"]) % 3 * 10, "time": driver.now + draw.uniform(-2, 0)}
            row |= {"ttl": draw.choice([0, 2, 2, 30])} if draw.random() < 0.2 else {}
        return lambda driver: driver.post("requests", {"requests": rows})

    def close(self, driver):
        until = driver.now + self.draw.choice([1, 5, 40])
        return lambda driver: driver.wait(until) if driver.controller.config.slot.seconds else driver.close()

    def predictions(self, driver):
        body = {"source": self.draw.choice("ab"), "ttl_slots": 3, "predictions": [self.row(driver) for _ in range(5)]}
        return lambda driver: driver.post("predictions", body)

    def controls(self, driver):
        body = {self.draw.choice(CONTROLS): [self.draw.choice([self.name(), {"prefix": self.name()[:4]}])]}
        return lambda driver: driver.post("controls", body)

    def agent(self, driver):
        cache, standing = self.draw.randrange(len(driver.controller.network.caches)), self.draw.choice(list(Standing))
        event = events.Agent(cache, standing, suspend={self.name(): events.Suspension("it fails", True)})
        return lambda driver: driver.controller.apply(event, driver.now)

    def configure(self, driver):
        document = network(self.draw)
        return lambda driver: driver.configure(document)


def assert_no_nan(state):
    for path, block in state.walk():
        for name, table in block.tables.items():
            for column in () if table.scratch else {name, *(f"{name}.{field}" for field in table.fields if field)}:
                values = block.column(column)
                assert values.dtype.kind != "f" or not np.isnan(values).any(), path + column


def assert_can_be_followed(controller, is_new):
    """A slot that `is_new` has had no news of sizes or lifetimes since it was planned."""
    state, objects = controller.state, controller.state.catalogue.objects
    for name, cache in controller.plan().document()["caches"].items():
        held, renewed = [controller.names[one] for one in cache["objects"]], cache.get("renew", {})
        assert not any(one in controller.overrides.bans.selection for one in (*cache["objects"], *renewed))
        assert all(renewed.values())
        if is_new and state.plan.whole and "pinned" not in cache:
            assert objects["footprint"][held].sum() + cache["reactive"] <= controller.config.caches[name].room + 1e-6
            assert not state.expiry.objects["unstorable"][held].any()


@pytest.mark.parametrize("seed", range(12))
def test_plans_can_be_followed_by_deltas_and_a_restart_changes_none(seed, monkeypatch):
    monkeypatch.setattr(forgetting, "LEAST_PAIRS", 300)
    history, mirror, before = History(seed), Mirror(None, False), None
    document = network(history.draw)
    steady, restarted = Driver(document, time=START), Driver(document, time=START)
    for number in range(100):
        move = history.next_move(steady)
        for driver in (steady, restarted):
            # A pin may not fit.
            with suppress(InputError):
                move(driver)
        if number % 7 == 0:
            restarted.controller = snapshot.load(snapshot.dump(restarted.controller))
            assert_no_nan(steady.controller.state)
        plan = steady.controller.plan()
        assert restarted.controller.plan().document() == plan.document()
        is_new = before is not None and plan.slot > before.slot and not steady.controller.state.slot_requests
        assert_can_be_followed(steady.controller, is_new)
        mirrored = mirror.apply(Reply(200, plan.document(since=before and before.holdings), None))
        assert mirrored == Mirror(None, False).apply(Reply(200, plan.document(), None))
        before = plan
