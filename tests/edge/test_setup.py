"""A real server that is steered, and checked, with nothing copied from its configuration."""

import re
import signal
import sys

import pytest

from checkout import ROOT
from edge.ordinary import SLICE, OrdinaryNginx, OrdinaryVarnish, TokenOrigin
from edge.rig import Server
from edge.site import Agent, agent_command
from edge.test_own_format import running_agent
from forecache_client.edge.cli import main
from forecache_client.edge.settings import read_settings
from servers import free_port, program

NGINX = """user www-data; pid nginx.pid; events {{}}
http {{
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; scgi_temp_path temp; uwsgi_temp_path temp;
    include {attach};
    access_log forecache.log forecache_attach;
    proxy_cache_path cache levels=1:2 keys_zone=site:1m max_size=10m;
    proxy_cache_path other keys_zone=other:1m max_size=1m;
    split_clients $uri $disk {{ 40% site; * other; }}
    server {{ listen 127.0.0.1:{port} default_server; include *.inc; }}
}}"""
SITE = """add_header X-Cache-Status $upstream_cache_status; add_header X-Disk $disk;
proxy_cache site; proxy_cache_key $host$uri$arg_v$slice_range; proxy_cache_valid 200 206 1h; slice 64k;
proxy_set_header Host $host; proxy_set_header Range $slice_range;
location / {{ rewrite ^/s/[^/]+(/.*)$ $1 break; {origin} }}
location /quiet/ {{ access_log off; {origin} }}
location /never/ {{ proxy_no_cache 1; {origin} }}
location /plain/ {{ proxy_cache off; {origin} }}
location /other/ {{ proxy_cache other; {origin} }}
location /split/ {{ proxy_cache $disk; {origin} }}
"""


class Configured(OrdinaryNginx):
    def __init__(self, root, origin, capacity):
        self.prepare(root)
        self.conf = root / "nginx.conf"
        self.conf.write_text(NGINX.format(attach=ROOT / "deploy/nginx/attach.conf", port=self.port))
        (root / "site.inc").write_text(SITE.format(origin=f"proxy_pass http://127.0.0.1:{origin.port};"))
        command = [program("nginx"), "-p", root, "-c", self.conf, "-e", "error.log", "-g", "daemon off;"]
        Server.__init__(self, command, root / "nginx.out")

    def complaints(self):
        return []


@pytest.fixture
def origin():
    with TokenOrigin(size=2 * SLICE + 100) as server:
        yield server


def flags(site, edge, zone="site", cache="ams"):
    given = ["--nginx-conf", edge.conf, "--zone", zone, "--deployment", site.deployment.name, "--cache", cache]
    return [*map(str, given), "--service", site.service.url, "--folder", str(edge.root / f"agent-{zone}")]


def start(site, edge, zone="site", cache="ams"):
    command = [sys.executable, "-m", "forecache_client.edge", *flags(site, edge, zone, cache)]
    command += ["--interval-seconds", 0.05, "--report-seconds", 0.1, "--fill-query", "token=viewer"]
    site.agents.append(agent := site.running.enter_context(Agent(command, edge.root / f"{zone}.log")))
    site.wait(lambda: agent.events("mode"))
    return agent


def warnings(agent):
    return " ".join(event["reason"] for event in agent.events("the setup needs attention"))


def test_an_nginx_is_steered_and_purged_by_its_own_configuration(site, origin):
    edge = site.edge(Configured)
    agent = start(site, edge)
    created = site.service.http.get(site.deployment.path).json()
    assert created["caches"] == {"ams": {"capacity": "10MiB"}}
    assert created["log_ids"] == {"host": True, "query": ["v"], "slice": SLICE, "drop": ["^/s/[^/]+"]}
    assert re.search(r"/quiet/` at \S+site.inc:5 is not logged", warnings(agent))
    assert site.deployment.put(created | {"slot": {"manual": True}}).is_success

    assert [edge.get(f"a.example/s/{n}/film?v=1").cache for n in range(2)] == ["MISS", "HIT"]
    site.wait(lambda: agent.events("the agent's requests are logged, and a touch costs no fetch"))
    assert origin.fetches["a.example/film?v=1"] == 3
    edge.get("a.example/other/film")
    disks = [edge.get(f"a.example/split/{'x' * n}", span=(0, 0)).getheader("X-Disk") for n in range(16)]
    assert set(disks) == {"site", "other"}
    site.wait_for_requests(6 + disks.count("site"))

    site.pin("a.example/new?v=2")
    site.wait(lambda: origin.fetches["a.example/new?v=2"])
    site.settle()
    assert edge.get("a.example/new?v=2").cache == "HIT"
    edge.get("a.example/film?v=2")
    origin.editions["a.example/film?v=1"] += 1
    site.control(purge=["a.example/film?v=1"])
    site.wait_for_purges()
    assert edge.get("a.example/s/3/film?v=1").body == origin.body("a.example/film?v=1")
    assert edge.get("a.example/film?v=2").cache == "HIT"


def test_zones_share_a_log_and_a_reload_is_followed(site):
    edge = site.edge(Configured)
    site.configure(capacity=50, locations={"nl": {"ams": 1}})
    before = site.service.http.get(site.deployment.path).json()
    first, second = start(site, edge), start(site, edge, "other", "fra")
    assert re.search('capacity is 50 bytes.*"10MiB".*log_ids.slice is null', warnings(first))
    before["caches"]["fra"], before["locations"]["fra"] = {"capacity": "1MiB"}, {"fra": 1}
    assert site.service.http.get(site.deployment.path).json() == before
    second.stop()

    edge.conf.write_text(edge.conf.read_text().replace("forecache.log", "moved.log").replace("=10m", "=20m"))
    edge.process.send_signal(signal.SIGHUP)
    site.wait(lambda: len(first.events("mode")) == 2)
    assert first.events("started")[1]["log"].endswith("moved.log")
    assert '"20MiB"' in warnings(first)
    edge.get("a.example/film")
    site.wait_for_requests(1)


def test_the_check_passes_or_names_the_cause(site, origin, capsys, monkeypatch):
    edge = site.edge(Configured)

    def check(path, *more):
        status = main([*flags(site, edge), "--check", f"https://a.example{path}?v=1&token=viewer", *more])
        return status, capsys.readouterr().out

    origin.headers["a.example/private?v=1"] = {"Cache-Control": "private"}
    status, said = check("/s/9/film")
    assert (status, re.findall(r"(?m)^ok +(\w+)", said)) == (0, ["service", "request", "hit", "touch", "purge"]), said
    assert "a.example/film?v=1#slice=0" in said
    assert (edge.get("a.example/film?v=1").cache, site.service.http.get(site.deployment.path).status_code) == (
        "MISS",
        404,
    )
    assert not (edge.root / "agent-site").exists()

    monkeypatch.setattr("forecache_client.edge.setup.check.LINE_SECONDS", 0.5)
    (edge.root / "empty").mkdir()
    failures = {
        ("/quiet/film",): r"FAIL request: `location /quiet/`.*site.inc:5 with:\s+access_log \S+ forecache_attach;",
        ("/never/film",): "FAIL hit: .*proxy_no_cache 1` at .*site.inc:6",
        ("/private",): "FAIL hit: .*Cache-Control: private",
        ("/plain/film",): "FAIL request: .*needs proxy_cache",
        ("/film", "--agent-url", f"http://127.0.0.1:{origin.port}"): "FAIL request: .*--agent-url",
        ("/film", "--cache-folder", str(edge.root / "empty")): "FAIL purge: --cache-folder",
        ("/film", "--service", f"http://127.0.0.1:{free_port()}"): "FAIL service: .*forecache serve.*ok   purge",
    }
    for arguments, cause in failures.items():
        status, said = check(*arguments)
        assert (status, bool(re.search(cause, said, re.DOTALL))) == (2, True), said
    site.configure(capacity="10MiB")
    assert re.search("FAIL request: .*log_ids.query", check("/film")[1])


def test_a_start_with_flags_by_hand_finds_an_agent_url_that_is_the_origin(site, origin, monkeypatch):
    edge = site.edge(Configured)
    site.configure(capacity="10MiB")
    monkeypatch.setattr("forecache_client.edge.attached.requester.PATIENCE_SECONDS", 0.5)
    wrong = "--attach", "--agent-url", f"http://127.0.0.1:{origin.port}"
    command = agent_command(edge, site.service.url, site.deployment.name, "ams", *wrong)
    told = []
    monkeypatch.setattr("forecache_client.edge.setup.start_check.StartCheck._warn", lambda _, cause: told.append(cause))
    with running_agent(read_settings(list(map(str, command[3:])), {})):
        site.wait(lambda: edge.get("a.example/film") and told)
    assert "--agent-url must be the cache's own port" in told[0]


def test_a_varnish_gives_its_port_and_size(site, capsys):
    edge = site.edge(OrdinaryVarnish, capacity="3m")
    given = ["--attach", "--server", "varnish", "--cache-folder", str(edge.root / "cache"), "--cache", "ams"]
    given += ["--deployment", site.deployment.name, "--service", site.service.url, "--log", str(edge.access_log)]
    given += ["--folder", str(edge.folder)]
    settings = read_settings(given, {})
    assert (settings.agent_url, settings.found.capacity) == (f"http://127.0.0.1:{edge.port}", 3 << 20)
    assert main([*given, "--check", "http://a.example/film?token=viewer"]) == 0, capsys.readouterr().out
