"""The operator's `--fill-header` and `--fill-query`, and how to tell that a reply gives them away."""

import zlib
from collections.abc import Sequence
from urllib.parse import quote, unquote

from forecache_client.edge.errors import ObjectError

# These choose a site or a variant, and open nothing.
NO_CREDENTIALS = frozenset({"host", "origin", "accept-encoding"})
# A shorter value turns up in any video by chance, so it is looked for together with its name.
SHORTEST_SECRET = 6
MOST_UNPACKED_AT_A_TIME = 1 << 20
GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


class EchoError(ObjectError):
    def __init__(self, size: int = 0):
        super().__init__("the reply repeats the credentials of --fill-query or --fill-header, so it is not kept")
        self.size = size


class Credentials:
    """False if the operator gave none."""

    def __init__(self, headers: Sequence[tuple[str, str]], query: Sequence[str]):
        self.plain_headers = {name.title(): value for name, value in headers if name.lower() in NO_CREDENTIALS}
        self.headers = {name.title(): value for name, value in headers if name.lower() not in NO_CREDENTIALS}
        self.query = "&".join(query)
        secrets = {_secret_of(pair) for pair in self.query.split("&") if pair}
        for name, value in self.headers.items():
            if name == "Cookie":
                secrets |= {_secret_of(pair.strip()) for pair in value.split(";") if pair.strip()}
            elif len(token := value.rpartition(" ")[2]) >= SHORTEST_SECRET:
                secrets.add(token)
        spellings = {spelling for text in secrets for spelling in (text, unquote(text), quote(text, safe=""))}
        self._secrets = [spelling.encode(errors="surrogateescape") for spelling in spellings]

    def __bool__(self) -> bool:
        return bool(self.headers or self.query)

    def echo_in(self, head: bytes, content_encoding: str) -> "Echo":
        """Starts the search of one reply, whose body is still to be fed."""
        return Echo(self._secrets, head, content_encoding.strip().lower())


class Echo:
    """`is_found` once a reply repeats a credential, or if its body is in an encoding that cannot be searched."""

    def __init__(self, secrets: list[bytes], head: bytes, encoding: str):
        self._secrets, self._tail = secrets, b""
        self._overlap = max(map(len, secrets), default=0)
        self._unpacker = zlib.decompressobj(GZIP_OR_ZLIB) if encoding in ("gzip", "deflate") else None
        is_opaque = bool(secrets) and not self._unpacker and encoding not in ("", "identity")
        self.is_found = is_opaque or any(secret in head for secret in secrets)

    def feed(self, chunk: bytes) -> None:
        if not self._unpacker:
            self._search(chunk)
            return
        try:
            while chunk and not self.is_found:
                self._search(self._unpacker.decompress(chunk, MOST_UNPACKED_AT_A_TIME))
                chunk = self._unpacker.unconsumed_tail
        except zlib.error:
            self.is_found = bool(self._secrets)

    def _search(self, chunk: bytes) -> None:
        text = self._tail + chunk
        self.is_found = self.is_found or any(secret in text for secret in self._secrets)
        self._tail = text[len(text) - self._overlap :] if len(text) > self._overlap else text


def _secret_of(pair: str) -> str:
    value = pair.partition("=")[2]
    return value if len(value) >= SHORTEST_SECRET else pair
