"""The cache server's port for the agent. It is the only host that an object is ever asked of."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import NamedTuple

import httpx

from forecache_client.edge.errors import ObjectError, ServerDownError, SetupError, TooLargeError, error_for
from forecache_client.edge.zones.keys import url_of

# For what the server answers by itself; for a pause in what comes from the origin; and for a whole fill.
COMMAND_SECONDS = 5.0
SILENCE_SECONDS = 20.0
FILL_SECONDS = 3600.0
# A fill makes progress each time that this much has come.
STEP_BYTES = 16384
# Some origins send CORS headers only to a request with an Origin. The servers' configurations know this one.
OWN_ORIGIN = "https://forecache.invalid"
# The version of the files in deploy/.
CONFIGURATION = "3"

Progress = Callable[[], None]


class Reply(NamedTuple):
    status: int
    headers: httpx.Headers
    # Of the body, and None if a reply to HEAD does not say.
    size: int | None


class Port:
    def __init__(self, url: str, server: str, headers: Sequence[tuple[str, str]], query: Sequence[str]):
        self._url, self._server = httpx.URL(url), server
        # The server's configuration names the origin's Host.
        self._headers = {name.title(): value for name, value in headers if name.lower() != "host"}
        self.given_origin = self._headers.get("Origin")
        # The Origin header of fills.
        self.origin = self.given_origin or OWN_ORIGIN
        if query:
            self._headers["Forecache-Query"] = "&".join(query)
        self._local = threading.local()

    def ping(self) -> httpx.Headers:
        headers = self.command("ping").headers
        if headers.get("forecache-server") != self._server:
            raise SetupError(f"--agent-url: {self._url} is not the agent's port of a forecache {self._server}")
        if headers.get("forecache-configuration") != CONFIGURATION:
            raise SetupError(
                f"{self._server} runs the configuration of another release: install this release's from deploy/, as "
                "CHANGELOG.md says, and reload"
            )
        return headers

    def command(self, action: str, key: str = "/", headers: Mapping[str, str] | None = None) -> Reply:
        try:
            with self._ask("GET", action, key, headers or {}, COMMAND_SECONDS) as reply:
                return Reply(reply.status, _headers(reply), len(reply.read()))
        except (OSError, HTTPException) as error:
            raise self._down(error) from error

    def fill_headers(self) -> dict[str, str]:
        return self._headers | {"Origin": self.origin}

    def look_at_origin(self, key: str) -> Reply:
        with self._ask_origin("HEAD", "size", key, {}) as reply:
            reply.read()
            headers = _headers(reply)
            length = headers.get("content-length", "")
            return Reply(reply.status, headers, int(length) if reply.status == 200 and length.isdecimal() else None)

    def fetch(
        self, action: str, key: str, most: float, headers: Mapping[str, str], progress: Progress
    ) -> tuple[int, httpx.Headers]:
        """Reads an object to its end, and returns its size and headers."""
        with self._ask_origin("GET", action, key, headers) as reply:
            if reply.status != 200:
                raise error_for(reply.status)(f"the origin answered {reply.status}")
            size, promised, started = 0, reply.length, time.monotonic()
            stepped_at = started
            while chunk := reply.read1(1 << 18):
                size, now = size + len(chunk), time.monotonic()
                if (at_least := max(size, promised or 0)) > most:
                    raise TooLargeError(at_least, exact=promised is not None)
                if size % STEP_BYTES < len(chunk):
                    stepped_at = now
                    progress()
                if now - stepped_at > SILENCE_SECONDS or now - started > FILL_SECONDS:
                    raise ObjectError(f"the reply is too slow: {size} bytes in {now - started:.0f} seconds")
            if size < (promised or 0):
                raise ObjectError(f"the reply broke off after {size} of {promised} bytes")
            reply.read()
            return size, _headers(reply)

    @contextmanager
    def _ask_origin(self, method: str, action: str, key: str, headers: Mapping[str, str]) -> Iterator[HTTPResponse]:
        sent = {**self.fill_headers(), **headers}
        try:
            with self._ask(method, action, key, sent, SILENCE_SECONDS) as reply:
                # Some origins refuse an Origin that they do not know.
                if reply.status not in (400, 403) or sent.get("Origin") != OWN_ORIGIN:
                    yield reply
                    return
            del sent["Origin"]
            with self._ask(method, action, key, sent, SILENCE_SECONDS) as reply:
                yield reply
        except TimeoutError as error:
            raise ObjectError(f"the fill timed out: nothing came for {SILENCE_SECONDS:g} seconds") from error
        except (OSError, HTTPException) as error:
            raise ObjectError(f"the reply broke off: {error}") from error

    @contextmanager
    def _ask(
        self, method: str, action: str, key: str, headers: Mapping[str, str], timeout: float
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
                    # The key is only ever the request's target, never part of a URL.
                    connection.request(method, url_of(key), headers={name: os.fsencode(sent[name]) for name in sent})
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


def _headers(reply: HTTPResponse) -> httpx.Headers:
    return httpx.Headers([(name, value) for name, value in reply.getheaders() if value], encoding="latin-1")
