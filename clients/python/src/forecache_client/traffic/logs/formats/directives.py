"""Cuts the format string of nginx, Apache or varnishncsa into texts and fields. A field gets nginx's name for it."""

import re
import shlex
from typing import NamedTuple

from ...errors import InputError


class Field(NamedTuple):
    name: str
    # For a time that is written by a pattern of strftime.
    time_format: str = ""


Part = str | Field

_VARIABLE = re.compile(r"\$(?:\{([^{}]+)\}|(\w+))", re.ASCII)
_DIRECTIVE = re.compile(r"%(?:[<>!,\d]*+)(?:\{([^{}]*+)\})?[<>]?(\^t[io]|[A-Za-z%])")
_NAMES = {
    "h": "remote_addr",
    "a": "remote_addr",
    "r": "request",
    "m": "request_method",
    "U": "path",
    "q": "query",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "v": "server_name",
    "V": "host",
}
_PREFIXES = {"i": "http_", "o": "sent_http_"}
_CLOCKS = {"sec": "%s", "msec": "%s", "usec": "%s", "msec_frac": "%f", "usec_frac": "%f"}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%h": "%b", "%e": "%d"}
_ESCAPES = {"t": "\t", "n": ""}


def split_format(text: str) -> list[Part]:
    """`text` may be the whole directive, as it stands in the server's configuration."""
    text = re.sub(r"\s*\n\s*", " ", _unquoted(text.strip()))
    text = re.sub(r"""\\(["'\\tn])""", lambda found: _ESCAPES.get(found[1], found[1]), text).strip()
    is_nginx = len(_VARIABLE.findall(text)) >= len(_DIRECTIVE.findall(text))
    parts: list[Part] = []
    end = 0
    for found in (_VARIABLE if is_nginx else _DIRECTIVE).finditer(text):
        for part in (text[end : found.start()], *([Field(found[1] or found[2])] if is_nginx else _directive(found))):
            _append(parts, part)
        end = found.end()
    _append(parts, text[end:])
    return parts


def _unquoted(text: str) -> str:
    if not text.startswith(("log_format ", "LogFormat ", "'")) and not (text[:1] == '"' and '\\"' in text):
        return text
    try:
        words = shlex.split(text.removesuffix(";"))
    except ValueError:
        raise InputError("format: has a quote that is not closed") from None
    if words[0] == "log_format":
        return "".join(word for word in words[2:] if not word.startswith("escape="))
    return "".join(words if text[0] == "'" else words[1:2] if words[0] == "LogFormat" else words[:1])


def _directive(found: re.Match[str]) -> list[Part]:
    argument, letter = found.groups(default="")
    if letter == "%":
        return ["%"]
    if letter == "t":
        clock = argument.removeprefix("begin:").removeprefix("end:")
        if clock in ("", "begin", "end"):
            return ["[", Field("time_local"), "]"]
        return [Field("time", re.sub("%.", lambda code: _SHORTHANDS.get(code[0], code[0]), _CLOCKS.get(clock, clock)))]
    if letter == "s":
        # After an internal redirect, only `%>s` is what the client got.
        return [Field("status" if ">" in found[0] else "code")]
    if letter in _NAMES or not argument:
        return [Field(_NAMES.get(letter, "_"))]
    name = re.sub(r"\W", "_", argument.lower().removeprefix("vcl_log:"))
    return [Field(_PREFIXES.get(letter, "") + name if letter in "ioenx" else "_")]


def _append(parts: list[Part], part: Part) -> None:
    """Texts that meet become one, and so do the pieces of a time, with the mark between them."""
    if isinstance(part, str):
        if parts and isinstance(parts[-1], str):
            parts[-1] += part
        elif part:
            parts.append(part)
        return
    mark = parts[-1] if parts and isinstance(parts[-1], str) and len(parts[-1]) == 1 else ""
    at = len(parts) - 1 - len(mark)
    before = parts[at] if at >= 0 else ""
    if part.time_format and isinstance(before, Field) and before.time_format and "%s" not in part.time_format:
        if "%s" not in before.time_format or part.time_format == "%f":
            parts[at:] = [Field("time", before.time_format + mark + part.time_format)]
            return
    parts.append(part)
