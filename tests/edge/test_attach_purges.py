"""Purges and bans on an nginx and a Varnish that keep their own configuration."""

import http.client
import math
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

from checkout import ROOT
from edge import ordinary
from edge.ordinary import OrdinaryNginx, OrdinaryVarnish
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.servers import SERVERS
from forecache_client.traffic.ids import IdRule
from servers import program

NGINX = """
user www-data;
pid {root}/nginx.pid;
error_log {root}/error.log warn;
events {{}}
http {{
    client_body_temp_path {root}/temp; proxy_temp_path {root}/temp; fastcgi_temp_path {root}/temp;
    scgi_temp_path {root}/temp; uwsgi_temp_path {root}/temp;
    proxy_cache_path {root}/cache levels=1:2 keys_zone=site:1m;
    upstream origin {{ server 127.0.0.1:{origin}; }}
    include {attach};
    access_log {root}/forecache.log forecache_attach;
    server {{
        listen 127.0.0.1:{port};
        proxy_cache site;
        proxy_cache_lock on;
        add_header X-Cache-Status $upstream_cache_status always;
        {more}
    }}
}}
"""
VCL = """
sub vcl_recv {{ if (req.url == "/health") {{ return (synth(200)); }} }}
sub vcl_deliver {{
    set resp.http.X-Cache-Status = "MISS";
    if (obj.hits > 0) {{ set resp.http.X-Cache-Status = "HIT"; }}
}}
backend origin {{ .host = "127.0.0.1"; .port = "{origin}"; }}
"""
PASS = "location / { proxy_pass http://origin; }"
KEY = "$host$request_uri"
SNIPPET = f'include "{ROOT}/deploy/varnish/attach.vcl";'
SLICED = "slice 1k; proxy_set_header Range $slice_range; proxy_cache_valid 206 1h;"


class Origin(ThreadingHTTPServer):
    """Every path has the edition that was current when its request came. `gate` holds replies up at `held_at`."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.port, self.edition, self.size, self.fetches = self.server_port, b"old", 3000, Counter()
        self.headers, self.statuses = {"Cache-Control": "max-age=3600"}, {}
        self.gate, self.held_at = threading.Event(), None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, request, client_address):
        pass


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        origin, path = self.server, urlsplit(self.path).path
        body, held_at = origin.edition.ljust(origin.size), origin.held_at
        status, headers = origin.statuses.get(path, 200), dict(origin.headers)
        origin.held_at = None
        origin.fetches[path] += 1
        if asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""):
            first, part = int(asked[1]), body[int(asked[1]) : int(asked[2]) + 1]
            headers["Content-Range"] = f"bytes {first}-{first + len(part) - 1}/{len(body)}"
            status, body = 206, origin.edition.ljust(len(part))
        if held_at == "headers":
            origin.gate.wait(90)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:-1])
        if held_at == "body":
            origin.gate.wait(90)
        self.wfile.write(body[-1:])

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture
def origin():
    with Origin() as server:
        yield server
        server.gate.set()
        server.shutdown()


@pytest.fixture
def start(site, monkeypatch):
    """Starts a server with these lines of configuration."""

    def start(kind, lines="", key=KEY, log_ids=None):
        if kind == "nginx":
            monkeypatch.setattr(ordinary, "NGINX", NGINX)
            lines += "" if "location" in lines else PASS
            edge = site.edge(OrdinaryNginx, more=(f"proxy_cache_key {key};" if key else "") + lines)
            edge.plain_flags = ["--attach", *(["--cache-key", key] if key else [])]
        else:
            monkeypatch.setattr(ordinary, "VCL", "vcl 4.1;" + lines.replace("{", "{{").replace("}", "}}") + VCL)
            edge = site.edge(OrdinaryVarnish, capacity=32 << 20)
        # With no plan, only viewers and purges change the cache.
        site.configure(32 << 20, 1, log_ids=log_ids or {"host": True, "query": True}, read_ahead=False)
        return edge

    return start


def send(edge, name, **headers):
    host, slash, url = name.partition("/")
    connection = http.client.HTTPConnection("127.0.0.1", edge.port, timeout=90)
    connection.request("GET", slash + url, headers={"Host": host} | headers)
    return connection


def get(edge, name, **headers):
    """The editions in the reply, and its cache status."""
    with closing(send(edge, name, **headers)) as connection:
        reply = connection.getresponse()
        return b" ".join(sorted(set(reply.read().split()))).decode(), reply.getheader("X-Cache-Status")


def editions(edge, names):
    return {get(edge, name, **{"Accept-Language": tongue})[0] for name in names for tongue in ("nl", "de")}


def purge(site, *purges):
    site.origin.edition = b"new"
    site.control(purge=list(purges))
    site.wait_for_purges()


def bans(edge):
    command = [program("varnishadm"), "-n", edge.root / "cache", "ban.list"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


SITES = {
    "the default key": ("nginx", "", None),
    "the method in the key": ("nginx", "", "$scheme$request_method$host$request_uri"),
    "a rewritten path": ("nginx", "rewrite ^/img/(.*) /bucket/images/$1;", "$host$uri"),
    "a rewritten name": ("nginx", r"rewrite ^/img/(.*)\.jpg /$1/full.webp;", "$host$uri"),
    "a path in proxy_pass": ("nginx", PASS + "location /img/ { proxy_pass http://origin/bucket/images/; }", None),
    "slices": ("nginx", SLICED, "$host$uri$slice_range"),
    "a URL that the VCL changes": ("varnish", 'sub vcl_recv { set req.url = regsub(req.url, "^/img/", "/b/"); }', None),
    "a host that the VCL changes": ("varnish", 'sub vcl_recv { set req.http.host = "www." + req.http.host; }', None),
    "bans on objects": ("varnish", SNIPPET + 'sub vcl_recv { set req.url = "/bucket" + req.url; }', None),
}


@pytest.mark.parametrize(
    ("name", "is_logged"),
    [(name, False) for name in SITES] + [("a rewritten name", True), ("a path in proxy_pass", True)],
)
def test_a_purge_finds_every_copy_wherever_the_server_keeps_it(site, start, origin, name, is_logged):
    edge = start(*SITES[name], log_ids={"host": True, "slice": 1024} if name == "slices" else None)
    origin.headers["Vary"] = "Accept-Language"
    doomed = [f"a.example/img/{file}.jpg" for file in ("a", "b", "7/c")]
    spared = ["a.example/img/ab.jpg", "a.example/img/70/c.jpg", "a.example/other/a.jpg"]
    if is_logged:
        site.agent(edge, *edge.plain_flags)
    assert editions(edge, doomed + spared) == {"old"}
    site.wait(lambda: sum(".jpg" in line["request_uri"] for line in edge.logged()) == 12)
    if not is_logged:
        edge.access_log.write_text("")
        site.agent(edge, *edge.plain_flags)
    purge(site, *doomed[:2], {"prefix": "a.example/img/7/"})
    assert (editions(edge, doomed), editions(edge, spared)) == ({"new"}, {"old"})
    assert (site.report()["purge_failure"], edge.complaints()) == (None, [])


@pytest.mark.parametrize("kind", SERVERS)
def test_a_purge_removes_only_what_it_names_even_if_the_agent_was_down(site, start, kind):
    edge = start(kind)
    doomed = ["a.example/x?v=1", "a.example/7/1.ts", "a.example/7/%C3%A9.ts?v=2", "b.example/t/1", "a.example/lifted"]
    spared = ["a.example/x?v=10", "a.example/x", "b.example/x?v=1", "a.example/xy?v=1", "a.example/70/1.ts"]
    site.deployment.send("titles", {"titles": {"film": ["b.example/t/1"]}})
    editions(edge, doomed + spared)
    site.origin.edition = b"new"
    site.control(purge=[doomed[0], {"prefix": "a.example/7/"}, {"title": "film"}], ban=["a.example/lifted"])
    site.control(unban=["a.example/lifted"])
    site.agent(edge, *edge.plain_flags)
    site.wait_for_purges()
    assert (editions(edge, doomed), editions(edge, spared)) == ({"new"}, {"old"})


def test_a_neighbour_shows_where_a_prefix_is_kept(site, start, origin):
    edge = start(*SITES["a path in proxy_pass"])
    editions(edge, ["a.example/img/7/a.jpg"])
    site.wait(lambda: len(edge.logged()) == 2)
    edge.access_log.write_text("")
    site.agent(edge, *edge.plain_flags)
    editions(edge, ["a.example/img/8/a.jpg"])
    site.wait_for_requests(2)
    # The origin has nothing under a made-up name.
    origin.headers["Cache-Control"] = "no-store"
    purge(site, {"prefix": "a.example/img/7/"})
    assert [get(edge, f"a.example/img/{number}/a.jpg")[0] for number in (7, 8)] == ["new", "old"]


def test_a_cache_file_of_another_version_is_purged_too(site, start):
    edge = start("nginx")
    editions(edge, ["a.example/x", "a.example/y"])
    for file in site.wait(lambda: len(files := cache_files(edge)) == 2 and files):
        # As from a release whose header is longer.
        file.write_bytes((6).to_bytes(8, sys.byteorder) + bytes(16) + file.read_bytes()[8:])
    SERVERS["nginx"].purger(edge.root / "cache", KEY).remove({Selector.of("/x", False, IdRule()): math.inf})
    assert [b"KEY: a.example/y" in file.read_bytes() for file in cache_files(edge)] == [True]


def test_a_wrong_cache_key_purges_all_the_same(site, start):
    edge = start("nginx", key="$scheme://$server_port$uri")
    site.agent(edge, "--attach", "--cache-key", "$scheme://$host$uri")
    editions(edge, ["a.example/x", "a.example/xy"])
    purge(site, "a.example/x")
    assert (editions(edge, ["a.example/x"]), editions(edge, ["a.example/xy"])) == ({"new"}, {"old"})


def test_a_purge_that_leaves_the_old_copy_says_so_and_waits(site, start):
    edge = start("nginx")
    (wrong := site.root / "wrong").mkdir()
    agent = site.agent(edge, *edge.plain_flags, "--cache-folder", wrong)
    get(edge, "a.example/x")
    site.origin.edition = b"new"
    site.control(purge=["a.example/x"])
    assert re.search("old a.example/x.*--cache-folder", site.wait(lambda: site.report()["purge_failure"]))
    assert site.report()["purged"] is None
    agent.kill()
    site.agent(edge, *edge.plain_flags)
    site.wait_for_purges()
    assert (get(edge, "a.example/x")[0], site.report()["purge_failure"]) == ("new", None)


@pytest.mark.parametrize("kind", SERVERS)
def test_verifying_fetches_little_and_leaves_nothing(site, start, origin, kind):
    edge = start(kind)
    site.agent(edge, *edge.plain_flags)
    editions(edge, [f"a.example/all/{number}/x" for number in range(30)])
    origin.fetches.clear()
    purge(site, {"prefix": "a.example/all/"}, *(f"a.example/cold/{number}/x" for number in range(30)))
    assert 0 < origin.fetches.total() <= 4
    origin.fetches.clear()
    origin.statuses["/soon"] = 404
    purge(site, "a.example/soon")
    assert origin.fetches == {"/soon": 1}
    assert get(edge, "a.example/soon")[1] == "MISS"


def test_a_crowd_after_a_purge_causes_one_fetch(site, start, origin):
    edge = start("nginx")
    site.agent(edge, *edge.plain_flags)
    get(edge, "a.example/x")
    purge(site, "a.example/x")
    origin.fetches.clear()
    origin.held_at = "headers"
    crowd = [send(edge, "a.example/x") for _ in range(30)]
    site.wait(lambda: origin.fetches)
    origin.gate.set()
    for connection in crowd:
        with closing(connection):
            assert connection.getresponse().read().startswith(b"new")
    assert origin.fetches == {"/x": 1}


@pytest.mark.parametrize("kind", SERVERS)
@pytest.mark.parametrize("fetch", ["headers", "body", "background"])
def test_a_purge_outlasts_a_fetch_that_was_under_way(site, start, origin, kind, fetch):
    edge = start(kind, "proxy_cache_background_update on;" if kind == "nginx" else "")
    site.agent(edge, *edge.plain_flags)
    if fetch == "background":
        origin.headers["Cache-Control"] = "max-age=1, stale-while-revalidate=3600"
        get(edge, "a.example/v/x")
        origin.headers["Cache-Control"] = "max-age=3600"
    origin.held_at = "body" if fetch == "body" else "headers"
    with ThreadPoolExecutor() as pool:
        site.wait(lambda: origin.held_at is None or (pool.submit(get, edge, "a.example/v/x") and time.sleep(0.3)))
        origin.edition = b"new"
        site.control(purge=[{"prefix": "a.example/v/"}])
        if fetch == "background":
            # The stale copy is known, so the agent asks for it once it has removed it.
            site.wait(lambda: "req.url" in bans(edge) if kind == "varnish" else not cache_files(edge))
        else:
            site.wait_for_purges()
        origin.gate.set()
    site.wait(lambda: get(edge, "a.example/v/x") == ("new", "HIT"))


def cache_files(edge):
    return [path for path in (edge.root / "cache").rglob("*") if path.is_file()]


def test_an_old_edition_goes_before_its_slow_viewer_has_it(site, start, origin):
    edge = start("nginx")
    site.agent(edge, *edge.plain_flags)
    origin.size, origin.held_at = 24 << 20, "body"
    with closing(send(edge, "a.example/v/x")) as slow:
        slow.getresponse()
        origin.size = 3000
        purge(site, {"prefix": "a.example/v/"})
        origin.gate.set()
        site.wait(lambda: get(edge, "a.example/v/x")[0] == "new")


@pytest.mark.parametrize("kind", SERVERS)
def test_a_banned_object_is_removed_whenever_it_comes_back_and_reported(site, start, kind):
    edge = start(kind)
    site.agent(edge, *edge.plain_flags)
    site.control(ban=[{"prefix": "a.example/gone/"}])
    site.wait_for_purges()
    for _ in range(4):
        site.wait(lambda: get(edge, "a.example/gone/1")[1] == "MISS")
    assert list(site.wait(lambda: site.report()["returning_bans"])) == ["a.example/gone/1"]
    if kind == "varnish":
        assert bans(edge).count("req.url") <= 3
    site.control(unban=[{"prefix": "a.example/gone/"}])
    site.wait(lambda: not site.report()["returning_bans"])


def test_with_the_snippet_the_ban_lurker_clears_the_bans(site, start):
    edge = start("varnish", SNIPPET)
    subprocess.run([program("varnishadm"), "-n", edge.root / "cache", "param.set", "ban_lurker_age", "0"], check=True)
    site.agent(edge, *edge.plain_flags)
    editions(edge, ["a.example/x", "a.example/never-again"])
    purge(site, "a.example/x")
    site.wait(lambda: "~" not in bans(edge))
    with closing(send(edge, "a.example/x")) as connection:
        reply = connection.getresponse()
        assert (reply.read()[:3], reply.getheader("Forecache-Url")) == (b"new", None)


@pytest.mark.parametrize("kind", SERVERS)
def test_only_the_error_that_the_agents_request_stored_is_removed(site, start, origin, kind):
    edge = start(kind, *(SITES["a path in proxy_pass"] if kind == "nginx" else SITES["a URL that the VCL changes"])[1:])
    statuses = {"moved": 301, "absent": 404, "fine": 200, "ours": 404, "ours-moved": 301, "ours-fine": 200}
    for file, status in statuses.items():
        origin.statuses |= {f"/bucket/images/{file}": status, f"/b/{file}": status}
        get(edge, f"a.example/img/{file}", **({"Forecache-Agent": f"mark-{file}"} if "ours" in file else {}))
    site.wait(lambda: len(edge.asked_by_agent()) == 3)
    purger = SERVERS[kind].purger(edge.root / "cache")
    for (line,) in LogFormat().parse(edge.access_log.read_bytes().splitlines()):
        if line.agent:
            purger.remove_reply(Selector.of(line.url.decode(), False, IdRule()), line, errors_only=True)
    assert [file for file in statuses if get(edge, f"a.example/img/{file}")[1] == "MISS"] == ["ours", "ours-moved"]
