"""Where a manifest and its playlists are read from: a folder, or one web server."""

import io
import posixpath
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

import httpx

from forecache import limits
from forecache.errors import InputError, UnavailableError, quote
from forecache.ingest.packing import open_bytes
from forecache.ingest.text import as_text
from forecache.traffic.manifests.tracks import WEB


class Source:
    """Its methods take the URLs that viewers ask for. `url` is the manifest's."""

    def __init__(self, location: str, url: str | None):
        self._location, self._is_remote = location, location.lower().startswith(WEB)
        if url is None and not self._is_remote:
            raise InputError("--url: is required with a file. Give the URL or path at which viewers ask for it")
        self.url = url or location
        if not self.url.lower().startswith(("/", *WEB)):
            raise InputError(f"--url: must start with /, http:// or https://, not {quote(url)}")
        if self.url.endswith("/") and not self._is_remote:
            self.url += Path(location).name
        try:
            urlsplit(self.url), urlsplit(location if self._is_remote else "")
        except ValueError as error:
            raise InputError(f"the manifest's URL is malformed: {error}") from None
        self._http = httpx.Client(timeout=limits.MANIFEST_SECONDS, trust_env=False)

    def close(self) -> None:
        self._http.close()

    def name(self, url: str) -> str:
        """For messages, so without a query or a password, which may be secret."""
        place = self._place(url)
        return urlsplit(place).path if self._is_remote else place

    def read(self, url: str) -> str:
        name = self.name(url)
        file = io.BytesIO(self._download(url)) if self._is_remote else open_bytes(Path(self._place(url)))
        with file as raw, as_text(raw, name) as text:
            content = text.read(limits.MANIFEST_BYTES + 1)
        _check_length(name, len(content))
        return content.strip()

    def size(self, url: str) -> int:
        if self._is_remote:
            with self._request("HEAD", url) as reply:
                size = int(length) if (length := reply.headers.get("content-length", "")).isdecimal() else 0
        else:
            with open_bytes(Path(self._place(url))) as file:
                size = file.seek(0, io.SEEK_END)
        if not size:
            raise InputError(f"{self.name(url)}: has no size, so its slices cannot be known")
        return size

    def _place(self, url: str) -> str:
        """It lies beside the manifest as its URL lies beside the manifest's URL."""
        if url == self.url:
            return self._location
        wanted, own = urlsplit(url), urlsplit(self.url)
        if wanted.netloc.lower() != own.netloc.lower():
            raise InputError(
                f"{self.name(self.url)}: refers to {quote(f'{wanted.scheme}://{wanted.netloc}')}, "
                "and nothing is read from another server than the manifest's, or than the one in --url"
            )
        relative = posixpath.relpath(wanted.path or "/", posixpath.dirname(own.path) or "/")
        if self._is_remote:
            return urljoin(self._location, f"./{relative}?{wanted.query}")
        return str(Path(self._location).parent / unquote(relative))

    def _download(self, url: str) -> bytearray:
        content, deadline = bytearray(), time.monotonic() + limits.MANIFEST_SECONDS
        with self._request("GET", url) as reply:
            for chunk in reply.iter_bytes():
                content += chunk
                _check_length(self.name(url), len(content))
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout(f"it takes more than the limit of {limits.MANIFEST_SECONDS} seconds")
        return content

    @contextmanager
    def _request(self, method: str, url: str) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, self._place(url), headers={"Accept-Encoding": "identity"}) as reply:
                if reply.status_code != 200:
                    moved = reply.headers.get("location")
                    advice = f", and redirects are not followed. It leads to {quote(moved, 200)}" if moved else ""
                    raise InputError(f"{self.name(url)}: the server answered {reply.status_code}{advice}")
                yield reply
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UnavailableError(f"cannot fetch {self.name(url)}: {error}") from None


def _check_length(name: str, length: int) -> None:
    if length > limits.MANIFEST_BYTES:
        raise InputError(f"{name} is larger than a manifest's limit of {limits.MANIFEST_BYTES >> 20} MiB")
