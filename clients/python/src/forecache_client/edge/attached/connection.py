"""Pipelined HEADs to the one server that the agent ever asks. No HTTP library pipelines, and touches are many."""

import ipaddress
import re
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import httpx

from forecache_client.edge.errors import ServerDownError

CONNECT_SECONDS = 5.0
MOST_REPLY_BYTES = 256 << 10

_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})")


class Reply(NamedTuple):
    status: int
    head: bytes

    def header(self, name: str) -> str:
        """Empty if there is none."""
        found = re.search(rb"(?im)^%s:[ \t]*(.*?)[ \t\r]*$" % name.encode(), self.head)
        return found[1].decode("latin-1") if found else ""


class Server:
    def __init__(self, url: str):
        self._url = httpx.URL(url)
        self.host = self._url.netloc.decode()
        self._tls = ssl.create_default_context() if self._url.scheme == "https" else None
        # The site's certificate does not name the loopback address, and nobody can stand in between there.
        with suppress(ValueError):
            if self._tls and (self._url.host == "localhost" or ipaddress.ip_address(self._url.host).is_loopback):
                self._tls.check_hostname, self._tls.verify_mode = False, ssl.CERT_NONE

    def connect(self) -> socket.socket:
        url = self._url
        try:
            plain = socket.create_connection((url.host, url.port or (443 if self._tls else 80)), CONNECT_SECONDS)
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return self._tls.wrap_socket(plain, server_hostname=url.host) if self._tls else plain
        except OSError as error:
            raise ServerDownError(f"the server does not answer at {url}: {error}") from error


class Connection:
    """For one thread."""

    def __init__(self, server: Server):
        self._server = server
        self._socket: socket.socket | None = None

    def ask(self, requests: Sequence[bytes], patience: float) -> Iterator[Reply]:
        """Each request's reply, in order. Read them all.

        Raises `TimeoutError` after `patience` seconds of silence, and `ConnectionError` if a request gets no reply.
        """
        answered = 0
        while answered < len(requests):
            is_fresh, before = self._socket is None, answered
            try:
                for reply in self._exchange(requests[answered:], patience):
                    answered += 1
                    yield reply
            except TimeoutError:
                self.close()
                raise
            except OSError as error:
                # A server closes a connection that was idle, or that has had its share of requests.
                self.close()
                if is_fresh and answered == before:
                    raise ConnectionError(str(error)) from error

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _exchange(self, requests: Sequence[bytes], patience: float) -> Iterator[Reply]:
        link = self._socket = self._socket or self._server.connect()
        link.settimeout(patience)
        link.sendall(b"".join(requests))
        waiting, unread = len(requests), b""
        while waiting:
            received = link.recv(1 << 16)
            if not received or len(unread) > MOST_REPLY_BYTES:
                raise ConnectionError("the server closed the connection")
            *heads, unread = (unread + received).split(b"\r\n\r\n")
            for head in heads:
                if not (found := _STATUS.match(head)) or not waiting:
                    raise ConnectionError("the reply is not HTTP/1")
                if int(found[1]) >= 200:
                    waiting -= 1
                    yield Reply(int(found[1]), head)
