"""How early a planned object is touched, and how much of the cache must stay reactive for that to be cheap.

    | planned objects | slack | margin | tail

An object is touched when it enters the margin, which takes up what arrives while the agent reacts. Between two touches
of an idle object, the slack is filled once with arrivals. So the less slack, the more touches.
"""

import math

# Shares of the cache's usable size.
LEAST_MARGIN = 0.06
# Each touch that comes too late widens the margin by this, up to a limit, and for about this long.
WIDENING, MOST_WIDENING, WIDENING_SECONDS = 0.002, 0.15, 300.0
MOST_MARGIN = 0.5
LEAST_SLACK = 0.08
# With less room than this, the cache turns over too fast for touches to be safe, and nothing is planned.
LEAST_ROOM = 0.15
# Traffic over a few seconds can be this many times its mean.
SWING = 1.25
# From reading a line to the touch's arrival, beside the log's own delay.
REACTION_SECONDS = 0.1
# The slack is chosen so that touches stay under these: for each request, and of the agent's limit.
TOUCHES_PER_REQUEST = 3.0
SHARE_OF_LIMIT = 0.5
# An object is touched at this share of the age at which the server would drop it.
AGE_SHARE = 0.75
MEMORY_SECONDS = 30.0
# The least reactive share moves in these steps, and falls only by more than one: each change moves the plan.
STEP = 0.05


class Margins:
    def __init__(self, touches_per_second: float, lru_interval: float):
        self._touches_per_second, self._lru_interval = touches_per_second, lru_interval
        self._time: float | None = None
        # Decayed sums. An arrival is a copy that comes to the front from beyond the slack, and pushes all else deeper.
        self._seconds = self._requests = self._arrivals = self._sizes = self._disk = self._squared_disk = 0.0
        self._log_delay = self._widening = 0.0
        self._steps = self._surplus_steps = 0
        # All the disk that has arrived.
        self.arrived = 0.0

    def note_request(self) -> None:
        self._requests += 1

    def note_arrival(self, size: float, disk: float) -> None:
        self._arrivals += 1
        self._sizes += size
        self._disk += disk
        self.arrived += disk
        self._squared_disk += disk * disk

    def note_log_delay(self, seconds: float) -> None:
        self._log_delay = max(self._log_delay, seconds)

    def note_eviction(self) -> None:
        self._widening = min(self._widening + WIDENING, MOST_WIDENING)

    def advance(self, now: float) -> None:
        elapsed, self._time = max(now - (self._time or now), 0.0), now
        self._seconds += elapsed
        # With no traffic there is nothing new to go by, so the proportions are kept.
        kept = math.exp(-elapsed / MEMORY_SECONDS) if self._requests > 100 else 1.0
        self._seconds *= kept
        self._requests *= kept
        self._arrivals *= kept
        self._sizes *= kept
        self._disk *= kept
        self._squared_disk *= kept
        self._log_delay *= math.exp(-elapsed / MEMORY_SECONDS)
        self._widening *= math.exp(-elapsed / WIDENING_SECONDS)

    @property
    def inflow(self) -> float:
        """Disk a second."""
        return self._disk / max(self._seconds, 1.0)

    @property
    def _burst(self) -> float:
        """The mean size of the arrival that a byte belongs to: large ones come at once."""
        return self._squared_disk / self._disk if self._disk else 0.0

    def due_depth(self, usable: float) -> float:
        margin = 2 * (self.inflow * (REACTION_SECONDS + self._log_delay) + self._burst)
        return usable - min(max(margin, LEAST_MARGIN * usable) + self._widening * usable, MOST_MARGIN * usable)

    def spare_seconds(self, usable: float, lately: float) -> float:
        """How late the log may be read before the least margin is too small. `lately` is the latest inflow."""
        inflow = SWING * max(self.inflow, lately)
        return (LEAST_MARGIN * usable / 2 - self._burst) / inflow - REACTION_SECONDS if inflow else math.inf

    def least_reactive(self, capacity: float, usable: float, idle_seconds: float, held: tuple[float, float]) -> float:
        """`held` is the sizes of the planned objects that are held, and the disk that they take."""
        span, seconds = self.due_depth(usable), max(self._seconds, 1.0)
        affordable = SHARE_OF_LIMIT * self._touches_per_second
        # Until there is traffic, every other request is taken to be an arrival.
        cost = max(
            (self._arrivals + 10) / (self._requests + 20) / TOUCHES_PER_REQUEST, self._arrivals / seconds / affordable
        )
        slack = max(span * cost / (1 + cost), LEAST_SLACK * usable, SWING * self.inflow * self._lru_interval)
        room = span - slack if span - slack > LEAST_ROOM * usable else 0.0
        if self._arrivals:
            room = min(room, affordable * AGE_SHARE * idle_seconds * self._disk / self._arrivals)
        # A plan counts bodies, and the server counts blocks and headers.
        sizes, disk = held if held[1] > 0 else (self._sizes, self._disk)
        wanted = (1 - room * (sizes / disk if disk else 1.0) / capacity) / STEP if capacity else 1 / STEP
        if not self._steps - 1.5 < wanted <= self._steps + 0.25:
            self._steps = math.ceil(wanted)
        return min(round(self._steps * STEP, 2), 1.0)

    def surplus(self, overshoot: float) -> float:
        """How much more the server holds in bodies than its capacity, given how much more it holds in disk."""
        wanted = ((1 + overshoot) * (self._sizes / self._disk if self._sizes else 1.0) - 1) / STEP
        if abs(wanted - self._surplus_steps) > 1:
            self._surplus_steps = round(wanted)
        return round(self._surplus_steps * STEP, 2)
