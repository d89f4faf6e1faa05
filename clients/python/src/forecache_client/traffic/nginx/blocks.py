"""Servers and locations: what each inherits, and which one serves a request."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import InputError, quote
from .regexes import flagged, search, unmarked
from .syntax import Directive

# The modules that cache, each with directives such as `proxy_pass` and `proxy_cache`.
MODULES = ("proxy", "fastcgi", "scgi", "uwsgi")
# nginx's own limit.
MOST_REDIRECTS = 10
VARIABLE = re.compile(r"\$(?:\{([\w-]+)\}|(\d|\w+))", re.ASCII)

_LISTEN = re.compile(r"(?:(\[[^\]]*\]|[^:]*?[^:\d][^:]*):?)?(\d{1,5})?")
_LOCATION = re.compile(r"(=|\^~|~\*?|)(.*)", re.DOTALL)
_LOOPBACK = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


class Listen(NamedTuple):
    # At which this machine reaches it.
    address: str
    port: int
    flags: tuple[str, ...]


class Block:
    """`http`, a server or a location."""

    def __init__(self, head: Directive, parent: "Block | None" = None):
        self.head, self.parent = head, parent
        self._named: dict[str, list[Directive]] = {}
        for directive in head.inside:
            self._named.setdefault(directive.name, []).append(directive)
        self.server: Block = parent.server if parent and parent.parent else self
        self.children = [Block(child, self) for child in self.own("location" if parent else "server")]
        found = _LOCATION.fullmatch(head.arg(0))
        assert found is not None
        # Of a location. A regular expression has its flag in its pattern.
        self.operator, pattern = (head.arg(0), head.arg(1)) if len(head.args) > 1 else found.groups()
        self.pattern = flagged(self.operator, pattern)

    def __str__(self) -> str:
        return f"`{' '.join([self.head.name, *self.head.args])}` at {self.head.place}"

    def own(self, name: str) -> list[Directive]:
        return self._named.get(name, [])

    def holder(self, name: str) -> "Block":
        """The nearest block that has such a directive, or `http`."""
        return self.parent.holder(name) if self.parent and not self.own(name) else self

    def inherited(self, name: str) -> list[Directive]:
        return self.holder(name).own(name)

    def setting(self, name: str) -> Directive | None:
        return next(iter(self.inherited(name)), None)

    def walk(self) -> Iterator["Block"]:
        yield self
        for child in self.children:
            yield from child.walk()

    @cached_property
    def passing(self) -> Directive | None:
        """Its `proxy_pass` or the like, which is never inherited."""
        inside = [*self.head.inside, *(inner for condition in self.own("if") for inner in condition.inside)]
        return next((one for one in inside if one.name in {f"{module}_pass" for module in MODULES}), None)

    def cache_setting(self, name: str) -> Directive | None:
        """For `cache_key`, its `proxy_cache_key` or the like."""
        return self.setting(self.passing.name.removesuffix("pass") + name) if self.passing else None

    @cached_property
    def names(self) -> list[str]:
        return [name if name[:1] == "~" else name.lower() for one in self.own("server_name") for name in one.args]

    @cached_property
    def listens(self) -> list[Listen]:
        """A server's ports for TCP."""
        given = self.own("listen") or [Directive("listen", ("80",), self.head.place)]
        return [_listen(one) for one in given if not one.arg(0).startswith("unix:") and "quic" not in one.args]


def _listen(directive: Directive) -> Listen:
    if not (found := _LISTEN.fullmatch(directive.arg(0))):
        raise InputError(f"{directive.place}: {quote(directive.arg(0))} is not an address and a port")
    address = found[1] or "*"
    return Listen(_LOOPBACK.get(address, address), int(found[2] or 80), directive.args[1:])


def servers_for(servers: Sequence[Block], host: str, port: int | None) -> list[Block]:
    """One for each port, if that is not known. Without a host, all that the request may have reached."""
    at_port: dict[int, list[Block]] = {}
    for server in servers:
        for listen in server.listens:
            at_port.setdefault(listen.port, []).append(server)
    ports = [port] if port in at_port else list(at_port)
    if not host:
        return list(dict.fromkeys(server for one in ports for server in at_port[one]))
    named = list(filter(None, (_named(at_port[one], host) for one in ports)))
    return list(dict.fromkeys(named or (_default(at_port[one], one) for one in ports)))


def best_name(names: Sequence[str], host: str) -> int | None:
    """The place of the name that matches, in the order of `server_name` and `map`."""

    def rank(name: str) -> tuple[int, int] | None:
        if name[:1] == "~":
            return (3, 0) if search(unmarked(name), host) else None
        if name.lower() == host.lower():
            return 0, 0
        if (name[:2] == "*." and host.endswith(name[1:])) or (name[:1] == "." and f".{host}".endswith(name)):
            return 1, -len(name)
        return (2, -len(name)) if name[-2:] == ".*" and host.startswith(name[:-1]) else None

    ranked = [(found, index) for index, found in enumerate(map(rank, names)) if found]
    return min(ranked)[1] if ranked else None


def _named(servers: list[Block], host: str) -> Block | None:
    best = best_name([name for server in servers for name in server.names], host)
    return None if best is None else [server for server in servers for _ in server.names][best]


def _default(servers: list[Block], port: int) -> Block:
    def is_default(server: Block) -> bool:
        return any(one.port == port and {"default_server", "default"} & set(one.flags) for one in server.listens)

    return next(filter(is_default, servers), servers[0])


def serving(server: Block, path: str) -> tuple[Block, str]:
    """The block that serves a decoded path if no file has it, and the path by then."""
    block, path = server, _rewritten(server, path)[0]
    for _ in range(MOST_REDIRECTS):
        block = _find(server, path)[0] or server
        path, searches_again = _rewritten(block, path) if block is not server else (path, False)
        if searches_again:
            continue
        if block.passing or not (fallback := _fallback(block)):
            break
        if fallback[0] == "@":
            return next((one for one in server.children if one.pattern == fallback), block), path
        path = VARIABLE.sub("", fallback.replace("$uri", path)).partition("?")[0]
    return block, path


def is_redirect(rewrite: Directive) -> bool:
    return rewrite.arg(2) in ("redirect", "permanent") or rewrite.arg(1).startswith(("http:", "https:", "$scheme"))


def _rewritten(block: Block, path: str) -> tuple[str, bool]:
    """Also whether nginx then looks for another location."""
    is_changed = False
    for rewrite in block.own("rewrite"):
        if not is_redirect(rewrite) and (found := search(rewrite.arg(0), path)):
            path, is_changed = _filled(rewrite.arg(1).partition("?")[0], found, path), rewrite.arg(2) != "break"
            if rewrite.arg(2):
                break
    return path, is_changed


def _filled(template: str, found: Any, path: str) -> str:
    values = {"uri": path} | found.groupdict() | {str(n): text for n, text in enumerate(found.groups(), 1)}
    return VARIABLE.sub(lambda variable: values.get(variable[1] or variable[2]) or "", template)


def _find(block: Block, path: str) -> tuple[Block | None, bool]:
    """Also whether no regular expression of an outer block can overrule it."""
    if exact := next((one for one in block.children if one.operator == "=" and one.pattern == path), None):
        return exact, True
    prefixes = (one for one in block.children if one.operator in ("", "^~") and path.startswith(one.pattern))
    longest = max(prefixes, key=lambda one: len(one.pattern), default=None)
    inner, is_final = _find(longest, path) if longest else (None, False)
    if not is_final and not (longest and longest.operator == "^~"):
        for one in block.children:
            if one.operator[:1] == "~" and search(one.pattern, path):
                return _find(one, path)[0] or one, True
    return inner or longest, is_final


def _fallback(block: Block) -> str:
    targets = [one.arg(-1) for one in block.own("try_files")]
    targets += [one.arg(-1) for one in block.inherited("error_page") if one.arg(-1)[:1] == "@"]
    return next((target for target in targets if target[:1] in ("@", "/")), "")
