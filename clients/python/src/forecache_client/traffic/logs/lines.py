"""Cuts a log into numbered lines, in bounded memory. Each element of a JSON array or batch counts as a line."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import IO

import msgspec

from .. import limits
from ..errors import BadLineError
from .formats.batches import may_be_batch, split_batch

Line = str | BadLineError

_ARRAY_START = re.compile(r'\[\s*+(?:[{"\]]|$)')
_ELEMENTS = msgspec.json.Decoder(list[msgspec.Raw])
PADDING = " \t\r\n\0\x1a\ufeff"


def numbered_lines(text: IO[str]) -> Iterator[tuple[int, Line]]:
    """Empty lines are numbered, but left out."""
    lines, number, longest = chain.from_iterable(_runs_of_lines(text)), 0, limits.LOG_LINE_BYTES
    for line in lines:
        if 1 < len(line) <= longest and line[0] != "[" and not may_be_batch(line):
            number += 1
            yield number, line
            continue
        documents = _split_document(line, lines) if line == "{" or _ARRAY_START.match(line) else (line,)
        for part in chain.from_iterable(map(split_batch, documents)):
            number += 1
            if len(part) > longest:
                yield number, too_long()
            elif part:
                yield number, part


def too_long() -> BadLineError:
    return BadLineError(f"is longer than the limit of {limits.LOG_LINE_BYTES >> 10} KiB")


def _runs_of_lines(text: IO[str]) -> Iterator[Iterable[str]]:
    """Only JSON may be long. Of another long line, just enough is kept to show that it is too long."""
    step = limits.LOG_LINE_BYTES
    while run := text.read(step):
        *lines, unfinished = run.split("\n")
        if unfinished:
            lines.append(finish_line(unfinished, text))
        yield map(str.strip, lines, repeat(PADDING))


def finish_line(piece: str, text: IO[str]) -> str:
    step = limits.LOG_LINE_BYTES
    pieces: list[str] = []
    while piece:
        if not pieces:
            if start := piece.lstrip(PADDING):
                pieces.append(start)
        elif len(pieces) <= (limits.BODY_BYTES // step + 1 if pieces[0].startswith(("[", "{")) else 2):
            pieces.append(piece)
        if piece[-1] == "\n":
            break
        piece = text.readline(step)
    return "".join(pieces)


def _split_document(first: str, rest: Iterator[str]) -> Iterator[str]:
    """JSON that is an array, or is spread over lines. If it is damaged, its lines are given as they are."""
    lines, size, depth = [], 0, 0
    for line in chain([first], rest):
        lines.append(line)
        size += len(line) + 64
        depth += line.endswith(("{", "[")) - line.startswith(("}", "]"))
        is_closed = depth <= 0 and line.endswith("}" if first == "{" else "]")
        if is_closed or size > limits.BODY_BYTES or (len(lines) == 1 and depth == 0 and not line.endswith(",")):
            break
    document = " ".join(lines)
    if first == "{":
        document = f"[{document}]"
    try:
        # Each element takes far more memory than its comma.
        if document.count(",") <= limits.CONTAINERS:
            return (f'{{"message":{text}}}' if text[0] == '"' else text for text in _elements(document))
    except (ValueError, RecursionError):
        pass
    return iter(lines)


def _elements(array: str) -> Iterator[str]:
    try:
        return (bytes(element).decode() for element in _ELEMENTS.decode(array))
    except (msgspec.DecodeError, UnicodeError):
        # Slower, but half of a surrogate pair in one element does not cost all the others.
        return map(json.dumps, json.loads(array, strict=False))
