"""Regular expressions for the keys under which a server keeps the copies of an id, or of a prefix of ids.

They are of the kind that both Python and Varnish read. Where a key leaves doubt, a pattern matches more and never less.
"""

import re
from dataclasses import dataclass, replace
from string import ascii_letters, digits

from forecache_client.edge.errors import SetupError
from forecache_client.traffic.ids import SLICE, VARIANT, IdRule, file_of
from forecache_client.traffic.text import bytes_of, read_back

# What stands around the path in a key of an unknown form.
BEFORE_PATH = "(?:[^/]*://|(?![^/]*://))[^/]*"
AFTER_PATH = "(?=bytes=|$|[^A-Za-z0-9/._~%-])"

_VARIABLE = re.compile(r"\$(\w+)|\$\{([\w-]+)\}")
_PATHS = ("uri", "document_uri")
_QUERIES = ("args", "query_string")
_ALPHANUMERIC = frozenset((ascii_letters + digits).encode())
# What the variables that no id determines can hold.
_FREE = {
    "scheme": "https?",
    "is_args": r"\x3f?",
    "request_method": "[A-Z]+",
    "slice_range": "(?:bytes=[0-9]+-[0-9]+)?",
    "proxy_host": "[^/]*",
    "server_name": "[^/]*",
    "http_origin": "(?:[a-z]+://.*|null)?",
}


@dataclass(frozen=True)
class Selector:
    """The URLs of one id or prefix. A slice stands for its whole file, since a file's slices must be of one version."""

    # A pattern, or None for any.
    host: str | None
    # Decoded.
    path: bytes
    is_prefix: bool
    # The query's pieces, or None for any.
    query: tuple[str, ...] | None
    rule: IdRule
    # Whether the path is one that the server has made of the viewer's.
    is_rewritten: bool = False
    # Whether only the path counts, in a key of any form.
    is_loose: bool = False

    def loosened(self) -> "Selector":
        return replace(self, host=None, query=None, is_loose=True)

    @classmethod
    def of(cls, name: str, is_prefix: bool, rule: IdRule) -> "Selector":
        whole = name.partition(SLICE[0])[0] if rule.slice else file_of(name) if VARIANT in name else name
        parts = rule.split(whole)
        host = None
        if rule.host:
            ending = "[^/]*" if is_prefix and not parts.path else r"\x2e?(?::[0-9]+)?"
            host = f"(?i:{_literal(parts.host.encode())}){ending}"
        path = bytes_of(read_back(parts.path)) or (b"/" if is_prefix else b"")
        if is_prefix and whole == name:
            return cls(host, path, parts.query is None, None, rule)
        return cls(
            host, path, False, tuple(parts.query.split("&") if parts.query else ()) if rule.query else None, rule
        )


class KeyLayout:
    """The text of nginx's `proxy_cache_key`."""

    def __init__(self, text: str):
        text = text.strip().removesuffix(";").strip("\"'")
        text = _VARIABLE.sub(lambda found: f"${{{(found[1] or found[2]).lower()}}}", text)
        self.follows_rewrites = "${request_uri}" not in text
        text = text.replace("${request_uri}", "${uri}${query}").replace("${is_args}${args}", "${query}")
        pieces = _VARIABLE.split(text)
        # Each variable with the text before it, and the text after the last.
        self._parts, self._ending = list(zip(pieces[:-1:3], pieces[2::3], strict=True)), pieces[-1]
        variables = {variable for _, variable in self._parts}
        if variables.isdisjoint(_PATHS):
            raise SetupError("--cache-key: must have $uri or $request_uri. Write out any variable of your own")

    def pattern(self, selector: Selector) -> str:
        """To match from the start of a key."""
        pattern = _literal(self._ending.encode()) + "$"
        for text, variable in reversed(self._parts):
            pattern = _literal(text.encode()) + _variable(variable, selector, pattern) + pattern
        return pattern


def loose_pattern(selector: Selector) -> str:
    """For a key of an unknown form."""
    return BEFORE_PATH + _variable("uri", selector, "") + AFTER_PATH


def _variable(name: str, selector: Selector, rest: str) -> str:
    query, rule = selector.query, selector.rule
    if name in _PATHS:
        return "".join(map(_any_spelling, selector.path)) + (".*" if selector.is_prefix else "")
    if name in ("host", "http_host"):
        return selector.host or "[^/]*"
    if name == "query":
        return rf"(?:\x3f{_query(selector, rest)})" + ("" if query else "?")
    if name in _QUERIES:
        return _query(selector, rest)
    if name.startswith("arg_") and query is not None:
        wanted = name.removeprefix("arg_")
        if rule.query is True or (rule.query and wanted in {kept.lower() for kept in rule.query}):
            values = (value for key, _, value in (piece.partition("=") for piece in query) if key.lower() == wanted)
            return _literal(next(values, "").encode())
    return _FREE.get(name, ".*")


def _query(selector: Selector, rest: str) -> str:
    """`rest` is what follows the query in a key."""
    query, kept = selector.query, selector.rule.query
    if query is None:
        return ".*"
    if isinstance(kept, bool):
        return _literal("&".join(query).encode())
    absent = kept - {piece.partition("=")[0] for piece in query}
    pairs = (piece.encode().partition(b"=") for piece in query)
    present = (
        f"(?=(?:.*&)?(?i:{_literal(name)}){_literal(sign + value)}(?:&.*)?{rest})" for name, sign, value in pairs
    )
    return "".join([*present, *(f"(?!(?:.*&)?(?i:{_literal(name.encode())})=)" for name in sorted(absent)), ".*"])


def _any_spelling(byte: int) -> str:
    escape = "".join(digit if digit.isdigit() else f"[{digit}{digit.upper()}]" for digit in f"{byte:02x}")
    return f"(?:{_literal(bytes([byte]))}|%{escape})" + ("+" if byte == ord("/") else "")


def _literal(text: bytes) -> str:
    return "".join(chr(byte) if byte in _ALPHANUMERIC else f"\\x{byte:02x}" for byte in text)
