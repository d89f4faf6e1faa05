"""From a logged URL to an object's id. One object gets one id, however a client or a format spells it."""

import re
from urllib.parse import unquote

from forecache import limits
from forecache.control.config import LogIds
from forecache.ingest.logs.entry import BadLineError
from forecache.ingest.text import NOT_UTF8

_ESCAPE = re.compile(r'((?:\\x[0-9A-Fa-f]{2})+)|\\(["\\])')
_ABSOLUTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*+://([^/?#]*)")
_PORT = re.compile(r":\d*+$")
# What would make the end of a path doubtful, and a percent sign that would pass for the escape of one of these.
_DOUBTFUL = re.compile(r"[?#]|%(?=3F|23|25)")


def split_request(line: str) -> tuple[str, str]:
    """The method and the URL. The protocol may be missing, and the URL may hold spaces."""
    method, _, rest = line.partition(" ")
    target, _, protocol = rest.rpartition(" ")
    return method, (target if protocol.startswith("HTTP/") else rest).strip()


def is_url(text: str) -> bool:
    return text[:1] == "/" or bool(_ABSOLUTE.match(text))


def host_and_query(target: str, host: str) -> tuple[str, str]:
    if absolute := _ABSOLUTE.match(target):
        host = absolute[1].rpartition("@")[2]
    return _host_name(host), target.partition("#")[0].partition("?")[2]


def _host_name(host: str) -> str:
    return (_PORT.sub("", host) if ":" in host else host).rstrip(".").lower()


def unescape(text: str) -> str:
    """Undo a text log's escapes: nginx's `\\x22`, and Apache's `\\"`."""
    return _ESCAPE.sub(lambda found: found[2] or escaped_text(found[1]), text) if "\\" in text else text


def escaped_text(escapes: str) -> str:
    """An escaped byte that is not UTF-8 is read just as a raw one is."""
    return bytes.fromhex(escapes.replace("\\x", "")).decode(errors=NOT_UTF8)


def reencode(path: str) -> str:
    """Protect a path that is already decoded from being decoded again."""
    return path.replace("%", "%25").replace("?", "%3F").replace("#", "%23")


def object_id(target: str, host: str, rule: LogIds) -> str:
    """`[host]path[?query]`. The path is nginx's `$uri`: decoded, with slashes merged and dot segments resolved."""
    if not target.startswith("/"):
        absolute = _ABSOLUTE.match(target)
        if not absolute:
            raise BadLineError("url: must start with / or be absolute" if target else "url: is missing")
        host, target = absolute[1].rpartition("@")[2], "/" + target[absolute.end() :]
    name, _, query = target.partition("#")[0].partition("?")
    if "%" in name:
        name = unquote(name, errors=NOT_UTF8)
    if "//" in name or "/." in name:
        name = _resolve(name)
    if rule.query or rule.slice:
        name = _DOUBTFUL.sub(lambda found: reencode(found[0]), name)
    if query and isinstance(rule.query, list):
        query = _chosen(query, rule.query)
    if rule.query and query:
        name = f"{name}?{query}"
    if rule.host:
        if not host:
            raise BadLineError("host: the deployment's log_ids asks for it, but the line has none")
        name = _host_name(host) + name
    if len(name) > limits.ID_BYTES or not name.isascii():
        check_id(name)
    return name


def slice_id(name: str, index: int) -> str:
    return f"{name}#slice={index}"


def _chosen(query: str, names: list[str]) -> str:
    def name_of(parameter: str) -> str:
        return parameter.partition("=")[0]

    return "&".join(sorted((parameter for parameter in query.split("&") if name_of(parameter) in names), key=name_of))


def _resolve(path: str) -> str:
    kept: list[str] = []
    segments = path.split("/")
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment not in ("", "."):
            kept.append(segment)
    return "/".join(["", *kept, ""] if segments[-1] in ("", ".", "..") else ["", *kept])


def check_id(name: str) -> str:
    try:
        if len(name.encode()) > limits.ID_BYTES:
            raise BadLineError(f"url: makes an id longer than the limit of {limits.ID_BYTES} bytes")
    except UnicodeEncodeError:
        raise BadLineError("url: is not valid Unicode") from None
    return name
