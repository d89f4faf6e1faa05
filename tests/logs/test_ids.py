"""Ids that keep a host, chosen parameters or a slice."""

import json
import re
from itertools import product

import pytest

from forecache import limits
from forecache.cli import main
from forecache.control.config import LogIds, parse_deployment
from forecache.errors import InputError
from forecache.traffic.ids import IdRule, object_id, reencode
from logs.reading import NEW_YEAR, line, read, record

SLICED = {"slice": 2000}
ONE_CACHE = {"caches": {"edge": {"capacity": "1MB"}}, "slot": {"manual": True}}
ATTACHED = {
    "msec": NEW_YEAR + 0.123,
    "request_time": "0.004",
    "request_method": "GET",
    "scheme": "http",
    "http_host": "CDN.example:8080",
    "request_uri": "/a?v=1&token=x",
    "status": "206",
    "body_bytes_sent": "1000",
    "upstream_cache_status": "HIT",
    "sent_http_content_length": "1000",
    "sent_http_content_range": "bytes 0-999/5000",
    "upstream_response_length": "",
    "http_forecache_agent": "",
}


def ranged(span, sent, url="/a", **more):
    return record(url, 206, sent, sent_http_content_range=f"bytes {span}", **more)


def slices(sizes):
    return {f"/a#slice={index}": size for index, size in sizes.items()}


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("/a?token=x&w=2&v=1", "/a?v=1&w=2"),
        ("/a?w=1&v=b&v=a", "/a?v=b&v=a&w=1"),
        ("/a?v&&w=%2f=+#v=9", "/a?v&w=%2f=+"),
        ("/a?V=1&%76=1&vv=1&token=v", "/a?v=1"),
        ("/a%3Fv=1%23slice=0", "/a%3Fv=1%23slice=0"),
        ("/%253F%253f%2525%25", "/%253F%3f%2525%"),
    ],
)
def test_chosen_parameters_are_kept_as_spelled_and_sorted_by_name(url, name):
    assert object_id(url, "", LogIds(query=["w", "v"]).rule) == name


@pytest.mark.parametrize("rule", [LogIds(query=True), LogIds(slice=2000)])
def test_every_path_can_be_had_back_from_its_id(rule):
    for pieces in product(["%", "?", "#", "3F", "3f", "23", "25"], repeat=4):
        path = "/" + "".join(pieces)
        name = object_id(reencode(path), "", rule.rule)
        assert not {"?", "#"} & set(name)
        assert re.sub("%(3F|23|25)", lambda found: chr(int(found[1], 16)), name) == path


@pytest.mark.parametrize(
    ("log", "sizes"),
    [
        (ranged("1999-4000/5000", 2002), slices({0: 2000, 1: 2000, 2: 1000})),
        (ranged("2000-3999/5000", 2000), slices({1: 2000})),
        (ranged("1000-4999/5000", 1001, request_completion=""), slices({0: 2000, 1: 2000})),
        (ranged("4000-4999/5000", 0), slices({2: 1000})),
        (ranged("4000-4099/*", 9000), slices({2: 2000})),
        (ranged("4000-9999/5000", 6000), slices({2: 1000})),
        (record(sent=4001), slices({0: 2000, 1: 2000, 2: 1})),
        (record(sent=2001, sent_http_content_length="9000"), slices({0: 2000, 1: 2000})),
        (record(status=206, sent=2000, http_range="bytes=3000-"), slices({1: 2000, 2: 2000})),
        (line(status=206).strip() + ' HIT "bytes 4000-4099/5000"', slices({2: 1000})),
        (line(status=206).strip() + ' "bytes=2000-2099"', slices({1: 2000})),
        (record(sent=2000), {"/a": 2000}),
        (ranged("5-9/2000", 5), {"/a": 2000}),
        (record(status=304, sent_http_content_length="9000"), {"/a": 0}),
        (line(status=206), {"/a": 100}),
        (ranged("9000-9001/5000", 2), {"/a": 2}),
        (record(status=206, http_range="bytes=-500"), {"/a": 100}),
        (line(status=206).strip() + ' "bytes=0-1,4000-4001"', {"/a": 100}),
    ],
)
def test_a_reply_asks_for_each_slice_that_it_reached(log, sizes):
    found = read(log, log_ids=SLICED)
    assert (found.objects, found.sizes, found.bad) == (list(sizes), sizes, {})


def test_ranges_of_slices_are_not_merged_and_only_the_first_slice_has_a_status():
    log = ranged("2000-4999/5000", 3000, remote_addr="203.0.113.7", upstream_cache_status="MISS") * 2
    found = read(log, log_ids=SLICED)
    assert (found.objects, found.hits) == (["/a#slice=1", "/a#slice=2"] * 2, [-1, 0] * 2)


def test_only_a_stated_size_shrinks_a_slice():
    log = record(sent=5000) + record(sent=2500) + ranged("4000-4009/*", 10)
    assert read(log, log_ids=SLICED).sizes == slices({0: 2000, 1: 2000, 2: 1000})
    assert read(log + ranged("4000-4009/4010", 10), log_ids=SLICED).sizes["/a#slice=2"] == 10


def test_a_line_makes_a_limited_number_of_requests_and_no_id_that_is_too_long():
    found = read(record(sent=10**15) + record("/" + "b" * (limits.ID_BYTES - 5), sent=5000), log_ids=SLICED)
    assert (len(found.objects), list(found.bad)) == (limits.SLICES_IN_LINE, [2])


@pytest.mark.parametrize(
    ("changes", "hits"),
    [
        ({}, [1]),
        ({"upstream_cache_status": "hit", "upstream_response_length": "-", "http_forecache_agent": "-"}, [1]),
        ({"upstream_cache_status": "pass"}, [-1]),
        ({"upstream_cache_status": "synth"}, [0]),
        ({"http_forecache_agent": "touch"}, []),
        ({"http_forecache_agent": "0"}, []),
    ],
)
def test_an_attached_servers_log(changes, hits):
    found = read(json.dumps(ATTACHED | changes), log_ids={"host": True, "query": ["v"]} | SLICED)
    assert (found.objects, found.hits, found.bad) == (["cdn.example/a?v=1#slice=0"] * len(hits), hits, {})


@pytest.mark.parametrize(("written", "size"), [(4096, 4096), ("1MiB", 1 << 20), ("4.1MB", 4_100_000)])
def test_a_slice_reads_back_as_written(written, size):
    config = parse_deployment(ONE_CACHE | {"log_ids": {"slice": written, "query": ["w", "v"]}})
    assert (config.log_ids.slice_bytes, config.document()["log_ids"]) == (size, {"slice": written, "query": ["w", "v"]})


@pytest.mark.parametrize(
    ("field", "value"),
    [("slice", value) for value in (0, True, 2000.5, "2GiB", "1m", "big", [2000])]
    + [("query", value) for value in ("v", [""], ["v=1"], [1], ["v"] * 65)],
)
def test_a_bad_rule_is_refused_by_name(field, value):
    with pytest.raises(InputError, match=f"log_ids.{field}"):
        parse_deployment(ONE_CACHE | {"log_ids": {field: value}})


def test_a_receipt_counts_slices_as_requests(deployment):
    deployment.put(ONE_CACHE | {"log_ids": SLICED})
    receipt = deployment.send("logs", content=record(sent=5000) + record(status=404) + "junk")
    assert (receipt["accepted"], receipt["skipped"], receipt["rejected"]) == (3, 1, 1)
    assert deployment.get("explain", object="/a#slice=2")["size"] == 1000


@pytest.mark.parametrize(("url", "lines"), [("/a", 16), ("/" + "a" * 2000, 1)], ids=["requests", "ids"])
def test_a_body_that_makes_too_many_slices_is_refused_whole(deployment, url, lines):
    deployment.put(ONE_CACHE | {"log_ids": SLICED})
    reply = deployment.post("logs", content=record(url, sent=10**12) * lines)
    assert (reply.status_code, deployment.get("stats")["requests"]) == (413, 0)


SIGNED = "".join(
    ranged("0-3999/5000", 4000, f"/a?v={n % 2}&token={n}", http_host=f"h{n // 4}.example") for n in range(8)
)


@pytest.mark.parametrize(
    ("flags", "requests", "hits"),
    [
        ([], 8, 6),
        (["--ids", "path"], 8, 7),
        (["--ids", "query"], 8, 0),
        (["--ids", "query=v+w"], 8, 4),
        (["--ids", "path,query=v"], 8, 6),
        (["--ids", "host,query=v", "--slice", "2kB"], 16, 8),
        (["--slice", "2000", "--limit", "5"], 5, 3),
    ],
)
def test_replays_flags_apply_over_the_deployment(replay, write, flags, requests, hits):
    document = write("d.json", ONE_CACHE | {"log_ids": {"host": True}})
    figures = replay(write("log", SIGNED), "--deployment", document, "--policy", "lru", *flags)["lru"]
    assert (figures["requests"], figures["utility"]) == (requests, hits)


def test_replay_says_what_it_sliced_and_what_it_could_not(write, capsys):
    assert main(["replay", str(write("log", SIGNED + line(status=206))), "--capacity", "1MB", "--slice", "2kB"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert ("8 lines had slices" in said, "1 range could not be placed" in said) == (True, True)


@pytest.mark.parametrize(
    ("trace", "flags", "message"),
    [
        (SIGNED, ["--ids", "port"], "--ids: takes path"),
        (SIGNED, ["--ids", "query="], "--ids: query:"),
        (SIGNED, ["--slice", "1m"], "--slice: .* ambiguous"),
        ("object\na\n", ["--slice", "1MiB"], "is a table"),
    ],
    ids=["part", "parameter", "unit", "table"],
)
def test_replay_refuses_flags_that_it_cannot_use(write, capsys, trace, flags, message):
    assert main(["replay", str(write("log", trace)), "--capacity", "1MB", *flags]) == 2
    assert re.search(message, capsys.readouterr().err)


def test_a_named_parameter_is_matched_whole_and_as_plain_text():
    rule, url = IdRule(query=frozenset(["v", "a.b"])), b"/a?vv=1&xv=2&x=v=3&axb=4&V&a.b=5=6"
    assert rule.file_id("", url) == "/a?a.b=5=6&v"
    assert rule.kept_url(url) == b"/a?V&a.b=5=6"
