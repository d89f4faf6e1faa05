"""A replay as a person sees it: a progress bar, then its figures and its verdict."""

import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from forecache.phrases import chances, count
from forecache.traffic.sizes import format_bytes

if TYPE_CHECKING:
    from forecache.replay.verdict.judging import Verdict

WIDTH = 80
# A figure, its label, and its format.
ROWS = (
    ("requests", "Requests", ",d"),
    ("slots", "Slots", ",d"),
    ("hit_ratio", "Hit ratio", ".1%"),
    ("parent_hit_ratio", "  at parents", ".1%"),
    ("lru_hit_ratio", "  an LRU's", ".1%"),
    ("byte_hit_ratio", "Byte hit ratio", ".1%"),
    ("lru_byte_hit_ratio", "  an LRU's", ".1%"),
    ("origin_ratio", "Origin fetches, of requests", ".1%"),
    ("origin_byte_ratio", "Origin bytes, of those asked for", ".1%"),
    ("without_shield.origin_byte_ratio", "  without the shield", ".1%"),
    ("midgress_byte_ratio", "Bytes from parents", ".1%"),
    ("prefetches", "Prefetches", ",.0f"),
    ("read_ahead.fetches", "  read ahead", ",.0f"),
    ("read_ahead.hits", "Hits from read-ahead", ",.0f"),
    ("read_ahead.wasted_bytes", "Bytes read ahead in vain", "bytes"),
    ("utility", "Utility", ",.1f"),
    ("hindsight_utility", "Best fixed plan", ",.1f"),
    ("regret", "Regret", ",.1f"),
    ("regret_bound", "Regret bound", ",.1f"),
    ("prediction_error", "Prediction error", ",.1f"),
    ("budget_allowance", "Allowance", ",.2f"),
    ("spend", "Spend", ",.2f"),
    ("budget_excess", "Over budget in all", ",.2f"),
    ("fairness", "Fairness", ".4f"),
    ("fairness_regret", "Fairness regret", ".4f"),
)
SHOWN_UNLESS_ZERO = ("spend", "parent_hit_ratio", "midgress_byte_ratio")
# A request is then worth its size, and the error is a sum of squares.
FORMS_UNDER_BYTES = dict.fromkeys(("utility", "hindsight_utility", "regret", "regret_bound"), "bytes") | {
    "prediction_error": ".3g"
}


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Replaying (the first run compiles for about 15 seconds)", total=None)
        yield lambda share: bar.update(task, description="Replaying", total=1, completed=share)


def _figure(found: dict[str, Any], path: str) -> Any:
    group, _, name = path.rpartition(".")
    return (found.get(group) or {}).get(name) if group else found.get(name)


def _cell(value: float | None, form: str) -> str:
    if value is None:
        return "-"
    return format_bytes(value) if form == "bytes" else format(value, form)


def print_table(results: dict[str, dict[str, Any]], objective: str) -> None:
    table = Table("The whole trace", box=box.SIMPLE_HEAD)
    for policy in results:
        table.add_column(policy, justify="right")
    reads_ahead = any(_figure(found, "read_ahead.fetches") for found in results.values())
    for figure, label, form in ROWS:
        values = [_figure(found, figure) for found in results.values()]
        if (figure in SHOWN_UNLESS_ZERO and not any(values)) or (figure.startswith("read_ahead.") and not reads_ahead):
            continue
        if any(value is not None for value in values):
            shown = FORMS_UNDER_BYTES.get(figure, form) if objective == "bytes" else form
            table.add_row(label, *(_cell(value, shown) for value in values))
    # Wide enough that no number is ever cut short.
    Console(width=400).print(table)
    print_text(_worth_of_lists(results))
    if any(found["origin_ratio"] is None for found in results.values()):
        print_text(["A fractional replay counts prefetches and origin traffic only with --plans or --report."])


def _worth_of_lists(results: dict[str, dict[str, Any]]) -> Iterator[str]:
    for policy, found in results.items():
        for name, source in found["sources"].items():
            if source["chance_by_rank"]:
                yield (
                    f"Under {policy}, the lists of {name} won {count(source['hits'], 'hit')} for "
                    f"{format_bytes(source['fetch_bytes'])} fetched. "
                    f"Chance by rank: {chances(source['chance_by_rank'])}"
                )


def print_text(paragraphs: Iterable[str]) -> None:
    for paragraph in paragraphs:
        # A line never ends between a number and its unit.
        bound = re.sub(r"(?<=\d) (?=([kMGTP]B|s)\b)", "\N{NO-BREAK SPACE}", paragraph)
        lines = textwrap.fill(bound, WIDTH, break_long_words=False, break_on_hyphens=False)
        print(lines.replace("\N{NO-BREAK SPACE}", " "))


def print_verdict(verdict: "Verdict") -> None:
    print()
    print_text(verdict.method)
    table = Table(verdict.columns[0], box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in verdict.columns[1:]:
        table.add_column(column, justify="right", no_wrap=True)
    for row in verdict.table:
        table.add_row(*row, style="bold" if len(row) == 1 else None)
    if verdict.table:
        print()
        Console(width=WIDTH).print(table)
    for conclusion in verdict.conclusions:
        print()
        print_text([conclusion])
    if verdict.deployment:
        print(f"\n{verdict.deployment}")
