"""A running deployment's verdict, and what needs attention. `status`, the page and the alerts only show these."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from forecache.control.config import Deployment
from forecache.control.views.trend import Period, Trend
from forecache.phrases import count, duration, some

Kind = Literal[
    "edge_silent", "edge_paused", "purge_failing", "bans_returning", "fills_failing", "edges_behind", "model_behind",
    "origin_over_limit", "model_far", "origin_budget_spent", "over_budget", "stale_plan", "read_ahead_stopped",
]  # fmt: skip
ANSWERS = {
    "yes": "Yes",
    "partly": "Partly",
    "level": "No difference",
    "no": "No",
    "early": "Too early to tell",
    "not_steering": "No agent is steering",
    "idle": "No recent requests",
}

# Fewer requests say too little for an answer, and for an alarm.
ANSWER_REQUESTS = 100
FAULT_REQUESTS = 1000
# The gap in the hit ratio at which the model is no guide to the edges.
MODEL_GAP = 0.05
# A busy recommender keeps about half of the origin budget in use, which is no fault.
ORIGIN_BUDGET_SPENT = 0.9
OVERSPENT = 1.05
# Slots of requests, and manual ones, have no length to go by.
UNTIMED_SLOT_SECONDS = 900


class Fault(NamedTuple):
    fault: Kind
    message: str
    cache: str | None = None
    account: str | None = None


def assess(config: Deployment, figures: dict[str, Any], trend: Trend, now: float) -> dict[str, Any]:
    """`figures` include the agents' reports and the plan's age."""
    hour, edges = trend.last_hour(now), figures["edges"]
    faults = [
        *(fault for cache, edge in edges.items() for fault in _of_edge(cache, edge)),
        *_of_traffic(config, hour),
        *_of_budgets(figures["budgets"], hour),
        *_of_plan(config, figures["plan_age_seconds"]),
    ]
    answer = _answer(config, hour, edges)
    return {
        "helping": {"answer": answer, **_words(answer, hour, figures["open_slot_requests"])},
        "attention": [fault._asdict() for fault in faults],
        "last_hour": hour.describe(),
        "lifetime": trend.lifetime().describe(),
        "frozen": figures["frozen"],
        "drained": [name for name, cache in figures["caches"].items() if cache["drained"]],
    }


def _answer(config: Deployment, hour: Period, edges: dict[str, Any]) -> str:
    if hour.contest.requests < ANSWER_REQUESTS:
        return "early" if hour.contest.requests else "idle"
    if hour.basis == "edges" and edges and not any(edge["live"] and not edge.get("paused") for edge in edges.values()):
        return "not_steering"
    return hour.contest.answer(config.objective, config.fills.max_origin)


def _words(answer: str, hour: Period, waiting: int) -> dict[str, str]:
    if answer == "idle":
        unscored = {"came too late to score": hour.sums["late_requests"], "came in the open slot": waiting}
        reason = " ".join(f"{count(amount, 'request')} {why}." for why, amount in unscored.items() if amount)
        return {"headline": "Nothing is scored yet." if reason else f"{ANSWERS[answer]}.", "reason": reason}
    is_modelled = hour.basis == "model" and answer != "early"
    whose = "The edges'" if hour.basis == "edges" else "The"
    return {
        "headline": ANSWERS[answer] + (", in the model." if is_modelled else "."),
        "reason": f"{whose} {hour.contest.of_hits()}, with {hour.contest.of_origin()}.",
    }


def _of_edge(cache: str, edge: dict[str, Any]) -> Iterator[Fault]:
    agent = f"The agent of {cache}"
    if not edge["up"]:
        silence = duration(edge["silent_seconds"])
        yield Fault("edge_silent", f"{agent} has been silent for {silence}. Check its server, and read its log.", cache)
    if why := edge.get("paused"):
        yield Fault("edge_paused", f"{agent} has paused: {why}", cache)
    if why := edge.get("read_ahead_stopped"):
        yield Fault("read_ahead_stopped", f"{agent} has stopped reading ahead: {why}", cache)
    if why := edge.get("purge_failure"):
        yield Fault("purge_failing", f"{agent} cannot purge, so it may serve withdrawn content: {why}", cache)
    if returning := edge.get("returning_bans"):
        names = some([f"{name} ({count(times, 'time')})" for name, times in returning.items()])
        message = f"Viewers keep bringing banned objects back into {cache}. Remove them at the origin: {names}"
        yield Fault("bans_returning", message, cache)
    if failed := edge.get("failed"):
        reasons = some([f"{name} ({reason})" for name, reason in failed.items()])
        yield Fault("fills_failing", f"{agent} could not fill {count(len(failed), 'object')}: {reasons}", cache)


def _of_traffic(config: Deployment, hour: Period) -> Iterator[Fault]:
    edges, model, limit = hour.edges, hour.model, config.fills.max_origin
    if edges.requests >= FAULT_REQUESTS:
        if shortfall := edges.shortfall(config):
            yield Fault("edges_behind", f"The edges' {shortfall}. Check log_ids and the capacities.")
        if edges.exceeds(limit):
            fetched = f"The edges take {edges.of_origin()} than an LRU, and fills.max_origin is {limit:g}."
            yield Fault("origin_over_limit", f"{fetched} Check the capacities, or limit the fills.")
        # An edge that does not follow its plan, as in shadow mode, is meant to differ from the model.
        gap = abs(hour.sums["compared_model_hits"] - edges.hits) / edges.requests
        if gap > MODEL_GAP and not hour.sums["withheld_seconds"]:
            off = f"The model's hit ratio is {100 * gap:.1f} points from the edges'."
            yield Fault("model_far", f"{off} Check that log_ids matches the cache's key.")
    if model.requests >= FAULT_REQUESTS:
        if shortfall := model.shortfall(config):
            yield Fault("model_behind", f"The plans' {shortfall}. Check the policy, pins and budgets.")
        if hour.sums["origin_budget_seconds"] > ORIGIN_BUDGET_SPENT * hour.sums["time"]:
            spent = "The origin budget is spent, so predictions and read-ahead fetch little."
            yield Fault("origin_budget_spent", f"{spent} Check the sources, or raise fills.max_origin.")


def _of_budgets(budgets: dict[str, Any], hour: Period) -> Iterator[Fault]:
    """Neither spending savings nor paying a debt back is a fault."""
    for name, account in budgets.items():
        if account["excess"] and hour.sums[f"{name}_spend"] > OVERSPENT * hour.sums[f"{name}_allowance"]:
            over = f"{name.capitalize()} is {account['excess']:,.6g} over budget."
            yield Fault("over_budget", f"{over} Check the costs, and that the policy obeys it.", account=name)


def _of_plan(config: Deployment, age: float) -> Iterator[Fault]:
    if age > (3 * config.slot.seconds + 60 if config.slot.seconds else UNTIMED_SLOT_SECONDS):
        yield Fault("stale_plan", f"No slot has closed for {duration(age)}. Check the store, and what closes slots.")
