"""JSON documents."""

import json
from typing import Any

import msgspec

from forecache import limits
from forecache.errors import MalformedError, TooLargeError


def parse_json(data: bytes | str, what: str = "the body") -> Any:
    if isinstance(data, bytes) and len(data) > 2 * limits.CONTAINERS:
        # Empty lists and objects take 25 times their bytes in memory.
        if data.count(b"{") + data.count(b"[") > limits.CONTAINERS:
            raise TooLargeError(f"{what} has more than the limit of {limits.CONTAINERS} lists and objects")
    try:
        try:
            return msgspec.json.decode(data)
        except msgspec.DecodeError:
            # The slower parser takes NaN, huge numbers, a byte order mark and UTF-16. What is wrong with one
            # row can then be reported for that row alone.
            return json.loads(data, parse_int=lambda digits: int(digits) if len(digits) < 4000 else float("inf"))
    except json.JSONDecodeError as error:
        raise MalformedError(
            f"{what} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from None
    except UnicodeDecodeError:
        raise MalformedError(f"{what} is not valid UTF-8") from None
    except RecursionError:
        raise MalformedError(f"{what} is nested too deeply: no field takes more than 6 levels") from None
