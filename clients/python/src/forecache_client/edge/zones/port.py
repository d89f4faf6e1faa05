"""The cache server's port for the agent. It is the only host that an object is ever asked of."""

import string
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple
from urllib.parse import quote_from_bytes

import httpx

from forecache_client.edge.errors import ObjectError, ServerDownError, SetupError, TooLargeError, error_for
from forecache_client.edge.filling import connection
from forecache_client.edge.filling.connection import Listener, Receiver, Request, Server, header_lines
from forecache_client.edge.filling.credentials import Credentials, Echo, EchoError
from forecache_client.edge.filling.viewers import OWN_ORIGIN
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.zones.keys import url_of
from forecache_client.traffic.text import bytes_of

# For what the server answers by itself; for a pause in what comes from the origin; and for a whole fill.
COMMAND_SECONDS = 5.0
SILENCE_SECONDS = 20.0
FILL_SECONDS = 3600.0
# A fill makes progress each time that this much has come.
STEP_BYTES = 16384
# The version of the files in deploy/.
CONFIGURATION = "3"

Progress = Callable[[], None]


class Reply(NamedTuple):
    status: int
    headers: httpx.Headers
    # Of the body, and None if a reply to HEAD does not say.
    size: int | None


class Asker(NamedTuple):
    """Whom the agent asks as. It may hold a viewer's token or the operator's, so it is never stored or logged."""

    headers: Mapping[str, str]
    # A viewer's, with its "?". It goes in the URL, so that the site does with it what it does for that viewer.
    query: str = ""
    credentials: Credentials | None = None

    def adding(self, headers: Mapping[str, str]) -> "Asker":
        return self._replace(headers={**self.headers, **headers})


class Port:
    def __init__(self, url: str, server: str, credentials: Credentials):
        self._url, self._server = httpx.URL(url), server
        self.given_origin = credentials.plain_headers.get("Origin")
        # The server's configuration decides the origin's Host and Accept-Encoding.
        self.anyone = self.operator = Asker({"Origin": self.given_origin or OWN_ORIGIN})
        if credentials:
            query = {"Forecache-Query": credentials.query} if credentials.query else {}
            self.operator = Asker({**self.anyone.headers, **credentials.headers, **query}, "", credentials)
        self._host = Server(url)
        self._host.wants_proxy[self._host.port] = False

    def viewer(self, request: ViewerRequest) -> Asker:
        _, mark, query = request.url.partition(b"#")[0].partition(b"?")
        headers = self.anyone.headers if request.origin is None else {}
        if request.origin:
            headers = {"Origin": _printable(bytes_of(request.origin))}
        return Asker(headers, _printable(mark + query))

    def greet(self) -> httpx.Headers:
        """On a new connection. Raises unless the server runs this release's configuration."""
        self._host.connection.close()
        headers = self.command("ping").headers
        if headers.get("forecache-server") != self._server:
            raise SetupError(f"--agent-url: {self._url} is not the agent's port of a forecache {self._server}")
        if headers.get("forecache-configuration") != CONFIGURATION:
            raise SetupError(
                f"{self._server} runs the configuration of another release: install this release's from deploy/, as "
                "CHANGELOG.md says, and reload"
            )
        return headers

    def command(
        self, action: str, url: str = "/", headers: Mapping[str, str] | None = None, method: str = "GET"
    ) -> Reply:
        try:
            reply = self._ask(method, action, url, headers or {}, COMMAND_SECONDS)
        except OSError as error:
            raise ServerDownError(f"{self._server} does not answer at {self._url}: {error}") from error
        return Reply(reply.status, reply.headers, None)

    def stored_as(self, key: str, asker: Asker) -> str:
        """The key of the copy that this asker gets of an object. Only the server knows which queries it drops."""
        if not asker.query:
            return key
        kept = self.command("ping", url_of(key) + asker.query).headers.get("forecache-url", "")
        return "?" + kept if "?" in kept else key

    def look_at_origin(self, key: str, asker: Asker) -> Reply:
        reply = self._ask_origin("HEAD", "size", key, asker)
        return Reply(reply.status, reply.headers, _length(reply) if reply.status == 200 else None)

    def fetch(
        self,
        action: str,
        key: str,
        most: float,
        asker: Asker,
        progress: Progress = lambda: None,
        take: Callable[[bytes], None] = lambda chunk: None,
    ) -> tuple[int, httpx.Headers]:
        """Reads an object to its end, and returns its size and headers."""
        size, started = 0, time.monotonic()
        stepped_at, promised = started, None
        echo: Echo | None = None

        def begin(reply: connection.Reply) -> Callable[[bytes], None]:
            nonlocal promised, echo
            if reply.status != 200:
                return lambda chunk: None
            promised = _length(reply)
            if asker.credentials:
                echo = asker.credentials.echo_in(reply.head, reply.header("content-encoding"))
            return receive

        def receive(chunk: bytes) -> None:
            nonlocal size, stepped_at
            size, now = size + len(chunk), time.monotonic()
            if (at_least := max(size, promised or 0)) > most:
                raise TooLargeError(at_least, exact=promised is not None)
            take(chunk)
            if echo:
                echo.feed(chunk)
            if size % STEP_BYTES < len(chunk):
                stepped_at = now
                progress()
            if now - stepped_at > SILENCE_SECONDS or now - started > FILL_SECONDS:
                raise ObjectError(f"the reply is too slow: {size} bytes in {now - started:.0f} seconds")

        try:
            reply = self._ask_origin("GET", action, key, asker, begin)
        except ObjectError as error:
            error.size = error.size or size
            raise
        if reply.status != 200:
            raise error_for(reply.status)(f"the origin answered {reply.status}")
        if echo and echo.is_found:
            raise EchoError(size)
        return size, reply.headers

    def _ask_origin(
        self, method: str, action: str, key: str, asker: Asker, receiver: Receiver | None = None
    ) -> connection.Reply:
        url, sent = url_of(key) + asker.query, dict(asker.headers)
        try:
            reply = self._ask(method, action, url, sent, SILENCE_SECONDS, receiver)
            # Some origins refuse an Origin that they do not know.
            if reply.status in (400, 403) and sent.pop("Origin", None) == OWN_ORIGIN:
                reply = self._ask(method, action, url, sent, SILENCE_SECONDS, receiver)
        except TimeoutError as error:
            raise ObjectError(f"the fill timed out: nothing came for {SILENCE_SECONDS:g} seconds") from error
        except OSError as error:
            raise ObjectError(f"the reply broke off: {error}") from error
        return reply

    def _ask(
        self,
        method: str,
        action: str,
        url: str,
        headers: Mapping[str, str],
        patience: float,
        receiver: Receiver | None = None,
    ) -> connection.Reply:
        sent = {"Host": self._host.host, "User-Agent": "forecache-edge", **headers, "Forecache-Action": action}
        # An id is only ever the request's target, so it cannot name a host.
        request = Request.of(Listener(self._host.port, None), method, url, header_lines(sent))
        (reply,) = self._host.connection.ask([request], patience, receiver)
        return reply


def _length(reply: connection.Reply) -> int | None:
    return int(length) if (length := reply.header("content-length")).isdecimal() else None


def _printable(text: bytes) -> str:
    return quote_from_bytes(text, safe=string.punctuation)
