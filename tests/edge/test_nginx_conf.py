"""What is read from nginx's configuration, on the kinds of setup that people copy."""

import json
import re
from pathlib import Path

import pytest

from checkout import ROOT
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.settings import read_settings
from forecache_client.edge.setup.log_lines import LOG_FORMAT
from forecache_client.edge.setup.varnish import working_folder
from forecache_client.traffic.ids import IdRule

ATTACH = ROOT / "deploy/nginx/attach.conf"
LOGGED = f"include {ATTACH}; access_log /logs/edge.log forecache_attach;"
ZONE = "proxy_cache_path /cache/site keys_zone=site:8m max_size=2g;"
PASS = "proxy_cache site; proxy_pass http://origin;"
MIB = 1 << 20


@pytest.fixture
def read(write):
    def settings(text, *flags, head=LOGGED + ZONE):
        path = write("nginx.conf", f"events {{}}\nhttp {{ {head}\n{text} }}")
        return read_settings(["--nginx-conf", str(path), "--deployment", "d", "--cache", "c", *flags], {})

    return settings


def location(lines, pattern="/"):
    return f"server {{ location {pattern} {{ {lines} {PASS} }} }}"


def rule_of(settings):
    return settings.found.rule(IdRule.of({"host": False, "query": False} | settings.found.log_ids))


SITES = {
    "the default key": (location(""), {"query": True}),
    "a guide's slices": (
        location("slice 1m; proxy_cache_key $uri$is_args$args$slice_range;"),
        {"query": True, "slice": MIB},
    ),
    "all inherited": (
        "proxy_cache site; proxy_cache_key '${HOST}$uri $arg_v$slice_range'; slice 2m;"
        "server { slice 512K; location /a { location ~ x { proxy_pass http://origin; } } }",
        {"host": True, "query": ["v"], "slice": MIB // 2},
    ),
    "hosts with origins of their own": (
        "proxy_cache site; server { server_name a; location / { proxy_pass http://one; } }"
        "server { server_name b; location / { proxy_pass http://two; } }",
        {"host": True, "query": True},
    ),
    "like Jellyfin": (
        """server { set $level ""; if ($request_uri ~ "&h264-level=(.+?)&") { set $level $1; }
        location ~* ^/Videos/(.*)/(?!live) { slice 2m; proxy_cache site; proxy_pass http://$backend:8096;
        proxy_cache_key "video$uri?source=$arg_MediaSourceId&level=$level&range=$slice_range"; } }""",
        {"query": ["MediaSourceId", "h264-level"], "slice": 2 * MIB},
    ),
    "like lancache": (
        r"""map "$http_user_agent£££$http_host" $store { default $http_host; ~Client\ 1£££.* a; ~£££.*?b\.net b; }"""
        + location("slice 1m; proxy_cache_key $store$uri$slice_range;"),
        {"host": True, "slice": MIB},
    ),
    "like PeerTube's storage": (
        r"""server { location / { try_files $uri @bucket; }
        location @bucket { set $bucket s3.example; slice 1m; proxy_cache_key $uri$slice_range; proxy_cache site;
        proxy_pass https://$bucket$uri; } }""",
        {"slice": MIB},
    ),
    "like ingress-nginx": (
        """init_by_lua_block { local t = { a = "}", b = [[ { ]] } -- don't }
        } server { set $proxy_upstream_name "-"; location ~* "^/img(/|$)(.*)" { rewrite_by_lua_block { ingress.go({}) }
        rewrite "(?i)/img(/|$)(.*)" /$2 break; proxy_cache_key $scheme$host$request_uri; proxy_cache site;
        proxy_pass http://upstream_balancer; } }""",
        {"host": True, "query": True},
    ),
    "FastCGI": (
        "fastcgi_cache site; fastcgi_cache_key $request_method$host$request_uri;"
        r"server { location ~ \.php$ { fastcgi_pass unix:/run/php; } }",
        {"host": True, "query": True},
    ),
    "a map that cuts the query": (
        'map $request_uri $path { "~^(?<p>[^?]*)(\\?.*)?$" $p; }' + location("proxy_cache_key $host$path;"),
        {"host": True},
    ),
    "set upon set": (
        location('set $k $uri; if ($arg_w) { set $k "$k:$arg_w"; } proxy_cache_key $k;'),
        {"query": ["w"]},
    ),
    "a rewrite that the key ignores": (
        location("rewrite ^/s/[^/]+(/.*)$ $1 break; proxy_cache_key $request_uri;"),
        {"query": True},
    ),
    "a rewrite that loses nothing": (location("rewrite ^/a/(.*) /b/$1 break; proxy_cache_key $uri;"), {}),
}


@pytest.mark.parametrize("name", SITES)
def test_a_key_becomes_log_ids(read, name):
    text, log_ids = SITES[name]
    assert read(text).found.log_ids == log_ids


@pytest.mark.parametrize(
    ("text", "url", "name"),
    [
        (location("rewrite ^/s/[^/]+(/.*)$ $1 break;"), "/s/abc/v/1.ts", "/v/1.ts"),
        (location('rewrite "^/[0-9a-f]{8}/(?<rest>.*)" /$rest break;'), "/0123abcd/v/1.ts", "/v/1.ts"),
        (location(r"rewrite ^/vod/sid-\w+/(.*) /vod/$1 break;"), "/vod/sid-7/1.ts", "/vod/1.ts"),
        (location(r"rewrite ^(.*)/ks/[^/]+/(.*) $1/$2 break;"), "/hls/p/1/ks/x9==/seg.ts", "/hls/p/1/seg.ts"),
        (location('rewrite "^(.*);sid=.*$" $1 break;'), "/a;sid=1", "/a"),
        (location("proxy_cache_key $host/$1;", "~ ^/t/[^/]+/(.+)$"), "/t/abc/1.ts", "h/1.ts"),
        ("map $uri $k { default $uri; ~^/t/[^/]+(/.*) $1; }" + location("proxy_cache_key $k;"), "/t/a/1.ts", "/1.ts"),
        (f"server {{ location /t/ {{ rewrite ^/t/.+?(/.*) $1; }} location / {{ {PASS} }} }}", "/t/a/b", "/b"),
    ],
)
def test_a_session_that_the_server_strips_is_dropped(read, text, url, name):
    rule = rule_of(read(text))
    assert (rule.file_id("h", url), rule.file_id("h", "/other/file.ts").removeprefix("h")) == (name, "/other/file.ts")


def test_each_location_keeps_its_own_parameters(read):
    keys = {"/video/": "$uri", "/app/": "$request_uri", "/img/": "$uri$arg_w"}
    locations = "".join(f"location {at} {{ proxy_cache_key {key}; {PASS} }}" for at, key in keys.items())
    rule = rule_of(read(f"server {{ {locations} }}"))
    assert [rule.file_id("", f"{at}a?w=1&token=t") for at in keys] == ["/video/a", "/app/a?w=1&token=t", "/img/a?w=1"]
    assert rule.kept_url(b"/video/a?token=t") == b"/video/a"


def test_includes_ports_names_and_paths(read, write, tmp_path):
    (tmp_path / "sites").mkdir()
    (tmp_path / "store").mkdir()
    write("cached", PASS)
    write("sites/a.conf", "server { listen 81; return 301 https://$host; } # a } in a comment")
    write("sites/b.conf", "server { listen [::]:8443 ssl; listen 8080; listen 8443 ssl http2; listen 8443 quic;\r\n"
          "server_name *.example .Cdn.example; location / { include cached; } }")  # fmt: skip
    head = LOGGED + "proxy_cache_path store keys_zone=site:1m max_size=1536m;"
    settings = read("include sites/*.conf; include none/*.conf;", head=head)
    assert (settings.attach, settings.agent_url, settings.found.host) == (True, "https://127.0.0.1:8443", "cdn.example")
    assert (settings.log, settings.format, settings.cache_folder) == (Path("/logs/edge.log"), None, tmp_path / "store")
    assert (settings.found.capacity, settings.found.ports) == (1536 * MIB, {("http", 8080), ("https", 8443)})
    assert settings.folder == Path("/var/lib/forecache-edge/site")
    flags = "--agent-url", "http://127.0.0.1:1", "--capacity", "1MiB", "--cache-key", "$host$uri", "--log", "/mine"
    given = read("include sites/*.conf;", *flags, head=head)
    assert (given.agent_url, given.found.capacity, given.found.log_ids) == ("http://127.0.0.1:1", MIB, {"host": True})
    assert "b.conf:2 is not logged to /mine" in given.found.notes[0]


def test_lines_of_other_zones_and_servers_are_left_out(read):
    text = r"""proxy_cache_path /cache/api keys_zone=api:1m; proxy_cache site;
    map $uri $chosen { default api; ~\.ts$ site; }
    server { listen 80; server_name www.example; location / { proxy_cache api; proxy_pass http://o; } }
    server { listen 80 default_server; rewrite ^/old/(.*) /api/$1;
        location / { proxy_pass http://o; location = /one { proxy_cache api; proxy_pass http://o; } }
        location /api/ { proxy_cache api; proxy_pass http://o; }
        location ^~ /api/static/ { proxy_pass http://o; }
        location ~* \.json$ { proxy_cache api; proxy_pass http://o; }
        location /mixed/ { proxy_cache $chosen; proxy_pass http://o; }
        location /disk/ { try_files $uri @api; }
        location @api { proxy_cache api; proxy_pass http://o; } }
    server { listen 8001; location /hls/ { vod hls; } }"""
    with pytest.raises(SetupError, match=r"--zone: .* site, api"):
        read(text)
    found = read(text, "--zone", "site").found

    def is_read(url, host="x", port=80, status="HIT"):
        line = {"request_uri": url, "http_host": host, "server_port": port, "upstream_cache_status": status}
        text = json.dumps(line | {"status": 200, "request_method": "GET"})
        return bool(LogFormat(zone=found.zone).parse([text.encode()])[0])

    assert found.shares_log
    assert all(map(is_read, ["/a", "/one/more", "/api/static/a.json", "/mixed/1.ts"]))
    assert not any(map(is_read, ["/one", "//%61pi/a", "/old/a", "/a.JSON?x", "/mixed/a", "/disk/a"]))
    assert not is_read("/a", host="WWW.example:80")
    assert not is_read("/hls/a", port=8001, status="")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            location("set_by_lua_block $k { return 1 }\nproxy_cache_key $uri$k;"),
            r"conf:4: .*block at .*:3.*--cache-key",
        ),
        (location('set $k ""; access_by_lua_block { ngx.var.k = f() } proxy_cache_key $uri$k;'), "lua.*--cache-key"),
        (location('set $k ""; rewrite_by_lua_file k.lua; proxy_cache_key $k;'), r"conf:3: .*\$uri.*--cache-key"),
        (location("if ($args ~ (.*)t=[^&]*(.*)) { set $args $1$2; } proxy_cache_key $uri$args;"), "part of the query"),
        ("map $uri $a { default $b; } map $uri $b { default $a; }" + location("proxy_cache_key $a;"), "each other"),
        ("include nginx.conf;", "limit of 32"),
        ("include /dev/zero;", "limit of 32 MiB"),
        ("include absent.conf;", r"conf:3: cannot read .*absent.conf"),
        ("server {\nlisten 80 }", "conf:4: unexpected }"),
        ("server { root 'a; }", "conf:3: a quote is not closed"),
        ("server {", "conf:2: the file ends"),
        ("server { location / { proxy_pass http://o; } }", "no location"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_place(read, text, message):
    with pytest.raises(SetupError, match=message):
        read(text)


def test_what_ids_cannot_keep_is_noted(read):
    assert read(location("rewrite ^/s/.*(/[^/]+)$ $1 break; proxy_cache_key $uri;")).found.log_ids == {}
    notes = read(location("rewrite ^(/.*)/[^/]+/(.*) $1/$2 break;\nproxy_cache_key $uri$cookie_user;")).found.notes
    assert re.search(r"conf:3: .*log_ids.drop.*conf:4: .*\$cookie_user", " ".join(notes))


def test_a_missing_log_gets_its_lines_and_their_places(read):
    text = f"server {{ access_log /logs/a.log;\nlocation / {{ {PASS} }} location /b {{\naccess_log off; {PASS} }} }}"
    with pytest.raises(SetupError) as refusal:
        read(text, head=ZONE)
    assert LOG_FORMAT in str(refusal.value)
    line = "access_log /logs/forecache.log forecache_attach;"
    assert re.search(
        rf"(?s)`http` at \S+:2.*`server` at \S+:3, add:\s+{line}.*off` at \S+:5 with:\s+{line}", str(refusal.value)
    )
    assert re.sub(r"#.*", "", ATTACH.read_text()).strip() == LOG_FORMAT


def test_varnishs_folder_is_that_of_the_only_one_running(tmp_path):
    def start(number, *command):
        (tmp_path / number).mkdir()
        (tmp_path / number / "comm").write_text(f"{command[0]}\n")
        (tmp_path / number / "cmdline").write_text("\0".join(command))

    start("1", "varnishncsa", "-n", "/other")
    assert working_folder(tmp_path) is None
    start("2", "varnishd", "-a", ":80", "-n", "/run/edge")
    assert working_folder(tmp_path) == Path("/run/edge")
    start("3", "varnishd")
    with pytest.raises(SetupError, match="--cache-folder"):
        working_folder(tmp_path)


def test_the_replay_takes_its_flags_and_its_lines_from_the_configuration(write, replay, refusal):
    text = """log_format own '$msec|$host|$status|$body_bytes_sent|$request'; access_log /logs/own.log own;
    proxy_cache_path /a keys_zone=site:1m max_size=2k; proxy_cache_path /b keys_zone=api:1m;
    server { location / { proxy_cache site; proxy_cache_key $host$uri$arg_v; proxy_pass http://o; }
        location /api/ { proxy_cache api; proxy_pass http://o; } location /static/ { root /www; } }"""
    urls = ["a/f?v=1&t=1", "a/f?v=1&t=2", "b/f?v=1", "a/api/f", "a/static/f", "a/f?v=2", "a/f?v=1"]
    log = write(
        "own.log.1", "".join(f"{1e9 + n}|{url[0]}|200|1024|GET {url[1:]} HTTP/1.1\n" for n, url in enumerate(urls))
    )
    flags = log, "--nginx-conf", write("nginx.conf", f"http {{ {text} }}"), "--policy", "lru", "--zone"
    found = replay(*flags, "site")["lru"]
    assert (found["requests"], found["objects"], found["hit_ratio"]) == (5, 3, 1 / 5)
    assert replay(*flags, "site", "--capacity", "1MB")["lru"]["hit_ratio"] == 2 / 5
    assert "--capacity" in refusal(*flags, "api")
