"""The cache server's port for the agent. It is the only host that an object is ever asked of."""

import os
import string
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import NamedTuple
from urllib.parse import quote_from_bytes

import httpx

from forecache_client.edge.errors import ObjectError, ServerDownError, SetupError, TooLargeError, error_for
from forecache_client.edge.filling.credentials import Credentials, EchoError
from forecache_client.edge.filling.viewers import OWN_ORIGIN
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.zones.keys import url_of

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
        self._local = threading.local()

    def viewer(self, request: ViewerRequest) -> Asker:
        _, mark, query = request.url.partition(b"#")[0].partition(b"?")
        headers = self.anyone.headers if request.origin is None else {}
        if request.origin:
            headers = {"Origin": _printable(request.origin.encode("latin-1", "replace"))}
        return Asker(headers, _printable(mark + query))

    def greet(self) -> httpx.Headers:
        """On a new connection. Raises unless the server runs this release's configuration."""
        if hasattr(self._local, "connection"):
            self._local.connection.close()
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
            with self._ask(method, action, url, headers or {}, COMMAND_SECONDS) as reply:
                return Reply(reply.status, _headers(reply), len(reply.read()))
        except (OSError, HTTPException) as error:
            raise self._down(error) from error

    def stored_as(self, key: str, asker: Asker) -> str:
        """The key of the copy that this asker gets of an object. Only the server knows which queries it drops."""
        if not asker.query:
            return key
        kept = self.command("ping", url_of(key) + asker.query).headers.get("forecache-url", "")
        return "?" + kept if "?" in kept else key

    def look_at_origin(self, key: str, asker: Asker) -> Reply:
        with self._ask_origin("HEAD", "size", key, asker) as reply:
            reply.read()
            headers = _headers(reply)
            length = headers.get("content-length", "")
            return Reply(reply.status, headers, int(length) if reply.status == 200 and length.isdecimal() else None)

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
        with self._ask_origin("GET", action, key, asker) as reply:
            if reply.status != 200:
                raise error_for(reply.status)(f"the origin answered {reply.status}")
            headers = _headers(reply)
            head = b"\n".join(value for _, value in headers.raw)
            echo = asker.credentials.echo_in(head, headers.get("content-encoding", "")) if asker.credentials else None
            size, promised, started = 0, reply.length, time.monotonic()
            stepped_at = started
            while chunk := reply.read1(1 << 18):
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
            if size < (promised or 0):
                raise ObjectError(f"the reply broke off after {size} of {promised} bytes")
            reply.read()
            if echo and echo.is_found:
                raise EchoError(size)
            return size, headers

    @contextmanager
    def _ask_origin(self, method: str, action: str, key: str, asker: Asker) -> Iterator[HTTPResponse]:
        url, sent = url_of(key) + asker.query, dict(asker.headers)
        try:
            with self._ask(method, action, url, sent, SILENCE_SECONDS) as reply:
                # Some origins refuse an Origin that they do not know.
                if reply.status not in (400, 403) or sent.get("Origin") != OWN_ORIGIN:
                    yield reply
                    return
            del sent["Origin"]
            with self._ask(method, action, url, sent, SILENCE_SECONDS) as reply:
                yield reply
        except TimeoutError as error:
            raise ObjectError(f"the fill timed out: nothing came for {SILENCE_SECONDS:g} seconds") from error
        except (OSError, HTTPException) as error:
            raise ObjectError(f"the reply broke off: {error}") from error

    @contextmanager
    def _ask(
        self, method: str, action: str, url: str, headers: Mapping[str, str], timeout: float
    ) -> Iterator[HTTPResponse]:
        # A connection for each thread, so that the server has finished one request when it reads the next.
        if not hasattr(self._local, "connection"):
            self._local.connection = HTTPConnection(self._url.host, self._url.port, COMMAND_SECONDS)
        connection, reply = self._local.connection, None
        sent = {"User-Agent": "forecache-edge", **headers, "Forecache-Action": action}
        try:
            while reply is None:
                was_open = connection.sock is not None
                if not was_open:
                    self._connect(connection)
                connection.sock.settimeout(timeout)
                try:
                    # An id is only ever the request's target, so it cannot name a host.
                    connection.request(method, url, headers={name: os.fsencode(sent[name]) for name in sent})
                    reply = connection.getresponse()
                except ConnectionError:
                    # The server closes a connection that has been idle.
                    if not was_open:
                        raise
                    connection.close()
            yield reply
        finally:
            if reply is None or not reply.isclosed() or reply.length:
                connection.close()

    def _connect(self, connection: HTTPConnection) -> None:
        try:
            connection.connect()
        except OSError as error:
            raise self._down(error) from error

    def _down(self, error: Exception) -> ServerDownError:
        return ServerDownError(f"{self._server} does not answer at {self._url}: {error}")


def _printable(text: bytes) -> str:
    return quote_from_bytes(text, safe=string.punctuation)


def _headers(reply: HTTPResponse) -> httpx.Headers:
    return httpx.Headers([(name, value) for name, value in reply.getheaders() if value], encoding="latin-1")
