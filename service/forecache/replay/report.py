"""One self-contained HTML page about a replay."""

from collections.abc import Iterator
from importlib.resources import files
from itertools import pairwise
from typing import NamedTuple

import jinja2

from forecache.core.baselines.registry import BASELINES
from forecache.phrases import chances
from forecache.replay.charts import Line, line_chart
from forecache.replay.player import Figures
from forecache.replay.study import SWEEP, Findings
from forecache.replay.verdict.comparison import total_room
from forecache.replay.verdict.judging import GOALS, Verdict, contrast
from forecache.replay.verdict.scores import Score, best_baseline, total_of
from forecache.replay.verdict.units import room
from forecache.traffic.sizes import format_bytes

ORIGIN_SHARE = "origin bytes, of those requested"
OUTCOMES = {1: ("win", "beats"), 0: ("draw", "is level with"), -1: ("loss", "loses to")}


class Chart(NamedTuple):
    title: str
    caption: str
    svg: str


def render(findings: Findings, disk: float | None, trace_name: str, notes: list[str], verdict: Verdict | None) -> str:
    """`disk` is the capacity at which an LRU does as well."""
    finals = {name: series[-1] for name, series in findings.series.items()}
    scores = {name: Score.of(figures) for name, figures in finals.items()}
    sentence, outcome = _headline(findings, scores)
    return _template().render(
        trace=trace_name,
        subject=findings.subject,
        ours=finals[findings.subject],
        config=findings.config,
        headline=sentence,
        disk=_describe_disk(findings, disk),
        verdict=verdict,
        scores=scores,
        outcome=outcome,
        finals=finals,
        read_ahead={name: found["read_ahead"] for name, found in finals.items() if found["read_ahead"]},
        notes=notes,
        charts=list(_charts(findings)),
    )


def render_withheld(trace_name: str, notes: list[str], verdict: Verdict) -> str:
    """Where the model does not fit, the page says why, and has none of its figures."""
    return _template().render(trace=trace_name, ours=None, notes=notes, verdict=verdict)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = lambda value, form=".1%": "–" if value is None else format(value, form)
    environment.filters["size"] = format_bytes
    environment.filters["chances"] = chances
    return environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))


def _headline(findings: Findings, scores: dict[str, Score]) -> tuple[str, str]:
    """Against the LRU, which is what operators run; and whether that is a win, a draw or a loss under the objective."""
    subject, objective = findings.subject, findings.config.objective
    best = best_baseline({name: score for name, score in scores.items() if name != subject}, objective)
    rival, label = (best, f"the best other baseline, {best}") if subject == "lru" else ("lru", "an LRU")
    ours, theirs = scores[subject], scores[rival]
    outcome, verb = OUTCOMES[ours.against(theirs).lead(objective)]
    who = subject if subject in BASELINES else f"forecache ({subject})"
    sentence = f"{GOALS[objective]}, {who} {verb} {label}: it {contrast(ours, theirs, objective)}."
    if best != rival:
        sentence += f" It {OUTCOMES[ours.against(scores[best]).lead(objective)][1]} the best baseline, {best}."
    return sentence, outcome


def _describe_disk(findings: Findings, disk: float | None) -> str:
    config, own = findings.config, total_room(findings.config)
    result = "the same hit ratio" if config.objective == "hits" else "as few origin bytes"
    if findings.subject == "lru":
        return ""
    if disk is None:
        return f"No LRU reaches {result}, however large its disk."
    if disk == own:
        return f"An LRU needs no more disk for {result}."
    return (
        f"For {result}, an LRU would need {'only ' * (disk < own)}{room(disk, config.unit)} in place of "
        f"{room(own, config.unit)}: {abs(disk / own - 1):,.0%} {'more' if disk > own else 'less'} disk."
    )


def _charts(findings: Findings) -> Iterator[Chart]:
    series = {findings.subject: findings.series[findings.subject]} | findings.series
    ours = series[findings.subject]

    def running(figure: str) -> Line:
        return [total_of(point, "requests") for point in ours], [point[figure] for point in ours]

    for figure, title, unit, caption in (
        ("hit_ratio", "Hit ratio", "hit ratio", "In each stretch of the trace. Higher is better."),
        ("origin_byte_ratio", "Origin traffic", ORIGIN_SHARE, "Misses and prefetches together. Lower is better."),
    ):
        lines = {name: _by_stretch(points, figure) for name, points in series.items()}
        yield Chart(title, caption, line_chart(lines, "requests", unit))
    ticks = {factor: room(factor * total_room(findings.config), findings.config.unit) for factor in SWEEP}
    for figure, title, unit in (
        ("hit_ratio", "hit ratio", "hit ratio"),
        ("origin_byte_ratio", "origin bytes", ORIGIN_SHARE),
    ):
        swept: dict[str, Line] = {
            name: (SWEEP, [runs[k][figure] for k in SWEEP]) for name, runs in findings.sweep.items()
        }
        caption = "The whole trace again, with every cache scaled."
        yield Chart(f"Capacity sweep: {title}", caption, line_chart(swept, "capacity", unit, ticks))
    if findings.by_max_origin:
        yield _origin_chart(findings)

    regret = {"regret": running("regret")}
    caption = "What the best fixed plan would have earned, less what was. Below 0, no fixed plan does as well."
    if ours[-1]["regret_bound"] is None:
        caption += " No bound holds as this deployment is configured; fractional plans have one."
    else:
        regret["bound"] = running("regret_bound")
    yield Chart("Regret against its bound", caption, line_chart(regret, "requests", "utility", percent=False))
    if ours[-1]["spend"] or ours[-1]["budget_allowance"] is not None:
        spend = {"spend": running("spend")}
        if ours[-1]["budget_allowance"] is not None:
            spend["allowance"] = running("budget_allowance")
        yield Chart("Spend", "On storage, in all so far.", line_chart(spend, "requests", "cost", percent=False))


def _origin_chart(findings: Findings) -> Chart:
    runs = {findings.subject: list(findings.by_max_origin.values()), "lru": findings.series["lru"][-1:]}
    lines: dict[str, Line] = {
        name: ([run["origin_byte_ratio"] for run in found], [run["hit_ratio"] for run in found])
        for name, found in runs.items()
    }
    labels = [f"{limit:g}" if limit else "no limit" for limit in findings.by_max_origin]
    caption = "The whole trace again, with fills.max_origin as marked at each point. Up and to the left is better."
    svg = line_chart(lines, ORIGIN_SHARE, "hit ratio", labels=labels)
    return Chart("Hits against origin bytes", caption, svg)


def _by_stretch(points: list[Figures], figure: str) -> Line:
    scores = [Score(), *map(Score.of, points)]
    grown = [(now.requests, now.since(then)) for then, now in pairwise(scores) if now.requests > then.requests]
    return [requests for requests, _ in grown], [getattr(stretch, figure) for _, stretch in grown]
