"""From a viewer's request to the agent's, which goes to the host of --agent-url whatever the viewer's said."""

from functools import lru_cache

from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.connection import Listener, Request, Server, header_lines
from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.traffic.ids import IdRule, host_name

MOST_HABITS = 256


class Addresses:
    def __init__(self, rule: IdRule, server: Server, credentials: Credentials, is_head_safe: bool):
        self._rule, self._server, self._credentials, self._is_head_safe = rule, server, credentials, is_head_safe
        # Few viewers differ in more than the URL.
        self._usual_parts = lru_cache(MOST_HABITS)(self._parts)

    def request(self, asked: SentRequest, viewer: ViewerRequest, more_headers: dict[str, str]) -> Request:
        """Raises `ObjectError`."""
        url, wants_body, more_headers = viewer.url, asked.wants_body, dict(more_headers)
        if asked.has_credentials and (query := self._credentials.query):
            url += (b"&" if b"?" in url else b"?") + query.encode()
        is_head = self._is_head_safe and not wants_body
        if not (is_head or wants_body):
            # A GET that gets no body. After a HEAD, some configurations would store an empty one for viewers.
            more_headers.setdefault("If-None-Match", "*")
        if self._rule.slice and asked.kind != "playlist":
            first = (self._rule.split(asked.name).slice or 0) * self._rule.slice
            more_headers.setdefault("Range", f"bytes={first}-{first + (self._rule.slice - 1 if wants_body else 0)}")
        without_url = ViewerRequest(viewer.host, b"", *viewer[2:])
        listener, lines = self._usual_parts(without_url, asked.has_viewer, asked.has_credentials, *more_headers)
        return Request.of(listener, "HEAD" if is_head else "GET", url.decode(), lines + header_lines(more_headers))

    def _parts(
        self, viewer: ViewerRequest, has_viewer: bool, has_credentials: bool, *overruled: str
    ) -> tuple[Listener, str]:
        given = self._credentials.plain_headers
        own = {"Host": viewer.host or None, "Origin": viewer.origin, "Accept-Encoding": viewer.accept_encoding}
        known = {name: value for name, value in own.items() if value is not None}
        # The operator's word stands in for what no viewer of this object has shown.
        headers = {"Host": self._server.host, "User-Agent": "forecache-edge"}
        headers |= given | known if has_viewer else known | given
        if has_credentials:
            headers |= self._credentials.headers
        return self._listener(viewer, headers["Host"]), header_lines(headers | dict.fromkeys(overruled, ""))

    def _listener(self, viewer: ViewerRequest, host: str) -> Listener:
        server = self._server
        scheme = viewer.scheme if viewer.scheme in ("http", "https") else server.scheme
        port = server.port if scheme == server.scheme and (scheme, viewer.port) not in server.ports else viewer.port
        if port is None:
            raise ObjectError(f"viewers ask over {scheme} and --agent-url does not, and the log lacks $server_port")
        return Listener(port, host_name(host).strip("[]") if scheme == "https" else None)
