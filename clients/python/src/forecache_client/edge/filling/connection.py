"""HTTP/1.1 to the one host that the agent ever asks. No HTTP library pipelines, and touches are many."""

import ipaddress
import os
import re
import socket
import ssl
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from io import BufferedReader
from itertools import takewhile
from typing import NamedTuple

import httpx

from forecache_client.edge.errors import ObjectError, ServerDownError

CONNECT_SECONDS = 5.0
MOST_HEAD_BYTES = 256 << 10
READ_BYTES = 256 << 10
# Rather than read more of a body that nobody wants, the connection is closed.
MOST_UNWANTED_BYTES = 64 << 10
# With TLS, each site's name needs a socket of its own.
MOST_SOCKETS = 4
UNSAFE_REQUEST = "a request for it would have a space or a control character"

_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})")
_CONTROL = re.compile(r"[\x00\r\n]")
_NOT_IN_URL = re.compile(r"[\x00\r\n ]")
_CHUNK = re.compile(rb"[0-9A-Fa-f]{1,15}")


class Listener(NamedTuple):
    """One of the server's ports."""

    port: int
    # The name that TLS asks for, or None for plain HTTP.
    tls_name: str | None


class Request(NamedTuple):
    listener: Listener
    head: bytes

    @classmethod
    def of(cls, listener: Listener, method: str, url: str, headers: str) -> "Request":
        """`headers` come from `header_lines`. Raises `ObjectError`."""
        if _NOT_IN_URL.search(url):
            raise ObjectError(UNSAFE_REQUEST)
        return cls(listener, os.fsencode(f"{method} {url} HTTP/1.1\r\n{headers}\r\n"))


def header_lines(headers: Mapping[str, str]) -> str:
    """An empty header is left out. Raises `ObjectError`."""
    lines = ""
    for name, value in headers.items():
        if value:
            if _CONTROL.search(line := f"{name}: {value}"):
                raise ObjectError(UNSAFE_REQUEST)
            lines += line + "\r\n"
    return lines


class Reply(NamedTuple):
    status: int
    head: bytes

    @property
    def headers(self) -> httpx.Headers:
        """Those that are not empty."""
        lines = (line.partition(b":") for line in self.head.split(b"\r\n")[1:])
        return httpx.Headers([(name, value.strip()) for name, _, value in lines if value.strip()], encoding="latin-1")

    def header(self, name: str) -> str:
        """Empty if there is none."""
        return b", ".join(re.findall(rb"(?im)^%s:[ \t]*(.*?)[ \t\r]*$" % name.encode(), self.head)).decode("latin-1")


# Is given a reply as soon as its headers have come, and returns what takes each part of its body.
Receiver = Callable[[Reply], Callable[[bytes], None]]


class Server:
    def __init__(self, url: str, host: str | None = None, ports: Collection[tuple[str, int]] = ()):
        """`host` is the site's name, and `ports` has each scheme and port that is known to reach the same cache."""
        self._url, self._local = httpx.URL(url), threading.local()
        self.host, self.scheme, self.ports = host or self._url.netloc.decode(), self._url.scheme, ports
        self.port = self._url.port or (443 if self.scheme == "https" else 80)
        # Whether each port wants the PROXY protocol, as far as that is known.
        self.wants_proxy: dict[int, bool] = {}
        self._tls = ssl.create_default_context()
        # Nobody can stand in between on loopback, where a site often has a certificate of its own making.
        with suppress(ValueError):
            if self._url.host == "localhost" or ipaddress.ip_address(self._url.host).is_loopback:
                self._tls.check_hostname, self._tls.verify_mode = False, ssl.CERT_NONE

    @property
    def connection(self) -> "Connection":
        """This thread's own, so that the server has finished one of its requests when it reads the next."""
        if not hasattr(self._local, "connection"):
            self._local.connection = Connection(self)
        connection: Connection = self._local.connection
        return connection

    def ping(self) -> None:
        self._dial(self.port).close()

    def connect(self, listener: Listener, with_proxy_header: bool) -> socket.socket:
        link = self._dial(listener.port)
        try:
            if with_proxy_header:
                source, target, version = (
                    link.getsockname(),
                    link.getpeername(),
                    4 + 2 * (link.family != socket.AF_INET),
                )
                link.sendall(f"PROXY TCP{version} {source[0]} {target[0]} {source[1]} {target[1]}\r\n".encode())
            return self._tls.wrap_socket(link, server_hostname=listener.tls_name) if listener.tls_name else link
        except OSError:
            link.close()
            raise

    def _dial(self, port: int) -> socket.socket:
        try:
            link = socket.create_connection((self._url.host, port), CONNECT_SECONDS)
        except OSError as error:
            if port != self.port:
                raise ObjectError(f"viewers use port {port}, which the host of --agent-url refuses: {error}") from error
            raise ServerDownError(f"the server does not answer at {self._url}: {error}") from error
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return link


class Connection:
    def __init__(self, server: Server):
        self._server = server
        # The last used is last.
        self._links: dict[Listener, tuple[socket.socket, BufferedReader]] = {}

    def ask(self, requests: Sequence[Request], patience: float, receiver: Receiver | None = None) -> Iterator[Reply]:
        """Each request's reply, in order, once its body has come. Read them all.

        Raises `TimeoutError` after `patience` seconds of silence, and `ConnectionError` if a reply is not whole.
        """
        answered, has_guessed = 0, False
        while answered < len(requests):
            listener = requests[answered].listener
            is_fresh, wants_proxy = listener not in self._links, self._server.wants_proxy
            with_proxy_header = wants_proxy.get(listener.port, has_guessed)
            try:
                for reply in self._exchange(requests[answered:], patience, receiver, with_proxy_header):
                    # A port that does not want the header takes it for a bad request.
                    wants_proxy.setdefault(listener.port, with_proxy_header and reply.status != 400)
                    answered, is_fresh, has_guessed = answered + 1, False, False
                    yield reply
            except _UnansweredError as error:
                # A server closes a connection that was idle, or that has had its share of requests. One that closes a
                # new connection may want the PROXY protocol, which no viewer's line has shown yet.
                self._close(listener)
                if is_fresh and (has_guessed or listener.port in wants_proxy):
                    raise ConnectionError(str(error)) from error
                has_guessed = is_fresh
            except BaseException:
                self._close(listener)
                raise

    def __del__(self) -> None:
        """Its thread has ended."""
        self.close()

    def close(self) -> None:
        for listener in list(self._links):
            self._close(listener)

    def _exchange(
        self, requests: Sequence[Request], patience: float, receiver: Receiver | None, with_proxy_header: bool
    ) -> Iterator[Reply]:
        """Sends those that go to the first one's listener. It stops early at a body that is not worth reading."""
        listener = requests[0].listener
        heads = [request.head for request in takewhile(lambda request: request.listener == listener, requests)]
        try:
            link, reader = self._open(listener, with_proxy_header)
            link.settimeout(patience)
            link.sendall(b"".join(heads))
        except (ConnectionError, ssl.SSLError) as error:
            raise _UnansweredError(str(error)) from error
        for head in heads:
            reply = _read_head(reader)
            has_body = not head.startswith(b"HEAD") and reply.status not in (204, 304)
            if has_body and not _read_body(reader, reply, receiver):
                self._close(listener)
                yield reply
                return
            yield reply

    def _open(self, listener: Listener, with_proxy_header: bool) -> tuple[socket.socket, BufferedReader]:
        if not (opened := self._links.pop(listener, None)):
            if len(self._links) >= MOST_SOCKETS:
                self._close(next(iter(self._links)))
            link = self._server.connect(listener, with_proxy_header)
            opened = link, link.makefile("rb")
        self._links[listener] = opened
        return opened

    def _close(self, listener: Listener) -> None:
        for part in self._links.pop(listener, ()):
            part.close()


class _UnansweredError(Exception):
    """The connection ended before the first byte of a reply, so the request can be sent again."""


def _read_head(reader: BufferedReader) -> Reply:
    try:
        head = reader.readline(MOST_HEAD_BYTES)
    except (ConnectionError, ssl.SSLError) as error:
        raise _UnansweredError(str(error)) from error
    if not head:
        raise _UnansweredError("the server closed the connection")
    if not (found := _STATUS.match(head)):
        raise ConnectionError("the reply is not HTTP/1")
    # Mostly all the headers have come with the first line.
    if (buffered := reader.peek())[:2] != b"\r\n" and (end := buffered.find(b"\r\n\r\n")) > 0:
        head += reader.read(end + 2)
    while (line := reader.readline(MOST_HEAD_BYTES)) != b"\r\n":
        head += line
        if not line or len(head) > MOST_HEAD_BYTES:
            raise ConnectionError("its headers have no end")
    return Reply(int(found[1]), head) if int(found[1]) >= 200 else _read_head(reader)


def _read_body(reader: BufferedReader, reply: Reply, receiver: Receiver | None) -> bool:
    """False if it was left unread."""
    receive, read = receiver(reply) if receiver else None, 0
    for part in _body(reader, reply):
        if receive:
            receive(part)
        elif (read := read + len(part)) > MOST_UNWANTED_BYTES:
            return False
    return True


def _body(reader: BufferedReader, reply: Reply) -> Iterator[bytes]:
    if "chunked" in reply.header("transfer-encoding").lower():
        while size := _chunk_size(reader):
            yield from _exactly(reader, size)
            reader.readline(2)
        while reader.readline(MOST_HEAD_BYTES).strip():
            pass
    elif (length := reply.header("content-length")).isdecimal():
        yield from _exactly(reader, int(length))
    else:
        yield from iter(lambda: reader.read1(READ_BYTES), b"")


def _chunk_size(reader: BufferedReader) -> int:
    if not (found := _CHUNK.match(reader.readline(MOST_HEAD_BYTES))):
        raise ConnectionError("its last chunk is missing")
    return int(found[0], 16)


def _exactly(reader: BufferedReader, size: int) -> Iterator[bytes]:
    while size:
        if not (part := reader.read1(min(size, READ_BYTES))):
            raise ConnectionError(f"{size} bytes are missing")
        size -= len(part)
        yield part
