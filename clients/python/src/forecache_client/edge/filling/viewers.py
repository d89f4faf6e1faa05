"""Which viewer's request the agent repeats for an object. No I/O: the time is passed in.

The requests hold tokens. They stay in this memory, and go nowhere but back to the server that logged them.
"""

import re
from functools import lru_cache
from urllib.parse import quote, unquote_to_bytes

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.served import kind_of
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.recent import Recent
from forecache_client.traffic.drops import restored
from forecache_client.traffic.ids import SLICE, VARIANT, IdRule, file_of
from forecache_client.traffic.logs.variants import asked_with
from forecache_client.traffic.text import bytes_of, read_back, text_of

MOST_BYTES = 64 << 20
MOST_HABIT_BYTES = 4 << 20
# A player's report on its own request, which would be false of any other.
CLIENT_DATA = b"CMCD"
# Some origins send CORS headers only to a request with an Origin. The two-zone configurations know this one.
OWN_ORIGIN = "https://forecache.invalid"

# What an origin might read as another path; and what a URL's path holds without escapes.
UNSAFE_PATH = re.compile(rb"[\x00-\x1f\x7f]|//|[/\\]\.\.?([/\\;]|$)")
PATH_PUNCTUATION = "/!$&'()*+,;=:@"

_HOST = re.compile(r"(?:[A-Za-z0-9_][A-Za-z0-9._-]{0,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{1,5})?")
_PLAIN_PATH = re.compile(r"[A-Za-z0-9/._-]*")
# Most URLs are quickly seen to be safe: the path has no escape, and no segment that is empty or starts with a dot.
_PLAIN_URL = re.compile(rb"(?:/[\w-][\w.-]*+)++(?:\?[!-~]*+)?")
_PRINTABLE = re.compile(rb"[!-~]+")
_HEADER = re.compile(r"[ -~]{0,1024}")
_DOT_SEGMENT = re.compile(rb"[\x00-\x1f\x7f]|[/\\]\.\.?([/\\;]|$)")
_UNSAFE = re.compile(UNSAFE_PATH.pattern + rb"|%2[fF]")


class Viewers:
    def __init__(self, rule: IdRule, own_host: str):
        self._rule, self._own_host = rule, own_host
        # By file, each with whether it was a hit.
        self._last: Recent[tuple[ViewerRequest, bool]] = Recent(most_bytes=MOST_BYTES)
        # By kind of file and by host, a request that shows how viewers ask for such objects, and its id.
        self._habits: Recent[tuple[ViewerRequest, str]] = Recent(most_bytes=MOST_HABIT_BYTES)

    def note(self, name: str, viewer: ViewerRequest, was_hit: bool) -> None:
        """Of a request that was served."""
        known, was_stored = self._last.get(file := _copy_of(name), 0) or (None, False)
        if (known and not _supersedes(viewer, was_hit, known, was_stored)) or not is_repeatable(viewer, self._rule):
            return
        size = len(viewer.url) + len(viewer.host) + len(viewer.origin or "") + len(viewer.accept_encoding or "")
        self._last.note(file, 0, (viewer, was_hit or was_stored), size)
        if not known:
            for key in (kind_of(name), name.partition("/")[0]):
                if viewer.origin or not ((habit := self._habits.get(key, 0)) and habit[0].origin):
                    self._habits.note(key, 0, (viewer, name), size + len(name))

    def forget(self, name: str) -> None:
        """Its last viewer's request is refused by now."""
        self._last.forget(_copy_of(name))

    def of(self, name: str) -> ViewerRequest | None:
        known = self._last.get(_copy_of(name), 0)
        return known[0] if known else None

    def example_for(self, name: str) -> tuple[ViewerRequest, str] | None:
        """A viewer's request for an object like this one, and that object's id."""
        return self._habits.get(kind_of(name), 0) or self._habits.get(name.partition("/")[0], 0)

    def anonymous(self, name: str, like: ViewerRequest | None = None) -> ViewerRequest:
        """With no token, and otherwise as viewers ask for it, or for its like. Raises `ObjectError`."""
        if like := like or self.of(name):
            return ViewerRequest(like.host, self._rule.kept_url(like.url), *like[2:])
        host, url = spell(name, self._rule)
        example = self.example_for(name)
        request = example[0]._replace(url=url) if example else ViewerRequest(host or self._own_host, url)
        if variant := asked_with(name):
            if not _HEADER.fullmatch("".join(variant)):
                raise ObjectError("its variant is not safe to ask for")
            request = request._replace(accept_encoding=variant[0], origin=variant[1] or request.origin)
        return request


def for_follower(name: str, viewer: ViewerRequest, rule: IdRule) -> ViewerRequest:
    """The request that a viewer would make next. Raises `ObjectError`."""
    if not is_repeatable(viewer, rule):
        raise ObjectError("the viewer's request is not safe to repeat")
    path, _, query = spell(name, rule)[1].partition(b"?")
    if rule.drop and rule.file_id(viewer.host, viewer.url) != file_of(name):
        path = bytes_of(restored(text_of(path), text_of(viewer.url.partition(b"?")[0]), rule.drop) or "")
        if rule.file_id(viewer.host, path + b"?" + query) != file_of(name):
            raise ObjectError("the viewer's request does not show where its session stands in this path")
    pieces = [piece for piece in viewer.url.partition(b"?")[2].split(b"&") if piece.partition(b"=")[0] != CLIENT_DATA]
    # The viewer's own spelling and order are kept where they give the same id, since the key may depend on them.
    for own_path in (viewer.url.partition(b"?")[0], path):
        url = own_path + b"?" + b"&".join(pieces) if any(pieces) else own_path
        if rule.file_id(viewer.host, url) == file_of(name):
            return viewer._replace(url=url)
    tokens = [piece for piece in pieces if piece and b"?" not in rule.kept_url(b"?" + piece)]
    return viewer._replace(url=(path + b"?" + b"&".join(filter(None, [query, *tokens]))).removesuffix(b"?"))


def spell(name: str, rule: IdRule) -> tuple[str, bytes]:
    """The host, if the id has one, and the URL. Anyone may have written the id. Raises `ObjectError`."""
    parts = rule.split(name)
    if not parts.path.startswith("/") or (rule.host and not _HOST.fullmatch(parts.host)):
        raise ObjectError(f"the id is not a URL: it must be {'a host and then ' if rule.host else ''}a path")
    is_plain = _PLAIN_PATH.fullmatch(parts.path)
    url = (parts.path if is_plain else quote(bytes_of(read_back(parts.path)), safe=PATH_PUNCTUATION)).encode()
    if not _is_safe(url):
        raise ObjectError("the id has an empty segment, a dot segment or a control character")
    if "?" in parts.path and not (rule.query or rule.slice):
        raise ObjectError("the id has a query, and the deployment's log_ids keeps none")
    if parts.query is not None:
        url += b"?" + parts.query.encode()
    if not _PRINTABLE.fullmatch(url) or rule.file_id(parts.host, url) != (
        name if parts.slice is None and VARIANT not in name else file_of(name)
    ):
        raise ObjectError("no URL has this id under the deployment's log_ids")
    return parts.host, url


def is_repeatable(viewer: ViewerRequest, rule: IdRule) -> bool:
    """A signature in the path may have escaped slashes."""
    if not _has_safe_headers(viewer.host, viewer.origin, viewer.accept_encoding):
        return False
    if not rule.drop and _PLAIN_URL.fullmatch(viewer.url):
        return True
    path = viewer.url.partition(b"?")[0]
    return bool(
        _PRINTABLE.fullmatch(viewer.url)
        and _is_safe(rule.kept_url(path))
        and not (rule.drop and _DOT_SEGMENT.search(unquote_to_bytes(unquote_to_bytes(path))))
    )


@lru_cache(maxsize=256)
def _has_safe_headers(host: str, origin: str | None, encoding: str | None) -> bool:
    return bool((not host or _HOST.fullmatch(host)) and _HEADER.fullmatch((origin or "") + (encoding or "")))


def _copy_of(name: str) -> str:
    """All slices of a file are asked for alike, and its variants are not."""
    return name.partition(SLICE)[0]


def _supersedes(new: ViewerRequest, was_hit: bool, known: ViewerRequest, was_stored: bool) -> bool:
    """The latest token is the likeliest to work. But one odd request must not replace the variant that players use."""
    if known.origin and not new.origin:
        return False
    if was_hit or not was_stored:
        return True
    return (
        new.host == known.host and new[2:] == known[2:] and new.url.partition(b"?")[0] == known.url.partition(b"?")[0]
    )


def _is_safe(path: bytes) -> bool:
    if b"%" not in path:
        return not _UNSAFE.search(path)
    # Some origins decode twice.
    once = unquote_to_bytes(path)
    return not any(map(_UNSAFE.search, (path, once, unquote_to_bytes(once))))
