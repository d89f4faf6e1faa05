"""One self-contained HTML page about a replay."""

from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

import jinja2
import numpy as np

from forecache.core.baselines.registry import BASELINES
from forecache.replay.charts import Line, line_chart
from forecache.replay.player import Figures
from forecache.replay.study import SWEEP, Findings
from forecache.replay.verdict import LEVEL, total_of


class Chart(NamedTuple):
    title: str
    caption: str
    svg: str


def render(findings: Findings, trace_name: str, notes: list[str]) -> str:
    finals = {name: series[-1] for name, series in findings.series.items()}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = lambda value, form=".4f": "–" if value is None else format(value, form)
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    sentence, outcome = verdict(findings.subject, finals)
    return template.render(
        trace=trace_name,
        subject=findings.subject,
        ours=finals[findings.subject],
        config=findings.config,
        verdict=sentence,
        outcome=outcome,
        finals=finals,
        read_ahead={name: found["read_ahead"] for name, found in finals.items() if found["read_ahead"]},
        notes=notes,
        charts=list(_charts(findings)),
    )


def verdict(subject: str, finals: dict[str, Figures]) -> tuple[str, str]:
    """A sentence, and whether it is a win, a draw or a loss. Hits that cost more origin fetches are only a draw."""
    rivals = [name for name in BASELINES if name in finals and name != subject]
    rival = max(rivals, key=lambda name: finals[name]["hit_ratio"])
    ours, theirs = finals[subject], finals[rival]
    lead, origin = ours["hit_ratio"] - theirs["hit_ratio"], ours["origin_ratio"] - theirs["origin_ratio"]
    if lead > LEVEL:
        outcome, verb, at_odds = "win", "beats", origin > LEVEL
    elif lead < -LEVEL:
        outcome, verb, at_odds = "loss", "loses to", origin < -LEVEL
    else:
        outcome, verb, at_odds = "draw", "is level with", False
    link = "but" if at_odds else "and"
    who = subject if subject in BASELINES else f"forecache ({subject})"
    sentence = (
        f"{who} {verb} the best baseline, {rival}: it serves {ours['hit_ratio']:.1%} of requests from cache against "
        f"{theirs['hit_ratio']:.1%}, {link} makes {ours['origin_ratio']:.3f} origin fetches a request against "
        f"{theirs['origin_ratio']:.3f}."
    )
    return sentence, "draw" if outcome == "win" and at_odds else outcome


def _charts(findings: Findings) -> Iterator[Chart]:
    series = {findings.subject: findings.series[findings.subject]} | findings.series
    ours = series[findings.subject]

    def running(figure: str) -> Line:
        return [total_of(point, "requests") for point in ours], [point[figure] for point in ours]

    for figure, title, unit, caption in (
        ("hit_ratio", "Hit ratio", "hit ratio", "In each stretch of the trace. Higher is better."),
        ("origin_ratio", "Origin traffic", "fetches a request", "Misses and prefetches together. Lower is better."),
    ):
        lines = {name: _by_stretch(points, figure) for name, points in series.items()}
        yield Chart(title, caption, line_chart(lines, "requests", unit))
    for figure, unit in (("hit_ratio", "hit ratio"), ("origin_byte_ratio", "origin bytes a byte")):
        swept: dict[str, Line] = {
            name: (SWEEP, [runs[k][figure] for k in SWEEP]) for name, runs in findings.sweep.items()
        }
        caption = "The whole trace again, with every cache scaled."
        yield Chart(f"Capacity sweep: {unit}", caption, line_chart(swept, "capacity", unit, SWEEP))
    if findings.by_max_origin:
        yield _origin_chart(findings)

    regret = {"regret": running("regret")}
    caption = "What the best fixed plan would have earned, less what was. Below 0, no fixed plan does as well."
    if ours[-1]["regret_bound"] is None:
        caption += " No bound holds as this deployment is configured; fractional plans have one."
    else:
        regret["bound"] = running("regret_bound")
    yield Chart("Regret against its bound", caption, line_chart(regret, "requests", "utility"))
    if ours[-1]["spend"] or ours[-1]["budget_allowance"] is not None:
        spend = {"spend": running("spend")}
        if ours[-1]["budget_allowance"] is not None:
            spend["allowance"] = running("budget_allowance")
        yield Chart("Spend", "On storage, in all so far.", line_chart(spend, "requests", "cost"))


def _origin_chart(findings: Findings) -> Chart:
    runs = {findings.subject: list(findings.by_max_origin.values()), "lru": findings.series["lru"][-1:]}
    lines: dict[str, Line] = {
        name: ([run["origin_byte_ratio"] for run in found], [run["hit_ratio"] for run in found])
        for name, found in runs.items()
    }
    labels = [f"{limit:g}" if limit else "no limit" for limit in findings.by_max_origin]
    caption = "The whole trace again, with fills.max_origin as marked at each point. Up and to the left is better."
    svg = line_chart(lines, "origin bytes a byte", "hit ratio", labels=labels)
    return Chart("Hits against origin bytes", caption, svg)


def _by_stretch(points: list[Figures], figure: str) -> Line:
    requests = np.array([0, *(total_of(point, "requests") for point in points)])
    sums = requests * np.array([0, *(point[figure] or 0 for point in points)])
    grew = np.diff(requests) > 0
    return requests[1:][grew].tolist(), (np.diff(sums)[grew] / np.diff(requests)[grew]).tolist()
