"""The last hour of a deployment's figures, in steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from forecache.control.views.observed import EDGE_SUMS, FILL_SUMS, TIER_SUMS, Passed, as_edges_saw, observed_bytes
from forecache.control.views.totals import totals
from forecache.control.views.verdict import Contest
from forecache.core.budgets.storage import UNLIMITED
from forecache.core.state import State

STEP_SECONDS = 10
STEPS = 360

_LEDGER = (
    "requests", "hits", "lru_hits", "agent_fill_bytes", *EDGE_SUMS, *TIER_SUMS, *FILL_SUMS, "compared_model_hits",
    "late_requests",
)  # fmt: skip
# Running sums, and then what stands at a time. NaN is null.
_ACCOUNTS = tuple(f"{name}_{side}" for name in ("storage", "routing", "delay") for side in ("spend", "allowance"))
_SUMS = (*_LEDGER, *_ACCOUNTS, "joined_bytes", "observed_bytes", "withheld_seconds", "origin_budget_seconds", "time")
_LEVELS = ("slot", "budget_excess", "regret", "regret_bound")
_TIME = _SUMS.index("time")
COLUMNS = (*_SUMS, *_LEVELS)


class Period(NamedTuple):
    """By how much each sum grew in some time."""

    sums: dict[str, float]
    is_sliced: bool = False
    has_tiers: bool = False

    @property
    def basis(self) -> str:
        """What the edges saw is not mixed with what the model says, except for what parents pass on."""
        return "edges" if self.sums["compared"] else "model"

    @property
    def contest(self) -> Contest:
        return self.edges if self.basis == "edges" else self.model

    @property
    def edges(self) -> Contest:
        """A fill serves the rows that carry no `hit` as well, so those that do bear only their share of it."""
        sums, asked = self.sums, self.sums["compared_bytes"]
        filled = sums["agent_fill_bytes"] * asked / max(sums["observed_bytes"], asked) if asked else 0.0
        passed = Passed.of(sums, self.has_tiers)
        seen, later_fills = as_edges_saw(sums, filled, passed), (sums["agent_fill_bytes"] - filled) * passed.fills
        return self._with_later_slices(seen, later_fills) if self.is_sliced and asked else seen

    def _with_later_slices(self, seen: Contest, filled: float) -> Contest:
        """A log has no status for them. They cost the origin what they cost the shadow LRU, or their fills if more."""
        sums = self.sums
        unseen, later = sums["bytes"] - seen.bytes, min(sums["observed_bytes"], sums["bytes"]) - seen.bytes
        if later <= 0:
            return seen
        missed = (sums["bytes"] - sums["lru_hit_bytes"] - seen.lru_origin_bytes) * later / unseen
        return seen._replace(
            bytes=seen.bytes + later,
            origin_bytes=seen.origin_bytes + max(missed, filled),
            lru_origin_bytes=seen.lru_origin_bytes + missed,
        )

    @property
    def model(self) -> Contest:
        sums, asked = self.sums, self.sums["bytes"]
        spared = sums["hit_bytes"] + sums["joined_bytes"] + sums["parent_prefetch_bytes"]
        fetched = max(asked - spared + sums["prefetch_bytes"], 0.0)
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
        # When this process took it up.
        self.started, self.is_sliced, self._has_tiers = 0.0, False, False
        self.rows = np.zeros((0, len(COLUMNS)))
        self._regret = [math.nan, math.nan]

    def note(self, state: State, now: float) -> None:
        """Call it at the start, and whenever slots have closed."""
        total, account, rows = totals(state), state.storage.account, self.rows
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
        self.started, self._has_tiers = self.started or now, bool(state.catalogue.has_tiers)
        row = [*(sums[name] for name in _SUMS), state.slot - 1, excess, *self._regret]
        self.rows = np.vstack([rows[-STEPS:], row])

    def resume(self, rows: np.ndarray, state: State, until: float, now: float) -> None:
        """Go on from stored rows. What `state` has beyond them makes one point, which ends at `until`."""
        self.rows, self.started = rows, now
        self.note(state, max(min(until, now), rows[-1, _TIME]))

    def note_regret(self, regret: float | None, bound: float | None) -> None:
        self._regret = [math.nan if value is None else value for value in (regret, bound)]
        rows = self.rows.copy()
        rows[-1:, -2:] = self._regret
        self.rows = rows

    def describe(self, now: float, since: float) -> dict[str, Any]:
        points = [_point(self._period(step), row) for step, row in zip(*self._steps(now, since), strict=True)]
        return {"now": now, "started": self.started, "step_seconds": STEP_SECONDS, "points": points}

    def last_hour(self, now: float) -> Period:
        return self._period(self._steps(now, 0)[0].sum(axis=0))

    def lifetime(self) -> Period:
        """The store keeps these sums, but not the time over which they grew."""
        sums = self._period(self.rows[-1:].sum(axis=0)).sums
        return Period({name: value for name, value in sums.items() if name != "time"}, self.is_sliced, self._has_tiers)

    def _steps(self, now: float, since: float) -> tuple[np.ndarray, np.ndarray]:
        """How the sums grew, and the rows that they grew to. They fall only if the store has gone back."""
        rows = self.rows
        recent = rows[1:, _TIME] > max(since, now - STEPS * STEP_SECONDS)
        return np.diff(rows, axis=0).clip(0)[recent], rows[1:][recent]

    def _period(self, sums: np.ndarray) -> Period:
        return Period(dict(zip(_SUMS, sums.tolist(), strict=False)), self.is_sliced, self._has_tiers)


def _point(period: Period, row: np.ndarray) -> dict[str, Any]:
    levels = zip(("time", *_LEVELS), row[_TIME:].tolist(), strict=True)
    point: dict[str, Any] = {name: None if math.isnan(level) else level for name, level in levels}
    allowance = None if point["budget_excess"] is None else period.sums["storage_allowance"]
    return point | period.traffic() | {"slot": int(point["slot"]), "allowance": allowance}
