"""A replay as a person sees it: a progress bar, then a table."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

ROWS = (
    ("requests", "Requests", ",d"),
    ("slots", "Slots", ",d"),
    ("hit_ratio", "Hit ratio", ".4f"),
    ("lru_hit_ratio", "  an LRU's", ".4f"),
    ("byte_hit_ratio", "Byte hit ratio", ".4f"),
    ("lru_byte_hit_ratio", "  an LRU's", ".4f"),
    ("origin_ratio", "Origin fetches a request", ".4f"),
    ("origin_byte_ratio", "Origin bytes a byte", ".4f"),
    ("prefetches", "Prefetches", ",.0f"),
    ("read_ahead.fetches", "  read ahead", ",.0f"),
    ("read_ahead.hits", "Hits from read-ahead", ",.0f"),
    ("read_ahead.wasted_bytes", "Bytes read ahead in vain", ",.0f"),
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


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Replaying (the first run compiles for a minute)", total=None)
        yield lambda share: bar.update(task, description="Replaying", total=1, completed=share)


def _figure(found: dict[str, Any], path: str) -> Any:
    group, _, name = path.rpartition(".")
    return (found.get(group) or {}).get(name) if group else found.get(name)


def print_table(results: dict[str, dict[str, Any]]) -> None:
    table = Table("", box=box.SIMPLE_HEAD)
    for policy in results:
        table.add_column(policy, justify="right")
    reads_ahead = any(_figure(found, "read_ahead.fetches") for found in results.values())
    for figure, label, form in ROWS:
        values = [_figure(found, figure) for found in results.values()]
        if (figure == "spend" and not any(values)) or (figure.startswith("read_ahead.") and not reads_ahead):
            continue
        if any(value is not None for value in values):
            table.add_row(label, *("-" if value is None else format(value, form) for value in values))
    # Wide enough that no number is ever cut short.
    Console(width=400).print(table)
    if any(found["origin_ratio"] is None for found in results.values()):
        print("A fractional replay counts prefetches and origin traffic only with --plans or --report.")
