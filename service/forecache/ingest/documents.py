"""JSON documents."""

import json
import re
from typing import Any

import msgspec

from forecache import limits
from forecache.errors import MalformedError, TooLargeError, quote

# No other thread runs during one search of a body, so a large one is searched in pieces.
_PIECE_BYTES = 256 << 10
# What people write that JSON does not allow, by the text at which the parser stops.
_SLIPS = {
    r"//|/\*|#": "JSON has no comments",
    r"[“”„‘’«»']": 'use straight double quotes (")',
    r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]": "replace that unusual space with a plain one",
    r"```": "remove the Markdown fence",
    r"(?i:true|false|null|none)\b(?!\s*:)": "write true, false and null in lower case",
}


def parse_json(data: bytes | str, what: str = "the body") -> Any:
    large = len(data) > 2 * limits.CONTAINERS
    if large and isinstance(data, bytes):
        # Empty lists and objects take 25 times their bytes in memory.
        starts = range(0, len(data), _PIECE_BYTES)
        if sum(data.count(mark, at, at + _PIECE_BYTES) for at in starts for mark in b"{[") > limits.CONTAINERS:
            raise TooLargeError(f"{what} has more than the limit of {limits.CONTAINERS} lists and objects")
    try:
        try:
            return msgspec.json.decode(data)
        except msgspec.DecodeError as error:
            if large and "truncated" in str(error):
                # The slower parser would hold up every other thread, only to say the same.
                raise MalformedError(f"{what} is not valid JSON: it is cut short, or a bracket is not closed") from None
            # The slower parser takes NaN, huge numbers, a byte order mark and UTF-16. What is wrong with one
            # row can then be reported for that row alone.
            return json.loads(data, parse_int=lambda digits: int(digits) if len(digits) < 4000 else float("inf"))
    except json.JSONDecodeError as error:
        raise MalformedError(
            f"{what} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}{_cause(error)}"
        ) from None
    except UnicodeDecodeError:
        raise MalformedError(f"{what} is not valid UTF-8") from None
    except RecursionError:
        raise MalformedError(f"{what} is nested too deeply: no field takes more than 6 levels") from None


def parse_json_lines(data: bytes) -> dict[int, Any]:
    """The documents by the number of their line. A body is one document, unless its first line is a whole object."""
    try:
        return {1: parse_json(data)}
    except MalformedError:
        try:
            text = data.decode(json.detect_encoding(data))
            is_lines = isinstance(parse_json(text.lstrip().partition("\n")[0]), dict)
        except (UnicodeError, MalformedError):
            is_lines = False
        if not is_lines:
            raise
    if text.count("\n") > limits.ROWS:
        raise TooLargeError(f"the body has more than the limit of {limits.ROWS} lines")
    lines = enumerate((line.strip("\ufeff \t\r") for line in text.split("\n")), 1)
    return {number: parse_json(line.encode(), f"line {number} of the body") for number, line in lines if line}


def _cause(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[max(0, error.pos - 200) : error.pos], error.doc[error.pos : error.pos + 20]
    if not rest:
        return "; it is cut short, or a bracket is not closed" if before.strip() else "; it is empty"
    if before.rstrip().endswith(",") and rest[0] in "]}":
        return "; remove the comma before the closing bracket"
    if re.search(r"\d,\Z", before) and rest[0].isdigit():
        return "; write numbers with a decimal point, and without grouping"
    # A string that a curly quote was meant to close runs on, and the parser stops somewhere after it.
    place = "”" if "”" in before.rpartition("\n")[2] else rest
    advice = next((f"; {advice}" for slip, advice in _SLIPS.items() if re.match(slip, place)), "")
    return f", at {quote(rest)}{advice}"
