"""Checks the value of a flag as it is parsed."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from forecache import limits
from forecache.errors import quote


def between(kind: type, low: float, high: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"must be {what} from {low:g} to {high:g}, not {quote(text)}")

    return parse


def deployment_name(text: str) -> str:
    if not re.fullmatch(limits.DEPLOYMENT_NAME, text):
        raise argparse.ArgumentTypeError(f"{quote(text)} is not the name of a deployment")
    return text


def some_text(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("must not be empty")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise argparse.ArgumentTypeError(f"{quote(text)} is not UTF-8") from None
    return text
