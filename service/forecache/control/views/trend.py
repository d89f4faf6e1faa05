"""The last hour of a deployment's figures, in steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from forecache.control.views.observed import EDGE_SUMS, as_edges_saw, observed_bytes
from forecache.control.views.totals import totals
from forecache.control.views.verdict import Contest
from forecache.core.budgets.storage import UNLIMITED
from forecache.core.state import State

STEP_SECONDS = 10
STEPS = 360

_LEDGER = (
    "requests", "hits", "lru_hits", "bytes", "hit_bytes", "lru_hit_bytes", "prefetch_bytes", "agent_fill_bytes",
    *EDGE_SUMS, "compared_model_hits",
)  # fmt: skip
# Running sums, and then what stands at a time. NaN is null.
_ACCOUNTS = tuple(f"{name}_{side}" for name in ("storage", "routing", "delay") for side in ("spend", "allowance"))
_SUMS = (*_LEDGER, *_ACCOUNTS, "joined_bytes", "observed_bytes", "withheld_seconds", "origin_budget_seconds", "time")
_LEVELS = ("slot", "budget_excess", "regret", "regret_bound")
_TIME = _SUMS.index("time")


class Period(NamedTuple):
    """By how much each sum grew in some time."""

    sums: dict[str, float]

    @property
    def basis(self) -> str:
        """What the edges saw is never mixed with what the model says."""
        return "edges" if self.sums["compared"] else "model"

    @property
    def contest(self) -> Contest:
        return self.edges if self.basis == "edges" else self.model

    @property
    def edges(self) -> Contest:
        """A fill serves the rows that carry no `hit` as well, so those that do bear only their share of it."""
        sums, asked = self.sums, self.sums["compared_bytes"]
        filled = sums["agent_fill_bytes"] * asked / max(sums["observed_bytes"], asked) if asked else 0.0
        return as_edges_saw(sums, filled)

    @property
    def model(self) -> Contest:
        sums, asked = self.sums, self.sums["bytes"]
        fetched = max(asked - sums["hit_bytes"] - sums["joined_bytes"] + sums["prefetch_bytes"], 0.0)
        return Contest(sums["requests"], sums["hits"], sums["lru_hits"], asked, fetched, asked - sums["lru_hit_bytes"])

    def traffic(self) -> dict[str, Any]:
        contest = self.contest
        return {
            "basis": self.basis,
            **contest._asdict(),
            "hit_ratio": contest.hits / contest.requests if contest.requests else None,
            "lru_hit_ratio": contest.lru_hits / contest.requests if contest.requests else None,
            **({"seconds": self.sums["time"]} if "time" in self.sums else {}),
            "spend": self.sums["storage_spend"],
            "allowance": self.sums["storage_allowance"] or None,
        }

    def describe(self) -> dict[str, Any] | None:
        return self.traffic() if self.contest.requests else None


class Trend:
    """Its table is replaced and never edited, so any thread may read it. The first row is only a starting point."""

    def __init__(self) -> None:
        self.started = 0.0
        self._rows = np.zeros((0, len(_SUMS) + len(_LEVELS)))
        self._regret = [math.nan, math.nan]

    def note(self, state: State, now: float) -> None:
        """Call it at the start, and whenever slots have closed."""
        total, account, rows = totals(state), state.storage.account, self._rows
        excess = math.nan if state.storage.kind == UNLIMITED else max(account.balance, 0.0)
        sums = total | {"joined_bytes": state.read_ahead.totals["joined_bytes"][0], "time": now}
        sums["observed_bytes"] = observed_bytes(state, total)
        for name, own in ({"storage": state.storage} | state.utilities.meters).items():
            sums |= {f"{name}_spend": own.account.spend, f"{name}_allowance": own.account.allowed}
        # These are summed over time, so that a period has their means.
        used = state.auto.origin.used if state.auto.origin.multiple else 0.0
        levels = {"withheld_seconds": state.catalogue.caches["withheld"].any(), "origin_budget_seconds": used}
        for name, level in levels.items():
            sums[name] = rows[-1, _SUMS.index(name)] + level * max(now - rows[-1, _TIME], 0) if len(rows) else 0.0
        if len(rows) > 1 and rows[-1, _TIME] // STEP_SECONDS >= now // STEP_SECONDS:
            rows = rows[:-1]
        self.started = self.started or now
        row = [*(sums[name] for name in _SUMS), state.slot - 1, excess, *self._regret]
        self._rows = np.vstack([rows[-STEPS:], row])

    def note_regret(self, regret: float | None, bound: float | None) -> None:
        self._regret = [math.nan if value is None else value for value in (regret, bound)]
        rows = self._rows.copy()
        rows[-1:, -2:] = self._regret
        self._rows = rows

    def describe(self, now: float, since: float) -> dict[str, Any]:
        points = [_point(step, row) for step, row in zip(*self._steps(now, since), strict=True)]
        return {"now": now, "started": self.started, "step_seconds": STEP_SECONDS, "points": points}

    def last_hour(self, now: float) -> Period:
        return _period(self._steps(now, 0)[0].sum(axis=0))

    def lifetime(self) -> Period:
        """The store keeps these sums, but not the time over which they grew."""
        sums = _period(self._rows[-1:].sum(axis=0)).sums
        return Period({name: value for name, value in sums.items() if name != "time"})

    def _steps(self, now: float, since: float) -> tuple[np.ndarray, np.ndarray]:
        """How the sums grew, and the rows that they grew to. They fall only if the store has gone back."""
        rows = self._rows
        recent = rows[1:, _TIME] > max(since, now - STEPS * STEP_SECONDS)
        return np.diff(rows, axis=0).clip(0)[recent], rows[1:][recent]


def _period(sums: np.ndarray) -> Period:
    return Period(dict(zip(_SUMS, sums.tolist(), strict=False)))


def _point(step: np.ndarray, row: np.ndarray) -> dict[str, Any]:
    period, levels = _period(step), zip(("time", *_LEVELS), row[_TIME:].tolist(), strict=True)
    point: dict[str, Any] = {name: None if math.isnan(level) else level for name, level in levels}
    allowance = None if point["budget_excess"] is None else period.sums["storage_allowance"]
    return point | period.traffic() | {"slot": int(point["slot"]), "allowance": allowance}
