"""`log_ids.drop`: takes a session or a signature out of a path, and puts it into another. RE2 takes linear time."""

import re
from functools import lru_cache
from typing import Any
from urllib.parse import quote as escape
from urllib.parse import unquote_to_bytes

from . import limits
from .errors import quote
from .text import bytes_of

# Of one pattern in one path. Each search may read all the rest.
MOST_MATCHES = 16

# A signature may hold an escaped slash, which must not end it. An escaped percent sign must not be decoded twice.
_KEPT_ESCAPES = re.compile(rb"(%2[fF5])")

# Where something was taken out, and what.
Cut = tuple[int, bytes]


@lru_cache(maxsize=256)
def compile_drop(pattern: str) -> Any:
    """Raises `ValueError`."""
    import re2

    if not 0 < len(pattern) <= limits.DROP_PATTERN_LENGTH:
        raise ValueError(f"a pattern must have 1 to {limits.DROP_PATTERN_LENGTH} characters")
    options = re2.Options()
    options.log_errors, options.never_capture, options.max_mem = False, True, 1 << 20
    try:
        return re2.compile(pattern.encode(), options)
    except (re2.error, UnicodeError) as error:
        cause = (
            error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else "it is not valid Unicode"
        )
        raise ValueError(
            f"{quote(pattern)} is not a pattern of RE2, which has no lookaround or backreference: {cause}"
        ) from None


def dropped(path: str, patterns: tuple[str, ...]) -> str:
    """Both are escaped as in a URL. A path that nothing matches stays as it was spelled."""
    kept, cuts = _cut(path, patterns)
    return _escaped(re.sub(b"//+", b"/", b"/" + kept)) if cuts else path


def restored(path: str, like: str, patterns: tuple[str, ...]) -> str | None:
    """`path` with what was taken out of `like`, in the same places. None if the two differ around such a place."""
    (kept, cuts), other = _cut(like, patterns), _decoded(path)
    if not kept.startswith(b"/"):
        other = other[1:]
    for at, text in reversed(cuts):
        # The cut may have left two slashes where the id has one.
        doubled = kept[max(at - 1, 0) : at + 1] == b"//"
        if other.startswith(kept[:at]):
            other = other[:at] + text + b"/" * doubled + other[at:]
        elif other.endswith(kept[at:]):
            other = other[: len(other) - len(kept) + at] + b"/" * doubled + text + kept[at:]
        elif kept.count(b"/") == other.count(b"/") + doubled and kept[at : at + 1] == b"/":
            folders = other.split(b"/")
            place = kept.count(b"/", 0, at) + 1 - doubled
            other = b"/".join(folders[:place]) + b"/" * doubled + text + b"/" + b"/".join(folders[place:])
        else:
            return None
        kept = kept[:at] + text + kept[at:]
    return _escaped(other)


def _cut(path: str, patterns: tuple[str, ...]) -> tuple[bytes, list[Cut]]:
    """Each cut's place is in the text as that cut left it."""
    text, cuts = _decoded(path), []
    for pattern in patterns:
        whole, search, start = text, compile_drop(pattern).search, 0
        for _ in range(MOST_MATCHES):
            if start >= len(whole) or not (found := search(whole, start)):
                break
            first, end = found.span()
            at, start = first - len(whole) + len(text), max(end, first + 1)
            if end > first:
                cuts.append((at, whole[first:end]))
                text = text[:at] + whole[end:]
    return text, cuts


def _decoded(path: str) -> bytes:
    if "%" not in path:
        return bytes_of(path)
    parts = _KEPT_ESCAPES.split(bytes_of(path))
    return b"".join(part if index % 2 else unquote_to_bytes(part) for index, part in enumerate(parts))


def _escaped(path: bytes) -> str:
    return escape(path, safe="/!$&'()*+,;=:@%")
