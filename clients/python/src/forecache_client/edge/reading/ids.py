"""From a logged URL to an object's id, just as the service makes it: `[host]path[?query][#slice=N]`."""

import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

SLICE = "#slice="
# What an origin might read as another path; and what a URL's path holds without escapes.
UNSAFE_PATH = re.compile(rb"[\x00-\x1f\x7f]|//|[/\\]\.\.?([/\\;]|$)")
PATH_PUNCTUATION = "/!$&'()*+,;=:@"

# The service reads bytes that are not UTF-8 as Windows-1252.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}
_NEEDS_RESOLVING = re.compile(rb"%|//|/\.")
_PORT = re.compile(r":\d*$")
# What would make a decoded path look as if it had a query or a slice, or as if it had been escaped for that reason.
_AMBIGUOUS = re.compile(r"[?#]|%(?=3F|23|25)")
_ESCAPED = re.compile(r"%(3F|23|25)")
_SLICED = re.compile(SLICE + r"(0|[1-9][0-9]{0,14})\Z")


@dataclass(frozen=True)
class IdRule:
    """The deployment's `log_ids`."""

    host: bool = False
    # All of it, or the parameters named.
    query: bool | frozenset[bytes] = False
    # In bytes, or 0.
    slice: int = 0

    @classmethod
    def of(cls, log_ids: Mapping[str, Any]) -> "IdRule":
        query = log_ids["query"]
        kept = query if isinstance(query, bool) else frozenset(name.encode() for name in query)
        return cls(log_ids["host"], kept, int(log_ids.get("slice") or 0))

    def kept_url(self, url: bytes) -> bytes:
        """A URL as it was spelled, less the parameters that are no part of an id, such as a viewer's token."""
        path, _, query = url.partition(b"#")[0].partition(b"?")
        if isinstance(self.query, frozenset):
            query = b"&".join([piece for piece in query.split(b"&") if parameter_name(piece) in self.query])
        return path + b"?" + query if self.query and query else path

    def file_id(self, host: str, kept_url: bytes) -> str:
        """The id without its slice."""
        name = path_of_url(kept_url)
        if self.query or self.slice:
            name = _AMBIGUOUS.sub(lambda found: f"%{ord(found[0]):X}", name)
        if query := kept_url.partition(b"?")[2]:
            if self.query is not True and b"&" in query:
                query = b"&".join(sorted(query.split(b"&"), key=parameter_name))
            name = f"{name}?{text_of(query)}"
        return host_name(host) + name if self.host else name

    def slice_size(self, number: int, total: int | None) -> int:
        return self.slice if total is None else max(min(self.slice, total - number * self.slice), 1)

    def split(self, name: str) -> "IdParts":
        """Of an id, or of a prefix of ids. It may be one that no URL has."""
        number = query = None
        if self.slice and (found := _SLICED.search(name)):
            name, number = name[: found.start()], int(found[1])
        host = ""
        if self.host:
            host = name.partition("/")[0]
            name = name.removeprefix(host)
        if self.query and "?" in name:
            name, _, query = name.partition("?")
        if self.query or self.slice:
            name = _ESCAPED.sub(lambda found: chr(int(found[1], 16)), name)
        return IdParts(host, name, query, number)


class IdParts(NamedTuple):
    host: str
    # Decoded.
    path: str
    query: str | None
    slice: int | None


def file_of(name: str) -> str:
    """An id without its slice."""
    return name.partition(SLICE)[0]


def parameter_name(piece: bytes) -> bytes:
    return piece.partition(b"=")[0]


def host_name(host: str) -> str:
    return (_PORT.sub("", host) if ":" in host else host).rstrip(".").lower()


def path_of_url(url: bytes) -> str:
    """As nginx's `$uri`: decoded, with slashes merged and dot segments resolved."""
    path = url.partition(b"#")[0].partition(b"?")[0]
    if not _NEEDS_RESOLVING.search(path):
        return text_of(path)
    path = re.sub(rb"/+", b"/", unquote_to_bytes(path))
    resolved = posixpath.normpath(path)
    return text_of(resolved.rstrip(b"/") + b"/" if path.endswith((b"/", b"/.", b"/..")) else resolved)


def text_of(raw: bytes) -> str:
    return raw.decode() if raw.isascii() else raw.decode(errors="surrogateescape").translate(_WINDOWS)
