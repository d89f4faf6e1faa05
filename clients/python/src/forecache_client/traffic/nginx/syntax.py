"""From nginx's files to directives. Whoever calls passes in the way to the files."""

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple

from ..errors import InputError, quote
from ..text import KEEP_BYTES

MOST_BYTES = 32 << 20
MOST_FILES = 20_000
MOST_DEPTH = 32

# Inside a word, `#`, `}` and quotes are plain characters, and `{` is one only after `$`.
_TOKEN = re.compile(
    r"""\s++|#[^\n]*+|(?P<mark>[;{}])|"(?P<double>(?:[^"\\]|\\.)*+)"|'(?P<single>(?:[^'\\]|\\.)*+)'"""
    r"""|(?P<word>(?!["'])(?:\\.|\$\{|[^\s;{\\])++)""",
    re.ASCII | re.DOTALL,
)
_ESCAPE = re.compile(r"""\\(["'\\trn])""")
_CONTROLS = {"t": "\t", "r": "\r", "n": "\n"}
# Lua's braces, and its long strings, comments and strings, in which a brace does not count.
_LUA = re.compile(
    r"""[{}]|(?:--)?\[(=*+)\[.*?(?:\]\1\]|\Z)|--[^\n]*+|"(?:[^"\\\n]|\\.)*+"?|'(?:[^'\\\n]|\\.)*+'?""", re.DOTALL
)
_SIZE = re.compile(r"([0-9]{1,18})([kmg]?)", re.IGNORECASE)


class Files(NamedTuple):
    # As Python's own.
    open: Callable[[str, str], IO[Any]]
    glob: Callable[[str], Iterable[str]]


class Directive(NamedTuple):
    name: str
    # The text of a block of Lua is the last.
    args: tuple[str, ...]
    # Its file and line.
    place: str
    inside: tuple["Directive", ...] = ()

    def arg(self, index: int) -> str:
        """Empty if there is none."""
        return self.args[index] if -len(self.args) <= index < len(self.args) else ""

    def option(self, name: str) -> str:
        """The value of `name=value`, or empty."""
        return next((arg.partition("=")[2] for arg in self.args if arg.startswith(f"{name}=")), "")

    def size(self, text: str) -> int:
        if not (found := _SIZE.fullmatch(text)):
            raise InputError(f"{self.place}: {quote(text)} is not a size such as 512m or 10g")
        return int(found[1]) << 10 * " kmg".index(found[2].lower() or " ")


def read_directives(path: str, files: Files) -> tuple[Directive, ...]:
    """Each `include` is replaced by what it names. Raises `InputError`."""
    return tuple(_Reader(posixpath.dirname(path), files).read(path, "--nginx-conf", 0))


class _Reader:
    def __init__(self, folder: str, files: Files):
        self._folder, self._files = folder, files
        self._bytes_left, self._files_left = MOST_BYTES, MOST_FILES

    def read(self, path: str, named_at: str, depth: int) -> Iterator[Directive]:
        try:
            with self._files.open(path, "rb") as file:
                content = file.read(self._bytes_left + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"{named_at}: cannot read {path}: {getattr(error, 'strerror', error)}") from None
        self._bytes_left, self._files_left = self._bytes_left - len(content), self._files_left - 1
        if min(self._bytes_left, self._files_left) < 0:
            raise InputError(f"{named_at}: past the limit of {MOST_BYTES >> 20} MiB or {MOST_FILES:,} files in all")
        return self._block(_tokens(content.decode("utf-8-sig", KEEP_BYTES), path), depth, opened_at=None)

    def _block(self, tokens: Iterator["_Token"], depth: int, opened_at: str | None) -> Iterator[Directive]:
        words: list[_Token] = []
        for token in tokens:
            if not token.is_mark:
                words.append(token)
            elif token.text == "}" and opened_at and not words:
                return
            elif token.text == "}" or not words:
                raise InputError(f"{token.place}: unexpected {token.text}")
            else:
                directive = Directive(words[0].text, tuple(word.text for word in words[1:]), words[0].place)
                words = []
                if depth >= MOST_DEPTH:
                    raise InputError(f"{token.place}: blocks and includes are nested past the limit of {MOST_DEPTH}")
                if token.text == "{":
                    yield directive._replace(inside=tuple(self._block(tokens, depth + 1, directive.place)))
                else:
                    yield from self._include(directive, depth + 1) if directive.name == "include" else [directive]
        if words or opened_at:
            raise InputError(f"{words[0].place if words else opened_at}: the file ends before its ; or }}")

    def _include(self, directive: Directive, depth: int) -> Iterator[Directive]:
        """A relative name starts at the first file's folder, whichever file has it."""
        name = posixpath.join(self._folder, directive.arg(0))
        for path in sorted(self._files.glob(name)) if re.search(r"[*?\[]", directive.arg(0)) else [name]:
            yield from self.read(path, directive.place, depth)


class _Token(NamedTuple):
    text: str
    place: str
    is_mark: bool = False


def _tokens(text: str, path: str) -> Iterator[_Token]:
    at, line, directive = 0, 1, None
    while at < len(text):
        place = f"{path}:{line}"
        if not (found := _TOKEN.match(text, at)):
            raise InputError(f"{place}: a quote is not closed")
        end = found.end()
        if found[0] == "{" and (directive or "").endswith("_by_lua_block"):
            end, directive = _end_of_lua(text, at, place), None
            yield from (_Token(text[at:end], place), _Token(";", place, True))
        elif found["mark"]:
            directive = None
            yield _Token(found[0], place, True)
        elif found.lastgroup:
            word = _ESCAPE.sub(lambda escape: _CONTROLS.get(escape[1], escape[1]), found[found.lastgroup])
            directive = word if directive is None else directive
            yield _Token(word, place)
        at, line = end, line + text.count("\n", at, end)


def _end_of_lua(text: str, start: int, place: str) -> int:
    depth = 0
    for found in _LUA.finditer(text, start):
        if not (depth := depth + (found[0] == "{") - (found[0] == "}")):
            return found.end()
    raise InputError(f"{place}: the file ends before its }}")
