"""The origin of both twins. It serves what the scenes have published, and cannot tell one twin from the other."""

import gzip
import re
import sys
import threading
import time
import zlib
from dataclasses import dataclass, field
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from edge.ordinary import body_of

OPERATORS_TOKEN = "operator-7c1e90b2"
TOKEN = re.compile(rf"{OPERATORS_TOKEN}|(?:paid|free)-\d+")
# Servers that rewrite paths put this before them.
BUCKET = "/bucket"
TYPES = {"ts": "video/mp2t", "m3u8": "application/vnd.apple.mpegurl", "mpd": "application/dash+xml", "mp4": "video/mp4"}


@dataclass
class File:
    """Without a `text`, the body names its URL and edition. A `{token}` in text or headers is the caller's."""

    size: int = 12_000
    text: str | None = None
    edition: int = 1
    paid: bool = False
    status: int = 200
    cache_control: str = "max-age=3600"
    headers: dict = field(default_factory=dict)
    # A reply waits for this, once it has read the file.
    gate: threading.Event | None = None
    # None while it is being written.
    modified: float | None = field(default_factory=lambda: time.time() - 86_400)


class MediaOrigin(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, site):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port, self.site, self.files, self.asked = self.server_address[1], site, {}, set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def answer(self, target, request):
        """The status, the headers and the whole body."""
        url = urlsplit(target)
        path = unquote(url.path).removeprefix(BUCKET)
        file = self.files.get(path)
        self.asked.add(path)
        tokens = TOKEN.findall(f"{url.query} {request['Cookie']} {request['Authorization']} {request['X-Token']}")
        opening = [token for token in tokens if not (file and file.paid and token.startswith("free"))]
        if self.site.tokens and not opening:
            return 403, {}, b"refused"
        if file is None:
            return 404, {}, b"not found"

        token = opening[-1] if opening else ""
        headers = {name: value.replace("{token}", token) for name, value in file.headers.items()}
        headers["Content-Type"] = TYPES.get(path.rpartition(".")[2], "application/octet-stream")
        headers["Cache-Control"] = file.cache_control
        headers["Last-Modified"] = formatdate(file.modified, usegmt=True)
        if file.text is None:
            body = body_of(
                f"{request.get('X-Forwarded-Proto', 'http')}://{request['Host']}{path}", file.size, file.edition
            )
        else:
            body = file.text.replace("{token}", token).encode()
        if self.site.cors and request["Origin"]:
            headers["Access-Control-Allow-Origin"] = request["Origin"] if self.site.cors == "echo" else self.site.cors
        if self.site.gzip and "gzip" in request.get("Accept-Encoding", "") and not path.endswith(".mp4"):
            headers["Content-Encoding"], body = "gzip", gzip.compress(body, mtime=0)
        if self.site.vary:
            headers["Vary"] = self.site.vary
        if file.gate:
            file.gate.wait(60)
        return file.status, headers | {"ETag": f'"{zlib.crc32(body):x}"', "Accept-Ranges": "bytes"}, body

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        status, headers, body = self.server.answer(self.path, self.headers)
        if status == 200 and self.headers["If-None-Match"] == headers["ETag"]:
            status, body = 304, b""
        elif status == 200 and (span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))):
            first, last = int(span[1]), min(int(span[2] or len(body)), len(body) - 1)
            headers["Content-Range"] = f"bytes {f'{first}-{last}' if first <= last else '*'}/{len(body)}"
            status, body = 206 if first <= last else 416, body[first : last + 1]
        self.send_response(status)
        for name, value in (headers | ({} if status == 304 else {"Content-Length": str(len(body))})).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass
