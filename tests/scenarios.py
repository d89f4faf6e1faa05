"""Seeded networks and traffic, and a thin driver of the controller."""

import numpy as np

from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller
from forecache.control.intake import checks as intake

OBJECTS = [f"o{n}" for n in range(20)]
PAPER_LOCATIONS = {
    "l0": {"c0": 1.0, "c1": 2.0},
    "l1": {"c0": 1.0, "c1": 2.0},
    "l2": {"c1": 2.0, "c2": 100.0},
    "l3": {"c1": 2.0, "c2": 100.0},
}


def one_cache(capacity=5, policy="obc", **more):
    return {
        "caches": {"c0": {"capacity": capacity}},
        "locations": {"l0": {"c0": 1.0}},
        "policy": {"name": policy},
        "slot": {"manual": True},
    } | more


def paper_network(capacity=4, policy="obc", **more):
    caches = {f"c{j}": {"capacity": capacity} for j in range(3)}
    return one_cache(policy=policy) | {"caches": caches, "locations": PAPER_LOCATIONS} | more


def random_network(rng, size_decades=1, objects=12):
    """Odd shapes on purpose: equal utilities, a location with no cache, capacity 0, objects that cannot fit."""
    sizes = {f"o{n}": float(np.round(10 ** rng.uniform(0, size_decades))) for n in range(objects)}
    capacities = [0.0, *sizes.values(), *(sum(sizes.values()) * rng.uniform(0.05, 0.5, objects))]
    caches = {f"c{j}": {"capacity": float(rng.choice(capacities))} for j in range(rng.integers(1, 6))}
    locations = {
        f"l{i}": {cache: float(rng.choice([1, 1, 2, 3.5, 100])) for cache in caches if rng.random() < 0.65}
        for i in range(rng.integers(1, 6))
    }
    return one_cache() | {"caches": caches, "locations": locations}, sizes


def random_slots(rng, document, objects, count, sources=2, most_rows=4):
    objects, locations = list(objects), list(document["locations"])
    popularity = 1 / np.arange(1, len(objects) + 1)

    def rows(least):
        return [
            {
                "object": objects[rng.choice(len(objects), p=popularity / popularity.sum())],
                "location": locations[rng.integers(len(locations))],
            }
            for _ in range(rng.integers(least, most_rows + 1))
        ]

    return [
        {
            "predictions": [
                {"source": f"s{k}", "predictions": [row | {"weight": rng.uniform(0.2, 2)} for row in rows(1)]}
                for k in range(sources)
                if rng.random() < 0.6
            ],
            "requests": [row | {"count": int(rng.integers(1, 4)), "value": rng.uniform(0.5, 2)} for row in rows(0)],
        }
        for _ in range(count)
    ]


def with_prices(rng, slots, document, allowance):
    for slot in slots:
        slot["prices"] = {"prices": {cache: rng.uniform() for cache in document["caches"]}}
        if rng.random() < 0.5:
            slot["prices"]["budget"] = allowance * rng.uniform(0.5, 1.5)
    return slots


class Driver:
    def __init__(self, document, sizes=None, time=0.0, may_defer=False):
        self.may_defer = may_defer
        self.controller, self.now = Controller(parse_deployment(document), time=time), time
        if sizes:
            self.post("objects", {"objects": [{"object": name, "size": size} for name, size in sizes.items()]})

    def post(self, route, body):
        checked = getattr(intake, f"check_{route}")(body, self.controller.network)
        self.controller.admit(checked.event)
        self.controller.apply(checked.event, self.now, may_defer=self.may_defer)
        return checked

    def configure(self, document):
        self.controller.apply(events.Configure(document, self.now), self.now)

    def request(self, *objects, **fields):
        self.post("requests", {"requests": [{"object": name} | fields for name in objects]})

    def predict(self, *objects, weight=1, **body):
        self.post("predictions", {"predictions": [{"object": name, "weight": weight} for name in objects]} | body)

    def close(self):
        self.controller.apply(events.Close())

    def wait(self, until):
        """Let time pass, closing slots in seconds as the service would."""
        state = self.controller.state
        while (end := state.clock + state.slot_seconds) <= until:
            self.controller.apply(events.Close(time=end), end)
            state = self.controller.state
        self.now = until

    def plan(self):
        return {name: cache["objects"] for name, cache in self.controller.plan().document()["caches"].items()}

    def play(self, slot):
        """Run one slot, and return the plan that it had."""
        for body in slot["predictions"]:
            self.post("predictions", body)
        if "prices" in slot:
            self.post("prices", slot["prices"])
        plan = self.plan()
        self.post("requests", {"requests": slot["requests"]})
        self.close()
        return plan

    def figures(self):
        return self.controller.figures(self.controller.solve_hindsight())


def trained(document):
    """A driver that has played 60 slots of requests for the OBJECTS."""
    driver = Driver(document)
    for slot in random_slots(np.random.default_rng(0), document, OBJECTS, 60, sources=0):
        driver.play(slot)
    return driver


def distance(plan, other):
    return max(
        abs(plan[cache].get(name, 0) - other[cache].get(name, 0))
        for cache in plan.keys() | other.keys()
        for name in {"", *plan[cache], *other[cache]}
    )


def assert_feasible(plan, document, sizes):
    for cache, held in plan.items():
        assert all(0 < share <= 1 for share in held.values())
        load = sum(sizes.get(name, 1) * share for name, share in held.items())
        assert load <= document["caches"][cache]["capacity"] * (1 + 1e-14)
