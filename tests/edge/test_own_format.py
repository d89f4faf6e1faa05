"""An attached agent that reads the operator's own log format."""

import json
import threading
from contextlib import contextmanager

import pytest

from checkout import ROOT
from edge import ordinary
from edge.test_attach import CAPACITY, attach, hold, origin  # noqa: F401
from forecache.cli import main as forecache
from forecache_client import Client
from forecache_client.edge.agent import Agent
from forecache_client.edge.claims import claim_folder
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.settings import read_settings
from servers import eventually, free_port

OWN = (
    '$remote_addr [$time_local] $host "$request" $status $body_bytes_sent $upstream_cache_status '
    '"$sent_http_content_length" $http_forecache_agent'
)


def test_nginx_is_steered_by_its_own_log(site, monkeypatch):
    written = ordinary.NGINX.replace("include {attach};", f"log_format forecache_attach '{OWN}';")
    monkeypatch.setattr(ordinary, "NGINX", written)
    edge = site.edge(ordinary.OrdinaryNginx, capacity=CAPACITY)
    attach(site, edge, "--format", OWN)
    report = hold(site, "a.example/planned")
    assert [edge.get(name).cache for name in ("a.example/planned", "b.example/other")] == ["HIT", "MISS"]
    site.wait_for_requests(2)
    site.deployment.send("slots")
    assert (report["fills"], site.deployment.get("stats")["observed_hit_ratio"]) == (1, 0.5)
    assert site.deployment.get("explain", object="b.example/other")["size"] == 10_000


@pytest.mark.parametrize(
    ("layout", "columns", "text"),
    [
        (
            '%t "%r" %s %b %{Varnish:handling}x',
            None,
            r'[01/Jan/2027:01:00:00 +0100] "GET http://cdn.example/\xC3\xA9?v=1 HTTP/1.1" 200 900 hit',
        ),
        (
            "%{%F %T}t %{Host}i %U%q %s %b %{Varnish:hitmiss}x",
            None,
            "2027-01-01 00:00:00 cdn.example /é?v=1 200 900 hit",
        ),
        (
            None,
            "object=u,hit=c",
            {"ts": 1798761600000, "host": "cdn.example", "u": "/é?v=1", "status": 200, "bytes": 900, "c": "HIT"},
        ),
    ],
)
def test_a_line_is_read_by_the_given_format(layout, columns, text):
    line = text if isinstance(text, str) else json.dumps(text, ensure_ascii=False)
    (entry,), (fault,) = LogFormat(layout, columns).parse([line.encode(), b"junk"])
    assert (entry.time, entry.host, entry.url, entry.size) == (1798761600, "cdn.example", "/é?v=1".encode(), 900)
    assert (entry.is_demand, entry.hit) == (True, True)
    assert "cannot be read" in fault


@pytest.mark.parametrize("field", ["$upstream_cache_status", "$http_forecache_agent"])
def test_a_format_that_lacks_what_steering_needs_is_refused(field):
    with pytest.raises(SetupError, match=field[1:]):
        LogFormat(OWN.replace(field, "-")).check_fit_to_steer()


SQUID = "1798761600.{0:03} 5 10.0.0.{0} {1}/200 {2} GET http://a.example/{3} - HIER_NONE/- text/css"
VARNISH = '10.0.0.{0} - - [01/Jan/2027:00:00:0{0} +0000] "GET http://a.example/{3} HTTP/1.1" 200 {2} "-" "x" {1}'
CADDY = '{{"ts":1798761600.{0},"request":{{"remote_ip":"::1","method":"GET","host":"a","uri":"/{3}"}},"status":200,"size":{2},"resp_headers":{{"X-Cache":["{1}"]}}}}'  # noqa: E501
BROUGHT = ROOT.parent / "shared/inputs"


def logs(folder):
    for name, line, words in (
        ("squid", SQUID, ("TCP_MISS", "TCP_HIT")),
        ("varnish", VARNISH, ("miss", "hit")),
        ("caddy", CADDY, ("MISS", "HIT")),
    ):
        lines = [line.format(n, words[n >= 3], 1000 * (1 + n % 3), n % 3) for n in range(7)]
        (folder / name).write_text("\n".join(lines) + "\n")
        yield folder / name
    for name in ("vendor-squid-native.log", "vendor-caddy.jsonl", "hit-varnish-hitmiss.log", "ranges-only-206.log"):
        if (BROUGHT / name).exists():
            yield BROUGHT / name


def test_a_shadow_agent_counts_any_log_as_the_replay_does(site, tmp_path, capsys):
    def figures(stats):
        sizes = sum(place["bytes"] for place in stats["locations"].values())
        return stats["requests"], stats["objects"], stats["observed_hit_ratio"], sizes

    for number, source in enumerate(logs(tmp_path)):
        assert forecache(["replay", str(source), "--capacity", "1GB", "--json", "--policy", "lru"]) == 0
        replayed = figures(json.loads(capsys.readouterr().out)["results"]["lru"])
        deployment, log = site.service.deployment(f"{site.deployment.name}-{number}"), tmp_path / f"{number}.log"
        deployment.put({"caches": {"ams": {"capacity": "1GB"}}, "slot": {"manual": True}})
        log.write_bytes(source.read_bytes() + b"junk\n")
        flags = f"--attach --shadow --from-start --agent-url http://127.0.0.1:{free_port()} --interval-seconds 0.02"
        flags += f" --report-seconds 0.05 --service {site.service.url} --deployment {deployment.name} --cache ams"
        settings = read_settings([*flags.split(), "--log", str(log), "--folder", str(tmp_path / str(number))], {})
        with running_agent(settings):
            eventually(lambda d=deployment: d.get("edges")["edges"].get("ams", {}).get("dropped_requests") == 1)
            eventually(lambda d=deployment, wanted=replayed[0]: d.get("stats")["requests"] == wanted)
        deployment.send("slots")
        assert figures(deployment.get("stats")) == replayed, source.name


@contextmanager
def running_agent(settings):
    claim_folder(settings.folder)
    with Client(settings.service, settings.deployment, cache=settings.cache) as client:
        workers = Agent(settings, client).workers
        thread = threading.Thread(target=workers.run, args=(3,))
        thread.start()
        try:
            yield
        finally:
            workers.stopping.set()
            thread.join()
