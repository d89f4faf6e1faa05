"""The XML of a DASH manifest, and the numbers and durations in its attributes. Each function raises `ValueError`."""

import re
from fractions import Fraction
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .. import limits
from ..errors import quote

MOST_ATTRIBUTES = 128

_NUMBER = re.compile(r"\s*([+-]?\d{1,24})(\.\d{0,24})?\s*", re.ASCII)
_UNIT_SECONDS = (365 * 86_400, 30 * 86_400, 7 * 86_400, 86_400, 3600, 60, 1)
_AMOUNT = r"(\d{1,15}\.?\d{0,24}|\.\d{1,24})"
_DURATION = re.compile(
    r"\s*P(?:#Y)?(?:#M)?(?:#W)?(?:#D)?(?:T(?:#H)?(?:#M)?(?:#S)?)?\s*".replace("#", _AMOUNT), re.ASCII
)


def parse(text: str) -> Element:
    """Prefixes are left out of the tags, and need not be declared. Without a DOCTYPE there is no entity to expand."""
    if text.count("<") > limits.MANIFEST_ELEMENTS:
        raise ValueError(f"it has more than the limit of {limits.MANIFEST_ELEMENTS} tags")
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.MANIFEST_DEPTH:
            raise ValueError(f"its XML is nested deeper than the limit of {limits.MANIFEST_DEPTH}")
        if len(attributes) > MOST_ATTRIBUTES:
            raise ValueError(f"a tag has more than the limit of {MOST_ATTRIBUTES} attributes")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_doctype(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, which a manifest does not need; remove it")

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise ValueError(f"its XML is damaged or cut short: {error}") from None
    return builder.close()


def number(name: str, text: str) -> int | Fraction:
    if not (found := _NUMBER.fullmatch(text)):
        raise ValueError(f"{name}: {quote(text)} is not a number")
    return Fraction(found[1] + found[2].ljust(2, "0")) if found[2] else int(found[1])


def whole(element: Element, name: str, default: int = 0) -> int:
    text = element.get(name)
    return default if text is None else int(number(f"{element.tag}@{name}", text))


def seconds(element: Element, name: str) -> Fraction | None:
    """Of a duration by ISO 8601. Players give a year 365 days, and a month 30."""
    if (text := element.get(name)) is None:
        return None
    if not (found := _DURATION.fullmatch(text)) or not any(found.groups()):
        raise ValueError(f"{element.tag}@{name}: {quote(text)} is not a duration, such as PT1M30.5S")
    return sum(
        (Fraction(part or 0) * unit for part, unit in zip(found.groups(), _UNIT_SECONDS, strict=True)), Fraction()
    )
