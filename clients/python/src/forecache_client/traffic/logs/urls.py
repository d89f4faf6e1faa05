"""A request as a text log writes it."""

import re

from ..text import text_of

_ESCAPE = re.compile(r'((?:\\x[0-9A-Fa-f]{2})+)|\\(["\\])')


def split_request(line: str) -> tuple[str, str]:
    """The method and the URL. The protocol may be missing, and the URL may hold spaces."""
    method, _, rest = line.partition(" ")
    target, _, protocol = rest.rpartition(" ")
    return method, (target if protocol.startswith("HTTP/") else rest).strip()


def unescape(text: str) -> str:
    """Undo a text log's escapes: nginx's `\\x22`, and Apache's `\\"`."""
    return _ESCAPE.sub(lambda found: found[2] or escaped_text(found[1]), text) if "\\" in text else text


def escaped_text(escapes: str) -> str:
    """An escaped byte that is not UTF-8 is read just as a raw one is."""
    return text_of(bytes.fromhex(escapes.replace("\\x", "")))
