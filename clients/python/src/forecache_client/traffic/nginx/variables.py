"""What `set`, `map` and `split_clients` make of a variable: every form that it can have, or its value for a request."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import prod
from typing import NamedTuple

from ..errors import InputError
from ..text import bytes_of
from .blocks import VARIABLE, Block, best_name
from .regexes import atoms_of, flagged, unmarked
from .syntax import Directive

MOST_FORMS = 128
MOST_STEPS = 20_000
MOST_DEPTH = 32
LONGEST_FORM = 8192

_ALIASES = {"document_uri": "uri", "query_string": "args"}
_SCRIPTS = re.compile(r"(?:js|perl|auth_request)_set|set_(?!real_ip_from)\w+")
_SET_IN_LUA = re.compile(r"""ngx\.var(?:\.|\[["'])(\w+)["'\]]*\s*=(?!=)""")


class UnknownKeyError(InputError):
    """The caller adds the flag that settles it."""


class Match(NamedTuple):
    """A regular expression, whose captures are variables."""

    subject: str
    pattern: str
    place: str


class Assignment(NamedTuple):
    directive: Directive
    # The latest is last.
    matches: tuple[Match, ...]
    is_certain: bool


def names_in(text: str) -> list[str]:
    return [_name(found) for found in VARIABLE.finditer(text)]


def _name(variable: re.Match[str]) -> str:
    """A parameter keeps its spelling, which ids show."""
    name = variable[1] or variable[2]
    return "arg_" + name[4:] if name.lower().startswith("arg_") else _ALIASES.get(name.lower(), name.lower())


class Variables:
    """As one location has them."""

    def __init__(self, location: Block, tables: Mapping[str, Directive]):
        self._tables, self._steps, server = tables, 0, location.server
        patterns = (unmarked(name) for name in server.names if name[:1] == "~")
        self._matches = tuple(Match("$host", pattern, server.head.place) for pattern in patterns)
        self._assignments = list(_assignments(server.head, self._matches, True))
        # A request that has come from another location keeps what was set there.
        known = {_target(one.directive) for one in (*self._assignments, *_assignments(location.head, (), True))}
        for block in server.walk():
            found = _assignments(block.head, self._matches + _match_of(block), block is location)
            self._assignments += [one for one in found if block is location or _target(one.directive) not in known]
        self._matches += _match_of(location)
        # By the name that a form has for it, each capture and its match.
        self.captures: dict[str, tuple[str, Match]] = {}
        # The variables that choose among a map's constants.
        self.choosers: set[str] = set()

    def forms(self, text: str) -> list[str]:
        """With only nginx's own variables and captures left, each in braces. Raises `UnknownKeyError`."""
        return self._forms(text, self._assignments, self._matches, 0)

    def value(self, text: str, request: Mapping[str, str], depth: int = 0) -> str:
        """`request` has nginx's own variables. Raises `KeyError` if it depends on more than those."""

        def of(variable: re.Match[str]) -> str:
            name = _name(variable)
            assigned = [one for one in self._assignments if _target(one.directive) == name]
            if depth > MOST_DEPTH or (assigned and not assigned[-1].is_certain):
                raise KeyError(name)
            if assigned:
                return self.value(assigned[-1].directive.arg(1), request, depth + 1)
            if table := self._tables.get(name):
                return self.value(_look_up(table, self.value(table.arg(0), request, depth + 1)), request, depth + 1)
            return request[name]

        return VARIABLE.sub(of, text)

    def _forms(self, text: str, before: Sequence[Assignment], matches: tuple[Match, ...], depth: int) -> list[str]:
        self._steps += 1
        if depth > MOST_DEPTH or self._steps > MOST_STEPS:
            raise UnknownKeyError("its variables are defined by each other, or by too many others")
        pieces, end = [], 0
        for variable in VARIABLE.finditer(text):
            forms = self._forms_of(_name(variable), before, matches, depth + 1)
            pieces += [[text[end : variable.start()]], list(dict.fromkeys(forms))]
            end = variable.end()
        if prod(map(len, pieces)) > MOST_FORMS or sum(max(map(len, forms)) for forms in pieces) > LONGEST_FORM:
            raise UnknownKeyError(f"it has more than {MOST_FORMS} forms, or one of over {LONGEST_FORM} characters")
        return ["".join(parts) + text[end:] for parts in product(*pieces)]

    def _forms_of(self, name: str, before: Sequence[Assignment], matches: tuple[Match, ...], depth: int) -> list[str]:
        forms: list[str] = []
        for at in reversed(range(len(before))):
            directive, own_matches, is_certain = before[at]
            if _target(directive) == name:
                if directive.name != "set":
                    raise UnknownKeyError(f"${name} is computed by {directive.name} at {directive.place}")
                forms += self._forms(directive.arg(1), before[:at], own_matches, depth)
                if is_certain:
                    return forms
        for match in reversed(matches):
            if any(name in atom.captures for atom in atoms_of(match.pattern)):
                subject = self._forms(match.subject, before, (), depth)[-1]
                capture = name, match._replace(subject=subject)
                alias = next((alias for alias, known in self.captures.items() if known == capture), None)
                self.captures[alias := alias or f"capture_{len(self.captures)}"] = capture
                return [*forms, f"${{{alias}}}"]
        if table := self._tables.get(name):
            return forms + self._forms_in(table, before, matches, depth)
        # A variable of the site's own is empty until it is set.
        return [*forms, "" if forms and name != "args" else f"${{{name}}}"]

    def _forms_in(
        self, table: Directive, before: Sequence[Assignment], matches: tuple[Match, ...], depth: int
    ) -> list[str]:
        if table.name not in ("map", "split_clients"):
            raise UnknownKeyError(f"{table.arg(0)} is computed by {table.name} at {table.place}")
        rows, forms = [row for row in table.inside if row.args], []
        for row in {row.name if "$" in row.arg(0) else row.arg(0): row for row in rows}.values():
            own = (Match(table.arg(0), unmarked(row.name), row.place),) if row.name[:1] == "~" else ()
            forms += self._forms(row.arg(0), before, matches + own, depth)
        if not forms or (table.name == "map" and all(row.name != "default" for row in rows)):
            forms.append("")
        if sum("$" not in form for form in {*forms}) > 1:
            with suppress(UnknownKeyError):
                self.choosers.update(*map(names_in, self._forms(table.arg(0), before, matches, depth)))
        return forms


def tables_of(http: Block) -> dict[str, Directive]:
    """What defines a variable for all servers, by its name."""
    tables = {one.arg(1)[1:].lower(): one for one in (*http.own("map"), *http.own("split_clients"))}
    return tables | {_target(one): one for one in http.head.inside if _SCRIPTS.fullmatch(one.name)}


def _target(directive: Directive) -> str:
    return directive.arg(0)[1:].lower()


def _match_of(block: Block) -> tuple[Match, ...]:
    return (Match("$uri", block.pattern, block.head.place),) if block.operator[:1] == "~" else ()


def _assignments(block: Directive, matches: tuple[Match, ...], is_certain: bool) -> Iterator[Assignment]:
    """In the order in which they run: handlers in Lua come after every `set`."""
    for one in block.inside:
        if one.name == "set" or _SCRIPTS.fullmatch(one.name):
            yield Assignment(one, matches, is_certain)
        elif one.name == "rewrite":
            matches += (Match("$uri", one.arg(0), one.place),)
        elif one.name == "if":
            words = [word for word in one.args if word not in ("(", ")")]
            if len(words) == 3 and words[1] in ("~", "~*"):
                pattern = words[2] if one.arg(-1) == ")" else words[2].removesuffix(")")
                matches += (Match(words[0].removeprefix("("), flagged(words[1], pattern), one.place),)
            yield from _assignments(one, matches, False)
    for one in block.inside:
        for name in _SET_IN_LUA.findall(one.arg(-1)) if "_by_lua" in one.name else ():
            yield Assignment(one._replace(args=(f"${name}",)), matches, is_certain)


def _look_up(table: Directive, subject: str) -> str:
    if table.name == "split_clients":
        digest, end = _murmur2(bytes_of(subject)), 0
        for row in table.inside:
            share = re.fullmatch(r"(\d{1,3}(?:\.\d{0,2})?)%", row.name)
            end += round(float(share[1]) * 100) * 0xFFFFFFFF // 10_000 if share else 1 << 32
            if digest < end:
                return row.arg(0)
        return ""
    if table.name != "map":
        raise KeyError(table.name)
    has_masks = any(row.name == "hostnames" for row in table.inside)
    rows = [row for row in table.inside if has_masks or row.name[:1] == "~" or row.name.lower() == subject.lower()]
    best = best_name([row.name for row in rows], subject)
    defaults = [row for row in table.inside if row.name == "default"]
    return rows[best].arg(0) if best is not None else defaults[0].arg(0) if defaults else ""


def _murmur2(data: bytes) -> int:
    """MurmurHash2 with a seed of 0, which `split_clients` uses."""

    def mixed(number: int) -> int:
        return number * 0x5BD1E995 & 0xFFFFFFFF

    digest = len(data)
    for at in range(0, len(data), 4):
        word = int.from_bytes(data[at : at + 4], "little")
        digest = mixed(digest ^ word) if at + 4 > len(data) else mixed(digest) ^ mixed(mixed(word) ^ mixed(word) >> 24)
    digest = mixed(digest ^ digest >> 13)
    return digest ^ digest >> 15
