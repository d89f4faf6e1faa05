"""The attached agent's parts that need no server, each against a plain way of working out the same."""

import json
import math
import random
import re
from collections import OrderedDict
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecache.control.config import parse_deployment
from forecache.control.network import Network
from forecache.ingest.logs.reader import LogReader
from forecache_client.edge.attached.patterns import KeyLayout, Selector
from forecache_client.edge.attached.recency import GENERATIONS, Recency
from forecache_client.edge.attached.turnover import Turnover
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.viewers import for_follower, is_repeatable
from forecache_client.edge.guard import Guard
from forecache_client.edge.reading.entries import LogFormat, ViewerRequest
from forecache_client.edge.reading.rows import Rows
from forecache_client.traffic.ids import IdRule

PIECES = [
    "/",
    ".",
    "..",
    "a",
    "%2e",
    "%2F",
    "%25",
    "%3F",
    "3F",
    "%23",
    "%",
    "%20",
    "%C3%A9",
    "?",
    "#",
    "&",
    "v=1",
    "w",
    "t=2",
]
URLS = st.lists(st.sampled_from(PIECES)).map(lambda pieces: "/" + "".join(pieces))
RULES = st.fixed_dictionaries(
    {
        "host": st.booleans(),
        "query": st.sampled_from([False, True, ["w", "v"]]),
        "slice": st.sampled_from([None, 65536]),
    }
)
OFFSETS = st.sampled_from([0, 1, 65535, 65536, 65537, 200_000])


@given(
    URLS, st.sampled_from(["A.example", "a.example.:8080", "[::1]:80"]), RULES, st.booleans(), OFFSETS, OFFSETS, OFFSETS
)
def test_the_agent_makes_the_rows_that_the_service_makes_from_the_same_line(
    url, host, log_ids, ranged, first, sent, rest
):
    total = first + sent + rest + 1
    line = {
        "msec": 1798761600.5,
        "request_method": "GET",
        "http_host": host,
        "request_uri": url,
        "status": "206" if ranged else "200",
        "body_bytes_sent": str(sent),
        "upstream_cache_status": "HIT",
        "sent_http_content_length": str(total - first * ranged),
        "sent_http_content_range": f"bytes {first}-{total - 1}/{total}" if ranged else "",
        "http_forecache_agent": "",
    }
    given_ids = {name: value for name, value in log_ids.items() if value}
    network = Network(parse_deployment({"caches": {"ams": {"capacity": 1}}, "log_ids": given_ids}))
    (batch,) = LogReader(network, lambda _, fault: pytest.fail(fault), 0).batches([(1, json.dumps(line))], 100)
    config = CacheConfig(1, False, False, "ams", 30, IdRule.of(log_ids))
    rows, faults = Rows("ams").of(config.log_format.parse([json.dumps(line).encode()]), config)
    assert faults == []
    ours = [(row["object"], row["size"], row.get("hit", 0)) for row in rows]
    assert ours == list(zip(batch.objects, batch.size, batch.observed, strict=True))


@given(st.lists(st.sampled_from([*PIECES, "a.example", "@", "\r\n", " ", "\\", "é", "#slice=2", ":80"])), RULES)
def test_any_id_is_refused_or_makes_one_request_for_itself(pieces, log_ids):
    name, rule = "".join(pieces), IdRule.of(log_ids)
    try:
        request = for_follower(name, ViewerRequest(name.partition("/")[0], b"/before?v=9&token=t&CMCD=su"), rule)
    except ObjectError:
        return
    assert re.fullmatch(rb"/[!-~]*", request.url)
    assert rule.file_id(request.host, request.url) == name.removesuffix("#slice=2")
    assert b"CMCD" not in request.url
    assert rule.query is True or b"token=t" in request.url


@pytest.mark.parametrize(
    "layout",
    [
        "$scheme$proxy_host$request_uri",
        "$host$uri$is_args$args$slice_range",
        '"$scheme://$http_host${uri}?$args|$http_origin";',
        "$host$uri$arg_v$slice_range",
    ],
)
def test_a_pattern_matches_the_keys_of_its_id_and_no_other(layout):
    rule = IdRule(host=True, query=frozenset(["v"]), slice=1024)
    files = [
        (host, path, version)
        for host in ("a.example", "b.example")
        for path in ("/x", "/x y/é", "/xy")
        for version in ("", "7", "77")
    ]

    def keys(host, path, version):
        for pieces in (["v=" + version], ["token=1", "v=" + version], ["v=" + version, "vv=3"]):
            args = "&".join(piece for piece in pieces if piece != "v=")
            values = {"scheme": "https", "proxy_host": "origin", "host": host, "http_host": host + ":443", "uri": path}
            values |= {"args": args, "is_args": "?" * bool(args), "arg_v": version, "http_origin": "https://c.example"}
            values |= {"request_uri": quote(path) + values["is_args"] + args, "slice_range": "bytes=0-1023"}
            yield re.sub(r"\$\{?(\w+)\}?", lambda found: values[found[1]], layout.strip('";')).encode()  # noqa: B023

    for host, path, version in files:
        name = f"{host}{path}{'?v=' * bool(version)}{version}#slice=4"
        pattern = re.compile(KeyLayout(layout).pattern(Selector.of(name, False, rule)).encode())
        for other in files:
            same = other[1:] == (path, version) and (other[0] == host or "proxy_host" in layout)
            assert {bool(pattern.match(key)) for key in keys(*other)} == {same}, (name, other)


def test_depths_are_those_of_an_exact_lru():
    draw, recency, exact, capacity = random.Random(0), Recency(), OrderedDict(), 50_000
    sizes = [draw.randint(1, 200) for _ in range(2000)]
    for step in range(40_000):
        number = int(len(sizes) * draw.random() ** 6)
        name = str(number)
        recency.move(name, recency.copies.get(name) or recency.add(name, step), sizes[number], step)
        exact[name] = sizes[number]
        exact.move_to_end(name)
        if step % 20 == 0:
            recency.advance(capacity, 0.9 * capacity, math.inf, step)
            for name in recency.past(capacity):
                recency.remove(name)
    recency.advance(capacity, 0.9 * capacity, math.inf, step)
    depth = 0
    for name in reversed(exact):
        depth += exact[name]
        if depth <= capacity:
            assert depth <= recency.copies[name].generation.depth <= depth + capacity / GENERATIONS
            assert recency.copies[name].generation.is_due or depth <= 0.9 * capacity
        elif depth > 1.1 * capacity:
            assert name not in recency.copies


@pytest.mark.parametrize(("depth", "age"), [(1000, 600), (400, 600), (1000, 45)])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_turnover_finds_what_limits_the_server_and_is_not_misled_by_noise(depth, age, noise):
    draw, turnover = random.Random(1), Turnover(1000, 600)
    for step in range(6000):
        trial = draw.uniform(0, 1000), draw.uniform(0, 100)
        turnover.note(*trial, trial[0] > depth or trial[1] > age or draw.random() < noise)
        if step % 100 == 0:
            turnover.update()
    assert (turnover.depth, turnover.age) == pytest.approx((depth, age), rel=0.15)


@pytest.mark.parametrize("most", [0, 500, 3000])
def test_the_overshoot_of_a_server_that_evicts_in_bursts_is_its_mean(most):
    draw, turnover = random.Random(2), Turnover(1000, 600)
    for step in range(10_000):
        depth = draw.uniform(0, turnover.horizon)
        turnover.note(depth, 1, depth > 1000 + draw.uniform(0, most))
        if step % 100 == 0:
            turnover.update()
    assert (turnover.depth, turnover.overshoot) == pytest.approx((1000, most / 2), rel=0.1)


def test_the_guard_pauses_when_the_service_says_so_and_longer_each_time():
    guard = Guard(100)
    for judgement, now, reason in (
        ({"behind": None}, 0, None),
        ({"behind": "far"}, 10, "far"),
        (None, 109, "far"),
        (None, 110, None),
        ({"behind": "still"}, 120, "still"),
        (None, 319, "still"),
    ):
        guard.hear(judgement, now)
        assert guard.reason == reason
    guard.hear(None, 320)
    assert guard.reason is None


def test_a_plain_url_is_judged_as_any_other():
    # A rule that drops something takes the long way, and this one finds nothing to drop.
    draw, thorough = random.Random(0), IdRule(drop=("/never/",))
    pieces = [b"/", b"/", b"a", b"a", b".", b"..", b"-", b"?", b"%2e", b"%2F", b"\\", b";", b"#", b" ", b"\xe9", b"\n"]
    urls = [b"/" + b"".join(draw.choices(pieces, k=draw.randrange(7))) for _ in range(20_000)]
    plain = [ViewerRequest("a.example", url) for url in urls if b"#" not in url.partition(b"?")[0]]
    verdicts = [is_repeatable(viewer, IdRule()) for viewer in plain]
    assert verdicts == [is_repeatable(viewer, thorough) for viewer in plain]
    assert 0.1 < sum(verdicts) / len(verdicts) < 0.9


def test_a_line_whose_headers_are_lists_is_still_read():
    line = {"request_method": "GET", "request_uri": "/a", "status": 200, "http_origin": ["x"], "server_port": 81}
    ((entry,),) = LogFormat().parse([json.dumps(line).encode()])
    assert (entry.is_demand, entry.request.port) == (True, 81)
