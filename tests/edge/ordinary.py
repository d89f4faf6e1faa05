"""A site as an operator has it, with only a log format added: hosts, versions, tokens, CORS and slices."""

import http.client
import json
import re
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from checkout import ROOT
from edge.rig import Server
from servers import Process, free_port, program

PAGE = "https://www.example.org"
SECRET = "the-operators-secret"
SLICE = 64 << 10
KEY = "$scheme://$host$uri?v=$arg_v#$slice_range"
LOG_IDS = {"host": True, "query": ["v"]}

NGINX = """
user www-data;
pid {root}/nginx.pid;
error_log {root}/error.log warn;
events {{ worker_connections 4096; }}
http {{
    client_body_temp_path {root}/temp;
    proxy_temp_path {root}/temp;
    fastcgi_temp_path {root}/temp;
    scgi_temp_path {root}/temp;
    uwsgi_temp_path {root}/temp;
    proxy_cache_path {root}/cache levels=1:2 keys_zone=site:32m max_size={capacity} {zone} use_temp_path=off;
    upstream origin {{ server 127.0.0.1:{origin}; keepalive 16; }}

    include {attach};
    access_log {root}/forecache.log forecache_attach;

    server {{
        listen 127.0.0.1:{port} {listen};
        server_name a.example b.example;
        add_header X-Cache-Status $upstream_cache_status;
        location = /health {{ return 200; }}
        location / {{
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_set_header Host $host;
            proxy_set_header Range $slice_range;
            slice {slice};
            proxy_cache site;
            proxy_cache_key "{key}";
            proxy_cache_valid 200 206 1h;
            proxy_cache_revalidate on;
            proxy_cache_lock on;
            {more}
        }}
    }}
}}
"""
VCL = """
vcl 4.1;
backend origin {{ .host = "127.0.0.1"; .port = "{origin}"; }}
sub vcl_recv {{ if (req.url == "/health") {{ return (synth(200)); }} }}
sub vcl_hash {{
    hash_data(req.http.host);
    hash_data(regsub(req.url, "[?&]token=[^&]*", ""));
    return (lookup);
}}
sub vcl_deliver {{
    set resp.http.X-Cache-Status = "MISS";
    if (obj.hits > 0) {{ set resp.http.X-Cache-Status = "HIT"; }}
}}
"""


def body_of(name, size, edition=0):
    text = f"{name}@{edition}|".encode()
    return (text * (size // len(text) + 1))[:size]


class TokenOrigin(ThreadingHTTPServer):
    """Wants a viewer's token or the operator's secret, and sends the CORS header only to a request with `Origin`.

    A file's name is its host, its path and its version: `a.example/film?v=1`.
    """

    request_queue_size = 256

    def __init__(self, size=10_000, is_public=False):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port, self.size, self.is_public = self.server_address[1], size, is_public
        self.sizes, self.headers, self.statuses, self.editions = {}, {}, {}, Counter()
        # Bodies of their own, in which QUERY stands for the request's; and names that a viewer's token does not open.
        self.texts, self.private = {}, set()
        # With a pause, a body comes in two chunks and has no length.
        self.pause, self.sending, self.most_sending = 0, 0, 0
        self.hanging, self.closing = set(), threading.Event()
        self.fetches, self.sent, self.asked, self.counting = Counter(), 0, [], threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def body(self, name):
        return self.texts.get(name) or body_of(name, self.sizes.get(name, self.size), self.editions[name])

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        origin, url = self.server, urlsplit(self.requestline.split()[1])
        query = parse_qs(url.query)
        name = self.headers["Host"] + unquote(url.path) + "".join(f"?v={version}" for version in query.get("v", ()))
        origin.asked.append((name, url.query, dict(self.headers)))
        if name in origin.hanging:
            origin.closing.wait(120)
        allowed = origin.is_public or SECRET in (self.headers["X-Secret"], *query.get("token", ()))
        allowed |= "token=viewer" in url.query and name not in origin.private
        status, body = origin.statuses.get(name, 200 if allowed else 403), origin.body(name)
        if name in origin.texts:
            body = body.replace(b"QUERY", url.query.encode())
        headers = {"ETag": f'"{origin.editions[name]}"', "Cache-Control": "max-age=3600"} | origin.headers.get(name, {})
        if self.headers["Origin"]:
            headers["Access-Control-Allow-Origin"] = "*"
        if status != 200:
            body, headers = b"", {"Cache-Control": "no-store"}
        elif self.headers["If-None-Match"] == headers["ETag"]:
            status, body = 304, b""
        elif asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""):
            first, last = int(asked[1]), min(int(asked[2]), len(body) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(body)}"
            status, body = (206, body[first : last + 1]) if first <= last else (416, b"")
        with origin.counting:
            origin.fetches[name] += bool(body)
            origin.sent += len(body)
        self.send_response(status)
        if origin.pause and body and self.command == "GET":
            self.send_in_chunks(headers, body)
            return
        for header, value in (headers | ({} if status == 304 else {"Content-Length": len(body)})).items():
            self.send_header(header, str(value))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def send_in_chunks(self, headers, body):
        origin = self.server
        for header, value in (headers | {"Transfer-Encoding": "chunked"}).items():
            self.send_header(header, value)
        self.end_headers()
        with origin.counting:
            origin.sending += 1
            origin.most_sending = max(origin.most_sending, origin.sending)
        self.wfile.write(b"1\r\n%s\r\n" % body[:1])
        origin.closing.wait(origin.pause)
        with origin.counting:
            origin.sending -= 1
        self.wfile.write(b"%x\r\n%s\r\n0\r\n\r\n" % (len(body) - 1, body[1:]))

    def log_message(self, *arguments):
        pass


class Viewer:
    """One connection. Each request has a token of its own."""

    def __init__(self, port):
        self.connection, self.count = http.client.HTTPConnection("127.0.0.1", port, timeout=30), 0

    def get(self, name, span=None, **headers):
        """Returns the reply, with its `body` and its `cache` status."""
        host, slash, url = name.partition("/")
        self.count += 1
        url = f"{slash}{url}{'&' if '?' in url else '?'}token=viewer{self.count}"
        headers |= {"Host": host, "Origin": PAGE} | ({"Range": "bytes={}-{}".format(*span)} if span else {})
        try:
            self.connection.request("GET", url, headers=headers)
            reply = self.connection.getresponse()
        except ConnectionError:
            # The server has closed an idle connection.
            self.connection.close()
            self.connection.request("GET", url, headers=headers)
            reply = self.connection.getresponse()
        reply.body, reply.cache = reply.read(), reply.getheader("X-Cache-Status")
        return reply


class Ordinary(Server):
    def prepare(self, root):
        root.mkdir()
        self.root, self.folder, self.access_log = root, root / "agent", root / "forecache.log"
        self.port = self.agent_port = free_port()
        self.viewer = Viewer(self.port)
        self.get = self.viewer.get
        self.plain_flags = ["--attach"]

    @property
    def flags(self):
        """With what a pinned object needs that no viewer has asked for."""
        return [*self.plain_flags, "--fill-header", f"Origin: {PAGE}", "--fill-header", f"X-Secret: {SECRET}"]

    def logged(self):
        return [json.loads(line) for line in self.access_log.read_text("latin-1").split("\n")[:-1]]

    def asked_by_agent(self):
        return [line for line in self.logged() if line["http_forecache_agent"] not in ("", "-")]


class OrdinaryNginx(Ordinary):
    kind = "nginx"

    def __init__(self, root, origin, capacity, slice=0, key=KEY, zone="inactive=1h", more="", listen=""):
        self.prepare(root)
        self.plain_flags += ["--cache-key", key]
        settings = {
            "root": root,
            "capacity": capacity,
            "origin": origin.port,
            "port": self.port,
            "attach": ROOT / "deploy/nginx/attach.conf",
        }
        (root / "nginx.conf").write_text(
            NGINX.format(**settings, slice=slice, key=key, zone=zone, more=more, listen=listen)
        )
        super().__init__([program("nginx"), "-c", root / "nginx.conf", "-g", "daemon off;"], root / "nginx.out")

    def complaints(self):
        return (self.root / "error.log").read_text().splitlines()


class OrdinaryVarnish(Ordinary):
    kind = "varnish"

    def __init__(self, root, origin, capacity):
        self.prepare(root)
        self.logger = None
        (root / "site.vcl").write_text(VCL.format(origin=origin.port))
        command = [program("varnishd"), "-F", "-n", root / "cache", "-f", root / "site.vcl", "-s", f"malloc,{capacity}"]
        super().__init__([*command, "-a", f"127.0.0.1:{self.port}"], root / "varnish.out")
        try:
            self.logger = _Logger(self)
        except BaseException:
            self.kill()
            raise

    def is_ready(self):
        return Viewer(self.port).connection.connect() or True

    def complaints(self):
        return [line for line in self.log.read_text().splitlines() if re.search("Error|Panic", line)]

    def kill(self):
        if self.logger:
            self.logger.kill()
        super().kill()


class _Logger(Process):
    def __init__(self, varnish):
        self.varnish = varnish
        command = [
            program("varnishncsa"),
            "-n",
            varnish.root / "cache",
            "-t",
            "off",
            "-j",
            "-a",
            "-w",
            varnish.access_log,
        ]
        super().__init__([*command, "-f", ROOT / "deploy/varnish/attach-format"], varnish.root / "varnishncsa.out")

    def is_ready(self):
        """It logs only what follows its attaching."""
        connection = Viewer(self.varnish.port).connection
        connection.request("GET", "/health")
        connection.getresponse()
        return self.varnish.access_log.stat().st_size > 0
