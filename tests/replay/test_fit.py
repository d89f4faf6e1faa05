"""The verdict checks its model against a log's cache statuses. The traffic and the caches are simulated."""

import json
import random
from collections import OrderedDict
from math import inf

import pytest

from forecache.cli import main

MIB = 1 << 20


def pages(url=lambda item, draw: f"/p{item}.html"):
    draw = random.Random(0)
    for item in draw.choices(range(400), [rank**-0.8 for rank in range(1, 401)], k=4000):
        yield {"request_uri": url(item, draw), "status": 200, "body_bytes_sent": 1000}


def films(part):
    draw = random.Random(0)
    for row in range(3000):
        first = min(int(draw.expovariate(1)), 7) * part
        yield {
            "request_uri": f"/f{draw.randrange(60)}.mp4", "status": 206, "body_bytes_sent": part,
            "sent_http_content_range": f"bytes {first}-{first + part - 1}/{8 * part}", "remote_addr": f"viewer{row}",
        }  # fmt: skip


def served(lines, objects, key=lambda line: line["request_uri"], ttl=inf, expiry="MISS", warm_up=0):
    """The log of an LRU that holds so many objects."""
    held, log = OrderedDict(), []
    for row, line in enumerate(lines):
        now, fetched = 1798761600 + row / 10, held.pop(key(line), None)
        status = "MISS" if fetched is None else "HIT" if now < fetched + ttl else expiry
        held[key(line)] = fetched if status == "HIT" else now
        if len(held) > objects:
            held.popitem(last=False)
        log.append(json.dumps(line | {"msec": now, "upstream_cache_status": status}) + "\n")
    return "".join(log[warm_up:])


@pytest.fixture
def verdict(write, capsys):
    def run(log, capacity, *flags):
        assert main(["replay", str(write("access.log", log)), "--capacity", capacity, *map(str, flags)]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize(
    ("cache", "capacity"),
    [
        ({"objects": 100}, "100kB"),
        ({"objects": 100, "warm_up": 2000}, "100kB"),
        ({"objects": 1000, "warm_up": 3000}, "1MB"),
        ({"objects": 100, "ttl": 10, "expiry": "REVALIDATED"}, "100kB"),
    ],
)
def test_the_model_fits_a_cache_that_is_cold_or_warm_or_revalidates(verdict, cache, capacity):
    text = verdict(served(pages(), **cache), capacity)
    assert "The model fits your cache, within 2 points" in text
    assert "For the most hits, forecache" in text


def with_query(item, draw):
    return f"/p{item % 40}.html?page={item}"


def with_token(item, draw):
    return f"/p{item}.html?token={draw.random()}"


def with_session(item, draw):
    return f"/p{item}.html;jsessionid={draw.getrandbits(128):032X}"


def path(line):
    return line["request_uri"].partition(".html")[0]


def piece(line):
    return line["request_uri"], line["sent_http_content_range"]


@pytest.mark.parametrize(
    ("log", "flags", "cause"),
    [
        (lambda: served(pages(), 50), ["100kB"], "capacity: your cache misses"),
        (lambda: served(pages(), 200), ["100kB"], "capacity: your cache keeps"),
        (lambda: served(pages(with_token), 50, path), ["100kB"], "capacity: your cache misses"),
        (lambda: served(pages(), 50, ttl=20, expiry="EXPIRED"), ["200kB"], "capacity: your cache misses"),
        (lambda: served(pages(with_query), 100), ["100kB"], "the key: with --ids query"),
        (lambda: served(pages(with_token), 100, path), ["100kB", "--ids", "query"], "the key: without the query"),
        (lambda: served(pages(with_session), 1000, path), ["100MB"], "the key: with --drop"),
        (lambda: served(films(MIB), 100, piece), ["100MiB"], "slices: with --slice 1MiB"),
    ],
)
def test_a_model_that_does_not_fit_names_the_cause(verdict, log, flags, cause):
    text = verdict(log(), *flags, "--policy", "lru")
    assert "The model does not fit your cache." in text
    assert f"The likely cause is {cause}" in text


@pytest.mark.parametrize(("objects", "ttl"), [(100, 5), (1000, 30)])
def test_lifetimes_are_named_where_the_log_cannot_teach_them(verdict, objects, ttl):
    line = '::1 - - [01/Jan/2027:00:{:02}:{:02} +0000] "GET {request_uri} HTTP/1.1" 200 1000 "-" "-" '
    line += "{upstream_cache_status}\n"
    records = map(json.loads, served(pages(), objects, ttl=ttl).splitlines())
    log = "".join(line.format(*divmod(row // 10, 60), **record) for row, record in enumerate(records))
    assert "The likely cause is lifetimes" in verdict(log, f"{objects}kB", "--policy", "lru")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_neither_the_verdict_nor_the_report_then_promises_a_gain(verdict, tmp_path, flags):
    text = verdict(served(pages(), 50, warm_up=3000), "100kB", "--report", tmp_path / "report.html", *flags)
    page = (tmp_path / "report.html").read_text()
    assert "does not fit your cache" in page
    assert "The likely cause is capacity" in page
    for promise in ("beats", "points", "<svg", "<table", "would need", "PUT it"):
        assert promise not in text + page
