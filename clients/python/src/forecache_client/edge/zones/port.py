"""The cache server's port for the agent. It is the only host that an object is ever asked of."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import httpx

from forecache_client.edge.errors import ObjectError, ServerDownError, SetupError, TooLargeError
from forecache_client.edge.zones.keys import url_of

# For what the server answers by itself; for a pause in what comes from the origin; and for a whole fill.
COMMAND_SECONDS = 5.0
SILENCE_SECONDS = 75.0
FILL_SECONDS = 3600.0


class Port:
    def __init__(self, url: str, server: str):
        self._url, self._server = url, server
        self._local = threading.local()

    def ping(self) -> httpx.Headers:
        reply = self.command("ping")
        if reply.headers.get("forecache-server") != self._server:
            raise SetupError(f"--agent-url: {self._url} is not the agent's port of a forecache {self._server}")
        return reply.headers

    def command(self, action: str, key: str = "/", headers: Mapping[str, str] | None = None) -> httpx.Response:
        try:
            with self._ask("GET", action, key, headers or {}, COMMAND_SECONDS) as reply:
                reply.read()
                return reply
        except httpx.TransportError as error:
            raise self._down(error) from error

    def size_at_origin(self, key: str) -> int | None:
        with self._ask_origin("HEAD", "size", key, {}) as reply:
            reply.read()
            return _length(reply) if reply.status_code == 200 else None

    def fetch(self, action: str, key: str, most: float, headers: Mapping[str, str]) -> tuple[int, httpx.Headers]:
        """Reads an object to its end, and returns its size and headers."""
        size, deadline = 0, time.monotonic() + FILL_SECONDS
        with self._ask_origin("GET", action, key, headers) as reply:
            if reply.status_code != 200:
                raise ObjectError(f"the origin answered {reply.status_code}")
            promised = _length(reply)
            for chunk in reply.iter_raw():
                size += len(chunk)
                if (at_least := max(size, promised or 0)) > most:
                    raise TooLargeError(at_least, exact=promised is not None)
                if time.monotonic() > deadline:
                    raise ObjectError(f"the fill took more than {FILL_SECONDS:g} seconds")
        return size, reply.headers

    @contextmanager
    def _ask_origin(self, method: str, action: str, key: str, headers: Mapping[str, str]) -> Iterator[httpx.Response]:
        try:
            with self._ask(method, action, key, headers, SILENCE_SECONDS) as reply:
                yield reply
        except httpx.ConnectError as error:
            raise self._down(error) from error
        except httpx.TransportError as error:
            raise ObjectError(f"the reply broke off: {error}") from error

    @contextmanager
    def _ask(
        self, method: str, action: str, key: str, headers: Mapping[str, str], timeout: float
    ) -> Iterator[httpx.Response]:
        # A connection for each thread, so that the server has finished one request when it reads the next.
        if not hasattr(self._local, "http"):
            # The port is plain HTTP, and loading certificates is slow.
            self._local.http = httpx.Client(trust_env=False, verify=False)
        # The key is only ever the request's target, never part of a URL. No cookie is kept and no redirect followed.
        request = httpx.Request(
            method,
            self._url,
            headers={"Forecache-Action": action, "User-Agent": "forecache-edge", **headers},
            extensions={"target": url_of(key).encode(), "timeout": httpx.Timeout(timeout).as_dict()},
        )
        reply = self._local.http.send(request, stream=True)
        self._local.http.cookies.clear()
        try:
            yield reply
        finally:
            reply.close()

    def _down(self, error: Exception) -> ServerDownError:
        return ServerDownError(f"{self._server} does not answer at {self._url}: {error}")


def _length(reply: httpx.Response) -> int | None:
    text = reply.headers.get("content-length", "")
    return int(text) if text.isdecimal() else None
