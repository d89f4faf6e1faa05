"""A viewer's request, and what counts in its reply."""

import gzip
import http.client
import re
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field

from edge.twin.media_origin import OPERATORS_TOKEN

HEADERS = ("Content-Type", "Content-Encoding", "Content-Range", "Access-Control-Allow-Origin", "Location", "Set-Cookie")
# A cached reply that echoes a token has that of whoever came first, on any server. Only what it opens counts.
SERIAL = re.compile(r"(?<=paid|free)-\d+")


@dataclass(frozen=True)
class Seen:
    """Two are equal if a viewer could not tell them apart but by their speed."""

    status: int
    headers: dict
    body: str
    has_operators_token: bool
    is_hit: bool = field(compare=False)

    def __str__(self):
        leak = " WITH THE OPERATOR'S TOKEN" if self.has_operators_token else ""
        return f"{self.status}{leak} {self.headers}, {len(self.body)} bytes {self.body[:50]!r}"


def _connect(cache):
    if not cache.is_tls:
        return http.client.HTTPConnection("127.0.0.1", cache.port, timeout=60)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(cache.root / "certificate.pem")
    return http.client.HTTPSConnection("127.0.0.1", cache.port, timeout=60, context=context)


@dataclass(frozen=True)
class Viewer:
    host: str
    query: str
    headers: dict

    def get(self, cache, path, headers):
        with closing(_connect(cache)) as connection:
            connection.putrequest("GET", path + self.query, skip_host=True, skip_accept_encoding=True)
            # On a connection that stays open, a reply that is cut short would only hang.
            for name, value in ({"Host": self.host, "Connection": "close"} | self.headers | headers).items():
                connection.putheader(name, value)
            connection.endheaders()
            reply = connection.getresponse()
            try:
                body = reply.read()
            except http.client.IncompleteRead as broken:
                body = b"broken off: " + broken.partial
        if reply.headers["Content-Encoding"] == "gzip":
            with suppress(OSError, EOFError):
                body = gzip.decompress(body)
        text = body.decode("latin-1")
        return Seen(
            reply.status,
            {name: SERIAL.sub("", reply.getheader(name)) for name in HEADERS if name in reply.headers},
            SERIAL.sub("", text),
            OPERATORS_TOKEN in f"{reply.headers}{text}",
            reply.headers["X-Cache-Status"] == "HIT",
        )
