"""An origin that counts what it is asked, and misbehaves on request."""

import re
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


def body_of(path, size):
    return (path.encode() * (size // len(path) + 1))[:size]


class Origin(ThreadingHTTPServer):
    """Every path exists, with 1,000 bytes and an hour's lifetime unless `sizes` and `headers` say otherwise."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _OriginHandler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.port = self.server_address[1]
        self.sizes, self.headers, self.statuses, self.texts = {}, {}, {}, {}
        # Paths that are sent in chunks, and that break off.
        self.chunked, self.broken = set(), set()
        # Methods and paths that wait for their event, with REST for the second half of a body; and paths that get CORS
        # headers, by the Origin.
        self.held_back, self.cors = {}, {}
        # If set, a function of the URL and the headers that gives a status, further headers and a body or None.
        self.guard = None
        self.sent = Counter()
        self.fetches, self.asked = Counter(), []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def __exit__(self, *error):
        for event in self.held_back.values():
            event.set()
        self.shutdown()
        self.server_close()


class _OriginHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        origin, path = self.server, unquote(self.requestline.split()[1])
        origin.asked.append((self.command, path, dict(self.headers)))
        if self.command == "GET":
            origin.fetches[path] += 1
        body = origin.texts.get(path) or body_of(path, origin.sizes.get(path, 1000))
        status = origin.statuses.get(path, 200)
        headers = ({"Cache-Control": "max-age=3600"} if status == 200 else {}) | origin.headers.get(path, {})
        headers = {name: value for name, value in headers.items() if value is not None}
        if origin.guard:
            status, further, given = origin.guard(path, self.headers)
            headers, body = headers | further, body if given is None else given
        if (self.command, path) in origin.held_back:
            origin.held_back[self.command, path].wait()
        if path in origin.cors and "Origin" in self.headers:
            headers |= origin.cors[path](self.headers["Origin"])
        if "ETag" in headers and self.headers["If-None-Match"] == headers["ETag"]:
            status, headers, body = 304, {}, b""
        elif asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            headers["Content-Range"] = f"bytes {asked[1]}-{asked[2]}/{len(body)}"
            status, body = 206, body[int(asked[1]) : int(asked[2]) + 1]
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        if path in origin.chunked:
            self.send_header("Transfer-Encoding", "chunked")
            body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        elif status != 304:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            origin.sent[path] += len(body)
            self.close_connection = path in origin.broken
            self.wfile.write(body[: len(body) // 2])
            if ("REST", path) in origin.held_back:
                origin.held_back["REST", path].wait()
            if path not in origin.broken:
                self.wfile.write(body[len(body) // 2 :])

    do_HEAD = do_POST = do_GET

    def log_message(self, *arguments):
        pass
