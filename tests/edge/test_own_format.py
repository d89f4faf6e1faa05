"""An attached agent that reads the operator's own log format."""

import json

import pytest

from edge import ordinary
from edge.test_attach import CAPACITY, attach, hold, origin  # noqa: F401
from forecache.traffic.logs.formats.registry import chosen_format, describe_for_agent
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import Entry, LogFormat
from forecache_client.edge.reading.layout import Layout

OWN = (
    '$remote_addr [$time_local] $host "$request" $status $body_bytes_sent $upstream_cache_status '
    '"$sent_http_content_length" $http_forecache_agent'
)


def layout_of(text, columns=None, steers=False):
    return Layout(describe_for_agent(chosen_format(text, columns)), steers=steers)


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
            {"object": "u", "hit": "c"},
            {"ts": 1798761600000, "host": "cdn.example", "u": "/é?v=1", "status": 200, "bytes": 900, "c": "HIT"},
        ),
    ],
)
def test_a_line_is_read_as_the_service_compiled_it(layout, columns, text):
    line = text if isinstance(text, str) else json.dumps(text, ensure_ascii=False)
    entry = Entry.parse(line.encode(), LogFormat(layout_of(layout, columns)))
    assert (entry.time, entry.host, entry.url, entry.size) == (1798761600, "cdn.example", "/é?v=1".encode(), 900)
    assert (entry.is_demand, entry.hit) == (True, True)
    with pytest.raises(ValueError, match=r"does not match|Expecting"):
        Entry.parse(b"junk", LogFormat(layout_of(layout, columns)))


@pytest.mark.parametrize("field", ["$upstream_cache_status", "$http_forecache_agent"])
def test_a_format_that_lacks_what_steering_needs_is_refused(field):
    with pytest.raises(SetupError, match=field[1:]):
        layout_of(OWN.replace(field, "-"), steers=True)
