"""From a viewer's request to the agent's, which goes to the host of --agent-url whatever the viewer's said."""

from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.connection import Listener, Request, Server
from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.traffic.ids import IdRule, host_name


class Addresses:
    def __init__(self, rule: IdRule, server: Server, credentials: Credentials, is_head_safe: bool):
        self._rule, self._server, self._credentials, self._is_head_safe = rule, server, credentials, is_head_safe

    def request(self, asked: SentRequest, viewer: ViewerRequest, more_headers: dict[str, str]) -> Request:
        """Raises `ObjectError`."""
        given, url = self._credentials.plain_headers, viewer.url
        own = {"Host": viewer.host or None, "Origin": viewer.origin, "Accept-Encoding": viewer.accept_encoding}
        known = {name: value for name, value in own.items() if value is not None}
        # The operator's word stands in for what no viewer of this object has shown.
        headers = {"Host": self._server.host, "User-Agent": "forecache-edge"}
        headers |= given | known if asked.has_viewer else known | given
        if asked.has_credentials:
            headers |= self._credentials.headers
            if query := self._credentials.query:
                url += (b"&" if b"?" in url else b"?") + query.encode()
        is_head = self._is_head_safe and not asked.wants_body
        if not (is_head or asked.wants_body):
            # A GET that gets no body. After a HEAD, some configurations would store an empty one for viewers.
            headers["If-None-Match"] = "*"
        if self._rule.slice and asked.kind != "playlist":
            first = (self._rule.split(asked.name).slice or 0) * self._rule.slice
            headers["Range"] = f"bytes={first}-{first + (self._rule.slice - 1 if asked.wants_body else 0)}"
        listener = self._listener(viewer, headers["Host"])
        return Request.of(listener, "HEAD" if is_head else "GET", url.decode(), headers | more_headers)

    def _listener(self, viewer: ViewerRequest, host: str) -> Listener:
        server = self._server
        scheme = viewer.scheme if viewer.scheme in ("http", "https") else server.scheme
        port = server.port if scheme == server.scheme and (scheme, viewer.port) not in server.ports else viewer.port
        if port is None:
            raise ObjectError(f"viewers ask over {scheme} and --agent-url does not, and the log lacks $server_port")
        return Listener(port, host_name(host).strip("[]") if scheme == "https" else None)
