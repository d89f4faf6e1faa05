"""Logs that nginx and varnishncsa really wrote."""

import json
import re
import socket
import subprocess
import time
from contextlib import suppress

import pytest

from checkout import ROOT
from forecache.traffic.logs.formats.registry import chosen_format
from logs.reading import NEW_YEAR, read
from servers import Process, eventually, free_port, program

MANUAL = ROOT / "docs" / "logs.md"
SPELLINGS = [b"/a%20b", b"/caf%C3%A9", "/café".encode(), b'/say"hi"', b"/back\\slash", b"//x///y", b"/x/../y/./z/"]
SPELLINGS += [b"/x/%2e%2e/y", b"/x%2Fy", b"/100%2525", b"/a+b?c=%2F", b"/what%3F", b"/x/..", b"/x/.hidden", b"/a#b"]
OWN_NGINX = """log_format own '$time_iso8601 $remote_addr:$remote_port $upstream_status $request_method '
    '$scheme://$host$request_uri $sent_http_content_range "$http_user_agent" $upstream_cache_status $status '
    '$request_length $body_bytes_sent';"""
OWN_VARNISH = "%{%F %T %z}t|%h|%D|%m|%U%q|%{Varnish:hitmiss}x|%b|%s|%{User-agent}i"
TRAFFIC = [
    b'GET /film?t=1 HTTP/1.0\r\nUser-Agent: a "b" \xff\\',
    b"GET http://cdn.example/film HTTP/1.0",
    b"HEAD /film HTTP/1.0",
    b"GET /film HTTP/1.0\r\nRange: bytes=0-99",
    b"GET /film HTTP/1.0\r\nRange: bytes=100-199",
    b"GET /missing HTTP/1.0",
    b"GET /film HTTP/1.0\r\nUser-Agent: forecache-edge",
]


class Nginx(Process):
    """An origin, and a cache before it that writes four logs."""

    def __init__(self, folder):
        self.port, self.origin = free_port(), free_port()
        (folder / "film").write_bytes(bytes(5000))
        documented = re.search(r"log_format .*?;", MANUAL.read_text(), re.DOTALL)[0]
        temporary = (f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi"))
        (folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                {" ".join(temporary)} {documented} {OWN_NGINX}
                log_format uri escape=json '"$uri"';
                proxy_cache_path cache keys_zone=cache:1m;
                log_format fetched '$uri $http_range $body_bytes_sent';
                server {{ listen 127.0.0.1:{self.origin}; access_log origin.log fetched; root .; }}
                server {{
                    listen 127.0.0.1:{self.port};
                    access_log own.log own;
                    access_log combined.log; access_log json.log requests; access_log uri.log uri;
                    location / {{ return 200 ok; }}
                    location /sliced/ {{
                        slice 2k; proxy_set_header Range $slice_range;
                        proxy_pass http://127.0.0.1:{self.origin}/;
                        proxy_cache cache; proxy_cache_key $uri$arg_v$slice_range; proxy_cache_valid 206 1h;
                    }}
                    location ~ ^/(film|missing) {{
                        proxy_pass http://127.0.0.1:{self.origin};
                        proxy_cache cache; proxy_cache_key $uri; proxy_cache_valid 1h;
                    }}
                }}
            }}""")
        super().__init__([program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder / "nginx.out")

    def wait_for_lines(self, count):
        """uri.log is written last."""
        eventually(lambda: self.log.with_name("uri.log").read_bytes().count(b"\n") == count)


class Varnish(Process):
    def __init__(self, folder, origin):
        self.port, self.work = free_port(), folder / "varnish"
        ends = ["-a", f"127.0.0.1:{self.port}", "-b", f"127.0.0.1:{origin}"]
        command = [program("varnishd"), "-F", "-j", "none", "-T", "none", "-n", self.work, "-s", "malloc,10m", *ends]
        super().__init__(command, folder / "varnish.out")

    def __exit__(self, *error):
        self.stop()

    def logged(self, *options):
        command = [program("varnishncsa"), "-d", "-n", self.work, *options]
        return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.fixture
def nginx(tmp_path):
    with Nginx(tmp_path) as server:
        yield server


def play(port, requests):
    for request in requests:
        with socket.create_connection(("127.0.0.1", port), 30) as connection, suppress(ConnectionResetError):
            connection.sendall(request + b"\r\n\r\n")
            while connection.recv(65536):
                pass


def check_traffic(log, started):
    assert (log.objects, log.sizes, log.bad) == (["/film"] * 3, {"/film": 5000}, {})
    assert all(started - 1 <= NEW_YEAR + moment <= time.time() + 1 for moment in log.times)
    assert log.skipped["forecache's own fills"] == log.skipped["further ranges of a viewing"] == 1


def test_nginx(nginx, tmp_path):
    started = time.time()
    play(nginx.port, [*TRAFFIC, b"\x16\x03\x01\x02\x00\xfc"])
    nginx.wait_for_lines(len(TRAFFIC) + 1)
    combined, as_json = (read((tmp_path / name).read_bytes()) for name in ("combined.log", "json.log"))
    own = read((tmp_path / "own.log").read_bytes(), chosen_format(OWN_NGINX))
    for log in (combined, as_json, own):
        check_traffic(log, started)
        assert sum(log.skipped.values()) == 5
    assert as_json.hits == own.hits == [-1, 1, 1]


def test_an_id_is_what_nginx_calls_uri(nginx, tmp_path):
    play(nginx.port, [b"GET %s HTTP/1.0" % url for url in SPELLINGS])
    nginx.wait_for_lines(len(SPELLINGS))
    expected = [json.loads(text) for text in (tmp_path / "uri.log").read_bytes().splitlines()]
    for name in ("combined.log", "json.log"):
        assert read((tmp_path / name).read_bytes()).objects == expected


def test_the_slices_are_those_that_nginx_fetches(nginx, tmp_path):
    """Each reply is for a new version, so the origin sees every slice that it covers."""
    ranges = [b"", b"0-0", b"2047-2048", b"2048-4095", b"3000-", b"4999-9999"]
    headers = [b"\r\nRange: bytes=" + span if span else b"" for span in ranges]
    requests = [b"GET /sliced/film?token=x&v=%d HTTP/1.0%s" % pair for pair in enumerate(headers)]
    play(nginx.port, [*requests, requests[0].replace(b"token=x", b"token=y")])
    nginx.wait_for_lines(len(requests) + 1)
    log = read((tmp_path / "json.log").read_bytes(), log_ids={"query": ["v"], "slice": "2KiB"})
    fetches = re.findall(r"bytes=(\d+)-\d+ (\d+)", (tmp_path / "origin.log").read_text())
    ours = [(int(name.partition("#slice=")[2]), size) for name, size in log.sizes.items()]
    assert ours == [(int(first) // 2048, int(size)) for first, size in fetches]
    assert (log.objects[-3:], log.hits[-3:]) == ([f"/sliced/film?v=0#slice={n}" for n in range(3)], [1, 0, 0])


def test_varnishncsa(nginx, tmp_path):
    started, documented = time.time(), re.search(r"varnishncsa -F '(.*?)'", MANUAL.read_text())[1]
    with Varnish(tmp_path, nginx.origin) as varnish:
        play(varnish.port, [request.replace(b"?t=1", b"") + b"\r\nHost: cdn.example" for request in TRAFFIC])
        eventually(lambda: varnish.logged().count(b"\n") == len(TRAFFIC))
        plain, with_hits = read(varnish.logged()), read(varnish.logged("-F", documented))
        own = read(varnish.logged("-F", OWN_VARNISH), chosen_format(OWN_VARNISH))
    for log in (plain, with_hits, own):
        check_traffic(log, started)
    assert sorted(with_hits.hits) == sorted(own.hits) == [-1, 1, 1]
