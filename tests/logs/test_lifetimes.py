"""Lifetimes and variants, from a log's headers or else from its cache statuses."""

import json
import math
import random

import pytest

from forecache.traffic.ids import IdRule
from forecache.traffic.logs.parser import Parser
from forecache.traffic.logs.requests import RequestReader

NOW = 1798761600


def read(lines):
    reader = RequestReader(IdRule(), lambda _, fault: pytest.fail(fault), 0)
    rows = reader.rows(enumerate(map(json.dumps, lines)), Parser().parse)
    return [(reader.ids[row[0]], None if math.isnan(row[6]) else row[6]) for row in rows]


def line(url="/a", time=0, status="MISS", **more):
    return {"request_uri": url, "status": 200, "msec": NOW + time, "upstream_cache_status": status, "size": 10} | more


@pytest.mark.parametrize(
    ("headers", "ttl"),
    [
        ({}, None),
        ({"sent_http_cache_control": "public, max-age=60, s-maxage=30"}, 30),
        ({"cache_control": "max-age=60", "age": "45"}, 15),
        ({"sent_http_cache_control": "max-age=9", "upstream_http_cache_control": "max-age=60"}, 60),
        ({"sent_http_expires": "Fri, 01 Jan 2027 00:02:00 GMT"}, 120),
        ({"sent_http_expires": "0"}, 0),
        ({"sent_http_expires": "0", "sent_http_cache_control": "max-age=5"}, 5),
        ({"sent_http_cache_control": "Private, max-age=60"}, 0),
        ({"sent_http_cache_control": "no-store"}, 0),
        ({"sent_http_cache_control": "max-age=60", "sent_http_set_cookie": "a=b"}, 0),
        ({"sent_http_cache_control": "max-age=60", "sent_http_vary": "*"}, 0),
        ({"upstream_http_cache_control": "no-store", "upstream_http_x_accel_expires": "7"}, 7),
    ],
)
def test_headers_give_the_lifetime(headers, ttl):
    assert read([line(**headers)]) == [("/a", ttl)]


def test_the_age_of_a_hit_is_the_caches_own():
    lines = [line(time=age, status="HIT" if age else "MISS", cache_control="max-age=60", age=age) for age in (0, 50)]
    assert read(lines) == [("/a", 60)] * 2


@pytest.mark.parametrize(
    ("expiry", "headers"),
    [
        ("EXPIRED", {}),
        ("MISS", {}),
        ("EXPIRED", {"cache_control": "max-age=600"}),
        ("EXPIRED", {"cache_control": "no-cache"}),
    ],
)
def test_statuses_teach_what_headers_leave_out_or_the_server_overrides(write, replay, expiry, headers):
    draw, fetched, lines = random.Random(0), {}, []
    for step in range(6000):
        kind, time = draw.choice(["page", "page", "img", "me"]), step / 20
        url = f"/{kind}/{int(draw.paretovariate(0.5)) % 50}"
        ttl = {"page": (5, 15)[len(url) % 2], "img": 1e9, "me": 0}[kind]
        status = "MISS" if url not in fetched or not ttl else "HIT" if time < fetched[url] + ttl else expiry
        fetched[url] = fetched[url] if status == "HIT" else time
        lines.append(json.dumps(line(url, time, status, **(headers if kind == "page" else {}))))
    lru = replay(write("a.log", "\n".join(lines)), "--capacity", "1GB", "--policy", "lru")["lru"]
    assert lru["hit_ratio"] == pytest.approx(lru["observed_hit_ratio"], abs=0.015)
    assert lru["hit_ratio"] < 0.7


def test_each_further_variant_has_an_id_unless_the_server_ignores_vary():
    def asked(url, encoding, status):
        return line(url, status=status, upstream_http_vary="Accept-Encoding", http_accept_encoding=encoding)

    lines = [asked("/a", encoding, "MISS") for encoding in ("gzip, br", "identity", "gzip,br", "")]
    assert [name for name, _ in read(lines)] == ["/a", "/a#vary=identity|", "/a", "/a#vary=|"]
    lines = [asked(f"/{n}", *request) for n in range(9) for request in (("gzip", "MISS"), ("br", "HIT"))]
    assert read(lines)[-1][0] == "/8"
