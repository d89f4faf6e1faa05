"""nginx's regular expressions: matching them, and finding what their captures leave out of a path."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

from ..drops import compile_drop

# Clients choose the paths, and a pattern that RE2 refuses may take more than linear time.
LONGEST_BACKTRACKED = 512

_NAMED = re.compile(r"\(\?P?[<'](\w+)[>']")
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*+\]|(?:[*+?]|\{\d+,?\d*\})[?+]?|.", re.DOTALL)
_CHARACTER = re.compile(r"\\[^0-9A-Za-z]|[^\\.^$|()\[]")
_REPEAT = re.compile(r"[*+?]|\{\d")
# A letter or a digit, or a length of 8 or more, tells a session from the rest of a path.
_TELLING = re.compile(r"[0-9A-Za-z]\Z|\{(?:[89]|\d\d)")
_WORD = re.compile(r"\w|\\[dw]|\[(?:\w-\w|\w)+\]")
_ANYTHING = re.compile(r"\(?(?:\?:)?\.[*+]")
_LAZY_SEGMENT = re.compile(r"(?<!\\)\.([*+])\?(?=\)?\(?/)")
_PARAMETER = re.compile(r"(?:^|[&?\0])([\w.-]+)=\Z")


class Atom(NamedTuple):
    """A character, a class or a whole group, with its repeat."""

    text: str
    # The numbers and names of the captures in it.
    captures: frozenset[str]

    @property
    def character(self) -> str:
        """The one that it matches, or NUL if it is more than that."""
        return self.text[-1] if _CHARACTER.fullmatch(self.text) else "\0"


def flagged(operator: str, pattern: str) -> str:
    return f"(?i){pattern}" if operator == "~*" else pattern


def search(pattern: str, text: str) -> Any:
    """A match or None. A pattern that neither engine reads matches nothing."""
    compiled = _compiled(pattern)
    text = text[:LONGEST_BACKTRACKED] if isinstance(compiled, re.Pattern) else text
    return compiled and compiled.search(text.encode(errors="replace").decode())


def unmarked(marked: str) -> str:
    """Of a pattern that starts with `~` or `~*`, as in `map` and `server_name`."""
    return flagged(marked[:2], marked[1:].removeprefix("*"))


@lru_cache(maxsize=4096)
def _compiled(pattern: str) -> Any:
    import re2

    options, pattern = re2.Options(), _NAMED.sub(r"(?P<\1>", pattern)
    options.log_errors = False
    with suppress(re2.error, UnicodeError):
        return re2.compile(pattern, options)
    with suppress(re.error, RecursionError, OverflowError):
        return re.compile(pattern)
    return None


def atoms_of(pattern: str) -> list[Atom]:
    atoms: list[Atom] = []
    depth = number = 0
    pattern = pattern.removeprefix("(?i)")
    for found in _PIECE.finditer(pattern):
        piece, captures = found[0], set()
        named = _NAMED.match(pattern, found.start())
        if piece == "(" and (named or not pattern.startswith("(?", found.start())):
            number += 1
            captures = {str(number), *([named[1].lower()] if named else [])}
        if atoms and (depth or _REPEAT.match(piece)):
            atoms[-1] = Atom(atoms[-1].text + piece, atoms[-1].captures | captures)
        else:
            atoms.append(Atom(piece, frozenset(captures)))
        depth += (piece == "(") - (piece == ")")
    return atoms


def parameter_of(pattern: str, capture: str) -> str | None:
    """The query's parameter whose value it captures, as in `[?&]v=([^&]*)`."""
    atoms = atoms_of(pattern)
    at = next(index for index, atom in enumerate(atoms) if capture in atom.captures)
    found = _PARAMETER.search(_characters(atoms[:at]))
    return found[1] if found else None


def left_out(pattern: str, kept: Collection[str], start: str, is_alone: bool) -> Iterator[str | None]:
    """For each part of any length that the `kept` captures leave out, a pattern for `drop`, or None if there is none.

    The new path has `start` before the first capture. Unless the pattern `is_alone`, other paths must not match.
    """
    atoms, flags = atoms_of(_LAZY_SEGMENT.sub(r"[^/]\1", pattern)), "(?i)" * pattern.startswith("(?i)")
    if all(atom.captures.isdisjoint(kept) for atom in atoms):
        return
    for is_lost, group in groupby(atoms, key=lambda atom: atom.captures.isdisjoint(kept)):
        run = list(group)
        if is_lost and any(re.search(r"(?<!\\)[*+{]", atom.text) for atom in run):
            # Only what follows it in the pattern would end a `.*`.
            is_open = run[-1] is not atoms[-1] and any(_ANYTHING.match(atom.text) for atom in run)
            drop = None if is_open or any(atom.text == "|" for atom in atoms) else _drop(run, start, is_alone)
            yield _if_valid(flags + drop) if drop else None


def _drop(run: list[Atom], start: str, is_alone: bool) -> str | None:
    if run[0].text == "^":
        folder = start[: max(start.rfind("/"), 0)]
        rest = run[1 + len(folder) :]
        if not (folder and _characters(run[1:]).startswith(folder + "/") and _is_telling(rest)):
            return _text(run) if is_alone or _is_telling(run) else None
        run = rest
    if not _is_telling(run):
        return None
    if not run[0].character == run[-1].character == "/":
        return _text(run)
    # One of two slashes must stay, so only the end of a word can show that the whole segment has matched.
    return _text(run[:-1]) + r"\b" * bool(_WORD.match(run[-2].text))


def _is_telling(run: list[Atom]) -> bool:
    return any(_TELLING.search(atom.character if atom.character != "\0" else atom.text + " ") for atom in run)


def _characters(atoms: list[Atom]) -> str:
    return "".join(atom.character for atom in atoms)


def _text(atoms: list[Atom]) -> str:
    return _NAMED.sub("(?:", "".join(atom.text for atom in atoms))


def _if_valid(drop: str) -> str | None:
    try:
        compile_drop(drop)
    except ValueError:
        return None
    return drop
