"""JSON documents that hold many lines: those of CloudWatch, Loki, Elasticsearch, Cloud Logging and Azure Monitor."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ... import limits
from .records import find_layout

# The keys that lead to the lines.
_HOLDERS = ("logEvents", "events", "records", "entries", "streams", "values", "hits", "data", "result")
_LIST = re.compile(rf'"(?:{"|".join(_HOLDERS)})"\s*+:\s*+\[')
_DEEPEST = 6
_SPACE = re.compile(r"\s*+")
_decode_from = json.JSONDecoder(strict=False).raw_decode


def may_be_batch(line: str) -> bool:
    return line[:1] == "{" and "[" in line and bool(_LIST.search(line))


def split_batch(line: str) -> Iterator[str]:
    """Any other line is given as it is. Firehose writes one document after another, with nothing between them."""
    # Each value takes far more memory than its comma.
    if not may_be_batch(line) or line.count(",") + line.count("[") > limits.CONTAINERS:
        yield line
        return
    start = 0
    while start < len(line):
        try:
            document, end = _decode_from(line, start)
        except (ValueError, RecursionError):
            yield line[start:]
            return
        if not isinstance(document, dict) or _is_request(document):
            yield line[start:end]
        elif document.get("messageType") != "CONTROL_MESSAGE":
            yield from _lines(document, _DEEPEST)
        start = _SPACE.match(line, end).end()  # type: ignore[union-attr]


def _is_request(document: dict[str, Any]) -> bool:
    layout = find_layout(document)
    return bool(layout and layout.has_url and layout.has_status)


def _lines(value: Any, depth: int) -> Iterator[str]:
    held = (value[name] for name in _HOLDERS if name in value) if isinstance(value, dict) and depth else ()
    inner = next((each for each in held if isinstance(each, list) or _holds_list(each)), None)
    if inner is not None:
        for each in inner if isinstance(inner, list) else [inner]:
            yield from _lines(each, depth - 1)
    elif isinstance(value, list) and len(value) > 1:
        # Loki's pair of a time and a line.
        yield json.dumps({"timestamp": value[0], "line": value[1]})
    else:
        yield json.dumps(value if isinstance(value, dict) else {"line": value})


def _holds_list(value: Any) -> bool:
    return isinstance(value, dict) and any(isinstance(value.get(name), list) for name in _HOLDERS)
