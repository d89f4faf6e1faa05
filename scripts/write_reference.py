"""Writes docs/reference.md from the descriptions in the code. `make docs` runs it."""

import contextlib
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin
from unittest import mock

from pydantic import BaseModel

from forecache.api import metrics
from forecache.control.config import Deployment
from forecache.flags import parse_flags
from forecache_client.edge.settings import read_settings

PAGE = Path(__file__).parent.parent / "docs/reference.md"
Row = tuple[str, str]


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (heads, *rows))
    return "\n".join([head, "|---" * len(heads) + "|", *body])


def flags(parse: Callable[[list[str]], Any], *command: str) -> Iterator[Row]:
    """They are read from `--help`, so the page says what the program says."""
    printed = io.StringIO()
    one_line_each = mock.patch.dict(os.environ, COLUMNS="1000", NO_COLOR="1")
    with one_line_each, contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        parse([*command, "--help"])
    for flag, value, text in re.findall(r"^  (--[\w-]+)( \S+)?\s+(.*)", printed.getvalue(), re.MULTILINE):
        text = re.sub(r" \(default: false\)| \[env var: \w+\]", "", text)
        yield f"`{flag}{value if '{' in value else ''}`", text


def fields(model: type[BaseModel], path: str = "") -> Iterator[Row]:
    """A field without a description of its own stands for the fields inside it."""
    for name, field in model.model_fields.items():
        if field.description:
            shown = isinstance(field.default, str | int | float)
            yield f"`{path}{name}`", field.description + (f" Default `{json.dumps(field.default)}`." if shown else "")
            continue
        kinds = (field.annotation, *get_args(field.annotation))
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if not inner:
            raise ValueError(f"the deployment's field {path}{name} has no description")
        yield from fields(inner[0], f"{path}{name}.{'*.' if get_origin(field.annotation) is dict else ''}")


def names(counters: Iterable[str], gauges: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in (*(f"{counter}_total" for counter in counters), *gauges))


def metric_groups() -> Iterator[Row]:
    yield "`forecache_observed_`", names((), metrics.OBSERVED)
    yield "`forecache_read_ahead_`", names(metrics.READ_AHEAD_COUNTERS, metrics.READ_AHEAD_GAUGES)
    for prefix, label, counters, gauges in metrics.GROUPS.values():
        yield f"`forecache_{prefix}_…{{{label}}}`", names(counters, gauges)
    yield "`forecache_`, for each replica", names((), metrics.REPLICA)


def worth_of_sources() -> Iterator[Row]:
    yield "`source_chance{source,rank}`", metrics.SOURCE_CHANCE
    for figure in ("hits", "fetch_bytes"):
        yield f"`source_{figure}_total{{source}}`", metrics.GROUPS["sources"][2][figure]


def page() -> str:
    figures = {f"{name}_total": text for name, text in metrics.COUNTERS.items()} | metrics.GAUGES
    return f"""# Flags, fields and metrics

`make docs` writes this page from the code.

## Deployment fields

Only `caches` is required, and an unknown field is an error.

{table(("Field", "Meaning"), fields(Deployment))}

## forecache serve

Each flag is also a variable, such as `FORECACHE_STORE`.

{table(("Flag", "Meaning"), flags(parse_flags, "serve"))}

## forecache replay

{table(("Flag", "Meaning"), flags(parse_flags, "replay"))}

## forecache-edge

Each flag is also a variable, such as `FORECACHE_EDGE_FILL_RATE`, and a repeated one has a value on each line. Keep
secrets such as `FORECACHE_EDGE_TOKEN` in variables, because other users can read a command line.

{table(("Flag", "Meaning"), flags(read_settings))}

## Metrics

These have the prefix `forecache_` and the label `deployment`. `GET /stats` uses the same names, without `_total`.

{table(("Metric", "Meaning"), ((f"`{name}`", text) for name, text in figures.items()))}

A source whose predictions have a `key`, or `ttl_slots` above 1, also has these. In `GET /stats` the chances are
the list `chance_by_rank`.

{table(("Metric", "Meaning"), worth_of_sources())}

`GET /metrics` has a help text for each of the following, and for the process's own metrics.

{table(("Prefix", "Metrics"), metric_groups())}
"""


if __name__ == "__main__":
    PAGE.write_text(page())
