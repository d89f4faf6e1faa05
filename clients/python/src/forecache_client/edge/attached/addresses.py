"""From an id, which anyone may have written, to the request for it, which goes to --agent-url whatever it says."""

import re
from collections.abc import Sequence
from urllib.parse import quote, unquote_to_bytes

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.reading.ids import PATH_PUNCTUATION, SLICE, UNSAFE_PATH, IdRule, host_name

MOST_HOSTS = 10_000

_HOST = re.compile(r"(?:[A-Za-z0-9_][A-Za-z0-9._-]{0,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{1,5})?")
_PRINTABLE = re.compile(rb"[!-~]+")
_UNSAFE = re.compile(UNSAFE_PATH.pattern + rb"|%2[fF]")


class Addresses:
    def __init__(self, rule: IdRule, own_host: str, headers: Sequence[tuple[str, str]], query: Sequence[str]):
        self._rule, self._query = rule, "&".join(query).encode()
        self._given_host = next((value for name, value in headers if name.lower() == "host"), None)
        given = {name.lower() for name, _ in headers}
        lines = [(name, value) for name, value in headers if name.lower() != "host"]
        lines += [] if "user-agent" in given else [("User-Agent", "forecache-edge")]
        self._headers = "".join(f"{name}: {value}\r\n" for name, value in lines).encode()
        # How viewers spell each host, port included; under "", the last one of all.
        self._hosts = {"": own_host}

    def spelling(self, host: str, url: bytes) -> tuple[str, bytes] | None:
        """A viewer's Host and URL, without what is no part of an id; or None if they are not safe to repeat."""
        kept = self._rule.kept_url(url)
        if not (_HOST.fullmatch(host) and _PRINTABLE.fullmatch(kept) and _is_safe(kept.partition(b"?")[0])):
            return None
        if len(self._hosts) < MOST_HOSTS:
            self._hosts[host_name(host) if self._rule.host else ""] = host
        return host, kept

    def request(self, name: str, spelling: tuple[str, bytes] | None) -> bytes:
        """A HEAD without the blank line that ends it. Raises `ObjectError`."""
        host, url = spelling or self._spell(name)
        if self._query:
            url += (b"&" if b"?" in url else b"?") + self._query
        head = b"HEAD %s HTTP/1.1\r\nHost: %s\r\n%s" % (url, (self._given_host or host).encode(), self._headers)
        if self._rule.slice and SLICE in name:
            first = (self._rule.split(name).slice or 0) * self._rule.slice
            head += b"Range: bytes=%d-%d\r\n" % (first, first)
        return head

    def _spell(self, name: str) -> tuple[str, bytes]:
        rule = self._rule
        parts = rule.split(name)
        if not parts.path.startswith("/") or (rule.host and not _HOST.fullmatch(parts.host)):
            raise ObjectError(f"the id is not a URL: it must be {'a host and then ' if rule.host else ''}a path")
        url = quote(parts.path, safe=PATH_PUNCTUATION).encode()
        if not _is_safe(url):
            raise ObjectError("the id has an empty segment, a dot segment or a control character")
        if "?" in parts.path and not (rule.query or rule.slice):
            raise ObjectError("the id has a query, and the deployment's log_ids keeps none")
        if parts.query is not None:
            url += b"?" + parts.query.encode()
        suffix = "" if parts.slice is None else f"{SLICE}{parts.slice}"
        if not _PRINTABLE.fullmatch(url) or rule.file_id(parts.host, rule.kept_url(url)) + suffix != name:
            raise ObjectError("no URL has this id under the deployment's log_ids")
        return self._hosts.get(parts.host, parts.host), url


def _is_safe(path: bytes) -> bool:
    if b"%" not in path:
        return not _UNSAFE.search(path)
    # Some origins decode twice.
    once = unquote_to_bytes(path)
    return not any(map(_UNSAFE.search, (path, once, unquote_to_bytes(once))))
