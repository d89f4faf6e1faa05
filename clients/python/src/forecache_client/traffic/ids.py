"""From a URL to an object's id, `[host]path[?query][#slice=N or #vary=…]`.

One object gets one id, however it is spelled.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from urllib.parse import unquote

from . import limits
from .drops import dropped
from .errors import BadLineError
from .text import KEEP_BYTES, bytes_of, text_of, written_out

SLICE, VARIANT = "#slice=", "#vary="

_NOT_UNICODE = "url: is not valid Unicode"
_ABSOLUTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*+://([^/?#]*)")
_PORT = re.compile(r":\d*+$")
# What would make the end of a path doubtful, and a percent sign that would pass for the escape of one of these.
_DOUBTFUL = re.compile(r"[?#]|%(?=3F|23|25)")
_ESCAPED = re.compile(r"%(3F|23|25)")
_PART = re.compile(rf"(.+?)(?:{SLICE}[0-9]+|{VARIANT}[^#]*)", re.DOTALL)
_SLICED = re.compile(SLICE + r"(0|[1-9][0-9]{0,14})\Z")


class IdParts(NamedTuple):
    host: str
    # Decoded.
    path: str
    query: str | None
    slice: int | None


@dataclass(frozen=True)
class IdRule:
    """The deployment's `log_ids`."""

    host: bool = False
    # All of it, or the parameters named.
    query: bool | frozenset[str] = False
    # In bytes, or 0.
    slice: int = 0
    # Patterns, whose matches are no part of the path.
    drop: tuple[str, ...] = ()

    @classmethod
    def of(cls, log_ids: Mapping[str, Any]) -> "IdRule":
        query = log_ids["query"]
        kept = query if isinstance(query, bool) else frozenset(query)
        return cls(log_ids["host"], kept, int(log_ids.get("slice") or 0), tuple(log_ids.get("drop", ())))

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """A named parameter matches in any letter case, as nginx's `$arg_v` does."""
        return {} if isinstance(self.query, bool) else {name.lower(): name for name in sorted(self.query)}

    @cached_property
    def _kept(self) -> re.Pattern[str]:
        """In a query, each parameter that is kept: its name, and the rest of it."""
        names = "|".join(map(re.escape, self._spellings.values())) or "(?!)"
        return re.compile(rf"(?<![^&])({names})(=[^&]*|(?![^&]))", re.IGNORECASE | re.ASCII)

    def file_id(self, host: str, url: str | bytes) -> str:
        """The id without its slice, of any length. `url` starts with its path."""
        path, _, query = (url if isinstance(url, str) else text_of(url)).partition("#")[0].partition("?")
        if self.drop:
            path = dropped(path, self.drop)
        name = _decoded(path) if "%" in path or "//" in path or "/." in path else path
        if self.query or self.slice:
            if "%" in path:
                name = _DOUBTFUL.sub(lambda found: reencode(found[0]), name)
            if query and self.query is not True:
                query = self._canonical(query)
            if query:
                name = f"{name}?{query}"
        if self.host:
            name = host_name(host) + name
        return name if name.isascii() else written_out(name)

    def kept_url(self, url: bytes) -> bytes:
        """A URL as it was spelled, less what is no part of an id, such as a viewer's token."""
        path, _, query = url.partition(b"#")[0].partition(b"?")
        if self.drop:
            path = bytes_of(dropped(text_of(path), self.drop))
        if query and self.query is not True:
            query = bytes_of("&".join(map("".join, self._kept.findall(text_of(query)))))
        return path + b"?" + query if query else path

    def slice_size(self, number: int, total: int | None) -> int:
        return self.slice if total is None else max(min(self.slice, total - number * self.slice), 1)

    def split(self, name: str) -> IdParts:
        """Of an id, or of a prefix of ids. It may be one that no URL has."""
        number = query = None
        name = file_of(name) if VARIANT in name else name
        if self.slice and (found := _SLICED.search(name)):
            name, number = name[: found.start()], int(found[1])
        host = ""
        if self.host:
            host = name.partition("/")[0]
            name = name.removeprefix(host)
        if self.query and "?" in name:
            name, _, query = name.partition("?")
        if (self.query or self.slice) and "%" in name:
            name = _ESCAPED.sub(lambda found: chr(int(found[1], 16)), name)
        return IdParts(host, name, query, number)

    def _canonical(self, query: str) -> str:
        """The parameters that are kept, in the order of their names, and spelled as the rule has them."""
        kept = [self._spellings[name.lower()] + rest for name, rest in self._kept.findall(query)]
        return kept[0] if len(kept) == 1 else "&".join(sorted(kept, key=parameter_name))


def object_id(target: str, host: str, rule: IdRule) -> str:
    """Of a path or an absolute URL. Raises `BadLineError` if it makes no good id."""
    if not target.startswith("/"):
        if not is_url(target):
            raise BadLineError("url: must start with / or be absolute" if target else "url: is missing")
        host, target = host_and_path(target, host)
    if rule.host and not host:
        raise BadLineError("host: the deployment's log_ids asks for it, but the line has none")
    try:
        name = rule.file_id(host, target)
    except UnicodeEncodeError:
        raise BadLineError(_NOT_UNICODE) from None
    return name if 4 * len(name) <= limits.ID_BYTES else check_id(name)


def check_id(name: str) -> str:
    try:
        name = written_out(name)
    except UnicodeEncodeError:
        raise BadLineError(_NOT_UNICODE) from None
    if not is_id(name):
        raise BadLineError(f"url: makes an id longer than the limit of {limits.ID_BYTES} bytes")
    return name


def is_id(name: str) -> bool:
    return 4 * len(name) <= limits.ID_BYTES or len(name.encode()) <= limits.ID_BYTES


def slice_id(name: str, index: int) -> str:
    return f"{name}{SLICE}{index}"


def file_of(name: str) -> str:
    """The id of the file that a slice or a variant is of. Any other id is its own file."""
    return found[1] if "#" in name and (found := _PART.fullmatch(name)) else name


def extension_of(path: str) -> str:
    """With its dot, or empty."""
    at = path.rfind(".")
    return path[at:] if at > path.rfind("/") + 1 else ""


def is_url(text: str) -> bool:
    return text[:1] == "/" or bool(_ABSOLUTE.match(text))


def host_and_path(target: str, host: str) -> tuple[str, str]:
    """An absolute URL's own host comes first. The path keeps its query."""
    if absolute := _ABSOLUTE.match(target):
        return absolute[1].rpartition("@")[2], "/" + target[absolute.end() :].removeprefix("/")
    return host, target


@lru_cache(maxsize=1024)
def host_name(host: str) -> str:
    return (_PORT.sub("", host) if ":" in host else host).rstrip(".").lower()


def parameter_name(parameter: str) -> str:
    return parameter.partition("=")[0]


def path_of_url(url: str | bytes) -> str:
    return _PATH_ALONE.file_id("", url)


def reencode(path: str) -> str:
    """Protect a path that is already decoded from being decoded again."""
    return path.replace("%", "%25").replace("?", "%3F").replace("#", "%23")


def _decoded(path: str) -> str:
    """As nginx's `$uri`: decoded, with slashes merged and dot segments resolved."""
    path = unquote(path, errors=KEEP_BYTES)
    if "//" not in path and "/." not in path:
        return path
    kept: list[str] = []
    segments = path.split("/")
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment not in ("", "."):
            kept.append(segment)
    return "/".join(["", *kept, ""] if segments[-1] in ("", ".", "..") else ["", *kept])


_PATH_ALONE = IdRule()
