"""The policies written densely and plainly, with cvxpy for every projection: the tests' oracle."""

import cvxpy as cp
import numpy as np

# The active-set solver is exact, but it takes a coefficient under 10⁻⁹ for 0. The interior-point one keeps them,
# and is good to about three digits.
ACTIVE_SET = {"solver": cp.HIGHS, "time_limit": 5}
INTERIOR_POINT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-13, "tol_feas": 1e-12}


class FeasibleSet:
    """x is one flat vector: y by (object, cache), then z by (object, link). One cache has no z."""

    def __init__(self, document, sizes):
        self.caches = list(document["caches"])
        self.capacity = np.array([document["caches"][name]["capacity"] for name in self.caches], float)
        self.locations = document["locations"]
        self.links = [(location, cache) for location, reach in self.locations.items() for cache in reach]
        self.objects = list(sizes)
        self.footprint = np.array(list(sizes.values()), float)
        self.one_cache = len(self.caches) == 1
        self.cells = len(self.objects) * len(self.caches)
        self.dimension = self.cells + (0 if self.one_cache else len(self.objects) * len(self.links))

        # Scaled by the most that each can be, or an object 10¹⁰ times its cache would defeat the solvers.
        most = np.minimum(self.capacity / self.footprint[:, None], 1)
        on_links = most[:, [self.caches.index(cache) for _, cache in self.links]]
        raw = cp.Variable(self.dimension)
        self.x = cp.multiply(np.append(most, on_links)[: self.dimension], raw)
        self.y = cp.reshape(self.x[: self.cells], (len(self.objects), len(self.caches)), order="C")
        self.constraints = [raw >= 0, raw <= 1]
        for j, capacity in enumerate(self.capacity):
            if capacity:
                self.constraints.append((self.footprint / capacity) @ self.y[:, j] <= 1)
        if self.dimension > self.cells:
            z = cp.reshape(self.x[self.cells :], (len(self.objects), len(self.links)), order="C")
            self.constraints.append(z <= self.y[:, [self.caches.index(cache) for _, cache in self.links]])
            for location in self.locations:
                if own := [k for k, link in enumerate(self.links) if link[0] == location]:
                    self.constraints.append(cp.sum(z[:, own], axis=1) <= 1)
        self.target = cp.Parameter(self.dimension)
        objective = cp.sum_squares(self.x) / 2 - self.target @ self.x
        self.projection = cp.Problem(cp.Minimize(objective), self.constraints)

    def project(self, target):
        self.target.value = target
        try:
            self.projection.solve(
                **(ACTIVE_SET if self.footprint.max() < 1e5 * self.footprint.min() else INTERIOR_POINT)
            )
        except cp.SolverError:
            self.projection.solve(solver=cp.CLARABEL, warm_start=False)
        return np.clip(self.x.value, 0, 1)

    def nearest_maximiser(self, gradient, point):
        peak = np.abs(gradient).max()
        return self.project(point + 1e3 * gradient / peak) if peak else point

    def best(self, gradient, more=()):
        program = cp.Problem(cp.Maximize(gradient @ self.x), [*self.constraints, *more])
        return program.solve(solver=cp.CLARABEL)

    def gradient(self, rows):
        gradient = np.zeros(self.dimension)
        for row in rows:
            n, amount = self.objects.index(row["object"]), worth(row)
            for cache, utility in self.locations[row["location"]].items():
                link = self.links.index((row["location"], cache))
                gradient[n if self.one_cache else self.cells + n * len(self.links) + link] += amount * utility
        return gradient

    def plan(self, x):
        y = x[: self.cells].reshape(len(self.objects), -1)
        return {cache: dict(zip(self.objects, y[:, j], strict=True)) for j, cache in enumerate(self.caches)}

    def utility(self, x, rows):
        plan, total = self.plan(x), 0.0
        for row in rows:
            missing = 1.0
            for cache, utility in sorted(self.locations[row["location"]].items(), key=lambda link: -link[1]):
                taken = min(missing, plan[cache][row["object"]])
                total, missing = total + worth(row) * utility * taken, missing - taken
        return total


def worth(row):
    return row.get("count", 1) * row.get("value", 1) * row.get("weight", 1)


class Obc:
    def __init__(self, space, sigma):
        self.space, self.sigma = space, sigma
        self.numerator, self.error = np.zeros(space.dimension), 0.0

    def hint(self, slot):
        hints = [self.space.gradient(body["predictions"]) for body in slot["predictions"]]
        return np.mean(hints, axis=0) if hints else np.zeros(self.space.dimension)

    def minimise(self, numerator):
        if self.error == 0:
            return self.space.nearest_maximiser(numerator, np.zeros_like(numerator))
        return self.space.project(numerator / (self.sigma * np.sqrt(self.error)))

    def propose(self, slot):
        return self.minimise(self.numerator + self.hint(slot))

    def learn(self, slot, x):
        gradient, before = self.space.gradient(slot["requests"]), self.error
        self.error += np.sum((gradient - self.hint(slot)) ** 2)
        self.numerator += gradient + self.sigma * (np.sqrt(self.error) - np.sqrt(before)) * x


class Multiplier:
    def __init__(self, space, a, beta, per_slot):
        self.space, self.a, self.beta, self.per_slot = space, a, beta, per_slot
        self.value, self.pressure, self.slots, self.constraints = 0.0, 0.0, 0, []

    def cost(self, slot):
        """The slot's cost as a vector on x."""
        prices = [slot["prices"]["prices"][cache] for cache in self.space.caches]
        return np.append(np.outer(self.space.footprint, prices), np.zeros(self.space.dimension - self.space.cells))

    def update(self, slot, x):
        allowance = slot["prices"].get("budget", self.per_slot)
        self.constraints.append(self.cost(slot) @ self.space.x <= allowance)
        self.pressure += self.cost(slot) @ x - allowance
        self.slots += 1
        self.value = self.a * (self.slots + 1) ** -self.beta * max(self.pressure, 0) / 2


class Oec(Obc):
    def __init__(self, space, sigma, multiplier):
        super().__init__(space, sigma)
        self.multiplier = multiplier

    def propose(self, slot):
        self.numerator -= self.multiplier.value * self.multiplier.cost(slot)
        return super().propose(slot)

    def learn(self, slot, x):
        super().learn(slot, x)
        self.multiplier.update(slot, x)


class Ogd:
    def __init__(self, space, sigma, multiplier):
        self.space, self.sigma, self.multiplier = space, sigma, multiplier
        self.x, self.largest = np.zeros(space.dimension), 0.0

    def propose(self, slot):
        return self.x

    def learn(self, slot, x):
        gradient, multiplier = self.space.gradient(slot["requests"]), self.multiplier
        self.largest = max(self.largest, np.linalg.norm(gradient))
        if self.largest:
            step = np.sqrt(2 / (multiplier.slots + 1)) / (self.sigma * self.largest)
            self.x = self.space.project(x + step * (gradient - multiplier.value * multiplier.cost(slot)))
        multiplier.update(slot, x)


class Xc:
    def __init__(self, space, sigma):
        self.space, self.cautious = space, Obc(space, sigma)
        self.numerator, self.previous, self.error = {None: 0.0}, {None: 0.0}, 0.0

    def propose(self, slot):
        base = self.cautious.propose({"predictions": []})
        hints = {body["source"]: self.space.gradient(body["predictions"]) for body in slot["predictions"]}
        for source in hints.keys() - self.numerator.keys():
            self.numerator[source], self.previous[source] = self.numerator[None], self.previous[None]
        self.proposals = [
            self.space.nearest_maximiser(hints[source], base) if source in hints else base for source in self.numerator
        ]
        target = np.array([self.numerator[source] + self.previous[source] for source in self.numerator])
        weights = cp.Variable(len(target), nonneg=True)
        distance = cp.sum_squares(weights - target / (np.sqrt(self.error) or 1))
        cp.Problem(cp.Minimize(distance), [cp.sum(weights) == 1]).solve(**ACTIVE_SET)
        self.weights = weights.value
        return self.weights @ np.array(self.proposals)

    def learn(self, slot, x):
        self.cautious.learn(slot | {"predictions": []}, self.proposals[0])
        earned = [self.space.utility(proposal, slot["requests"]) for proposal in self.proposals]
        before = np.sqrt(self.error)
        self.error += sum((now - self.previous[s]) ** 2 for s, now in zip(self.numerator, earned, strict=True))
        for source, now, weight in zip(self.numerator, earned, self.weights, strict=True):
            self.numerator[source] += now + (np.sqrt(self.error) - before) * weight
            self.previous[source] = now
