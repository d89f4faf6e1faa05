"""The last hour of a deployment's figures, in steps."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from forecache.control.views.observed import observed_bytes
from forecache.control.views.totals import totals
from forecache.core.budgets.storage import UNLIMITED
from forecache.core.state import State

STEP_SECONDS = 10
STEPS = 360

_LEDGER = (
    "requests", "hits", "lru_hits", "bytes", "hit_bytes", "lru_hit_bytes", "prefetch_bytes", "agent_fill_bytes",
    "compared", "compared_hits", "compared_lru_hits", "compared_bytes", "compared_hit_bytes", "compared_lru_hit_bytes",
)  # fmt: skip
# Running sums, and then what stands at a time. NaN is null.
_SUMS = (*_LEDGER, "joined_bytes", "observed_bytes", "spend", "allowance")
_LEVELS = ("time", "slot", "budget_excess", "regret", "regret_bound")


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
        joined = state.read_ahead.totals["joined_bytes"][0]
        sums = [total[name] for name in _LEDGER]
        sums += [joined, observed_bytes(state, total), account.spend, account.allowed]
        if len(rows) > 1 and rows[-1, len(_SUMS)] // STEP_SECONDS >= now // STEP_SECONDS:
            rows = rows[:-1]
        self.started = self.started or now
        self._rows = np.vstack([rows[-STEPS:], [*sums, now, state.slot - 1, excess, *self._regret]])

    def note_regret(self, regret: float | None, bound: float | None) -> None:
        self._regret = [math.nan if value is None else value for value in (regret, bound)]
        rows = self._rows.copy()
        rows[-1:, -2:] = self._regret
        self._rows = rows

    def describe(self, now: float, since: float) -> dict[str, Any]:
        rows = [dict(zip((*_SUMS, *_LEVELS), row, strict=True)) for row in self._rows.tolist()]
        since = max(since, now - STEPS * STEP_SECONDS)
        points = [_point(before, row) for before, row in pairwise(rows) if row["time"] > since]
        return {"now": now, "started": self.started, "step_seconds": STEP_SECONDS, "points": points}


def _point(before: dict[str, float], row: dict[str, float]) -> dict[str, Any]:
    # The sums fall only if the store has gone back to an earlier state.
    step = {name: max(row[name] - before[name], 0.0) for name in (*_SUMS, "time")}
    traffic = _as_edges_saw(step) if step["compared"] else _as_modelled(step)
    levels = {name: None if math.isnan(row[name]) else row[name] for name in _LEVELS}
    requests = traffic["requests"]
    return {
        **levels,
        "slot": int(row["slot"]),
        "seconds": step["time"],
        **traffic,
        "hit_ratio": traffic["hits"] / requests if requests else None,
        "lru_hit_ratio": traffic["lru_hits"] / requests if requests else None,
        "spend": step["spend"],
        "allowance": None if levels["budget_excess"] is None else step["allowance"],
    }


def _as_edges_saw(step: dict[str, float]) -> dict[str, Any]:
    """A fill serves the rows that carry no `hit` as well, so those that do bear only their share of it."""
    asked = step["compared_bytes"]
    filled = step["agent_fill_bytes"] * asked / max(step["observed_bytes"], asked) if asked else 0.0
    return {
        "basis": "edges",
        "requests": step["compared"],
        "hits": step["compared_hits"],
        "lru_hits": step["compared_lru_hits"],
        "bytes": asked,
        "origin_bytes": asked - step["compared_hit_bytes"] + filled,
        "lru_origin_bytes": asked - step["compared_lru_hit_bytes"],
    }


def _as_modelled(step: dict[str, float]) -> dict[str, Any]:
    missed = step["bytes"] - step["hit_bytes"] - step["joined_bytes"]
    return {
        "basis": "model",
        **{name: step[name] for name in ("requests", "hits", "lru_hits", "bytes")},
        "origin_bytes": max(missed + step["prefetch_bytes"], 0.0),
        "lru_origin_bytes": step["bytes"] - step["lru_hit_bytes"],
    }
