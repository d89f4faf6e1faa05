"""A report's charts, as inline SVG. No text of the user's goes into one."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

OURS = "#0b5cad"
COLOURS = {"lru": "#d1495b", "lfu": "#9a9a9a", "arc": "#e0a030", "s3fifo": "#4c9f70", "sieve": "#8d6cab"}
OTHERS = ("#222222", "#17a2b8", "#8c564b", "#e377c2")
STYLE: Any = {"svg.hashsalt": "forecache", "svg.fonttype": "none", "font.size": 9, "font.family": "sans-serif"}

Line = tuple[Sequence[float], Sequence[float | None]]


def line_chart(
    lines: Mapping[str, Line],
    x_label: str,
    y_label: str,
    ticks: Mapping[float, str] | None = None,
    labels: Sequence[str] = (),
    *,
    percent: bool = True,
) -> str:
    """The chart is about the first line, whose points may have `labels`. With `ticks`, x is a factor on a log scale."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(5.6, 3.2), layout="constrained")
        axes = figure.subplots()
        for index, (label, (x, y)) in enumerate(lines.items()):
            points = [(across, up) for across, up in zip(x, y, strict=True) if up is not None]
            axes.plot(
                [across for across, _ in points],
                [up for _, up in points],
                label=label,
                color=COLOURS.get(label, OTHERS[(index - 1) % len(OTHERS)]) if index else OURS,
                linewidth=1.1 if index else 2.2,
                marker="o" if len(points) < 8 else None,
                markersize=4,
                zorder=2 if index else 3,
            )
        axes.set(xlabel=x_label, ylabel=y_label)
        if labels:
            _label_points(axes, labels)
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        else:
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.yaxis.set_major_formatter(PercentFormatter(1) if percent else EngFormatter(sep=""))
        if ticks:
            axes.set_xscale("log", base=2)
            axes.set_xticks(list(ticks), list(ticks.values()))
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(
            loc="outside upper center",
            ncols=4 if len(lines) > 6 else 6,
            frameon=False,
            handlelength=1.4,
            columnspacing=1,
        )
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _label_points(axes: Any, labels: Sequence[str]) -> None:
    """Points that coincide share a label."""
    at: dict[tuple[float, float], list[str]] = {}
    for (x, y), label in zip(axes.lines[0].get_xydata(), labels, strict=True):
        at.setdefault((round(x, 3), round(y, 3)), []).append(label)
    for point, shared in at.items():
        axes.annotate(", ".join(shared), point, xytext=(6, -11), textcoords="offset points")
    axes.margins(0.12)
