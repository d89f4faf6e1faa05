import gzip
import io
import json
import re

import pytest

from forecache.errors import InputError
from forecache.traffic.logs.formats.presets import PRESETS
from forecache.traffic.logs.formats.records import RECORD_FORMATS
from forecache.traffic.logs.lines import numbered_lines
from forecache.traffic.logs.parser import Parser
from logs.reading import FILM, NEW_YEAR, POSTER, SAMPLES, line, read, record

SAVED = {
    "as written": lambda text: text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip members": lambda text: gzip.compress(text[:99].encode()) + gzip.compress(text[99:].encode()),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "truncated under its writer": lambda text: bytes(100_000) + text.encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_every_form_gives_the_same_requests(name, saved):
    text = SAMPLES[name].read_text()
    log = read(SAVED[saved](text))
    assert log.objects == [FILM, FILM, POSTER, POSTER, FILM]
    assert log.times == [0, 1, 2, 5, 6]
    assert log.hits == ([-1, 1, -1, 1, 1] if re.search("miss|cache", text.lower()) else [0] * 5)
    assert log.sizes == {FILM: 5000, POSTER: 300}
    others = {} if name == "bunny.log" else {"not GET": 2}
    assert log.skipped == others | {"unsuccessful": 1, "further ranges of a viewing": 1}
    assert log.bad == {}


def test_every_format_has_a_sample():
    found = set()
    for path in SAMPLES.values():
        parser = Parser()
        found |= {parser.parse(text).format for _, text in numbered_lines(io.StringIO(path.read_text()))}
    assert {form.name for form in (*PRESETS, *RECORD_FORMATS)} <= found


@pytest.mark.parametrize("indent", [None, 2])
def test_records_may_be_an_array(indent):
    records = [json.loads(text) for text in SAMPLES["nginx.jsonl"].read_text().splitlines()]
    assert read(json.dumps(records, indent=indent)) == read(SAMPLES["nginx.jsonl"].read_bytes())


def test_a_bad_element_does_not_cost_the_array():
    log = read(f'[{record("/a").strip()}, 7, {{"message": "\\ud800"}}, {json.dumps(line("/b"))}]')
    assert (log.objects, list(log.bad)) == (["/a", "/b"], [2, 3])


def test_cut_gzip_is_refused():
    with pytest.raises(InputError, match="gzip data is damaged or cut short"):
        read(gzip.compress(SAMPLES["combined.log"].read_bytes())[:-20])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (line(r"/say\x22hi\x22", agent=r"a \x22b\x22"), '/say"hi"'),
        (line(r"/say\"hi\"", agent=r"a \"b\" \\"), '/say"hi"'),
        (line(r"/caf\xC3\xA9"), "/café"),
        (line("http://cdn.example:8080/a?b"), "/a"),
        (line("http://cdn.example"), "/"),
        (line(request="GET /a"), "/a"),
        (line("/a b"), "/a b"),
        (line("/a+b%2520"), "/a+b%20"),
        (line(client="::ffff:203.0.113.7"), "/a"),
        (line().replace("- -", "- jo smith"), "/a"),
        ("Jan  1 00:00:00 edge-1 nginx[123]: " + line(), "/a"),
        ("<134>2027-01-01T00:00:00Z cache-ams21 logs[123456789]: " + record(), "/a"),
        ("cdn.example:443 " + line(), "/a"),
        (line().strip() + " 502, -, 502 0.1, -, 0.2", "/a"),
        (record(status="502, -, 200", sent="-"), "/a"),
        (record(status=200.0, sent=100.0, method=" get "), "/a"),
        (record("/a", agent="?").encode().replace(b"?", b"\xff\xfe"), "/a"),
        (record("/a?").replace("?", r"\x22"), '/a"'),
        ('{"uri": "/100%25", "status": 200}', "/100%25"),
        ('{"ClientRequestPath": "/a%20b", "RayID": "1"}', "/a b"),
        (json.dumps({"log": json.dumps({"log": record()})}), "/a"),
    ],
)
def test_odd_lines_are_read(text, name):
    log = read(text)
    assert (log.objects, log.bad) == ([name], {})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (line(request="", status=400), "not GET"),
        (line(request="-", status=408, sent="-"), "not GET"),
        (line(request=r"\x16\x03\x01\x02\x00", status=400), "not GET"),
        (record(request_method="", request_uri="", status="400"), "not GET"),
        (line(status=301), "unsuccessful"),
        (line(status=499), "unsuccessful"),
        (record(status="502, -, 502"), "unsuccessful"),
        ("#Fields: cs-method cs-uri-stem sc-status\nGET\t/a\t000\n", "unsuccessful"),
        ('{"content":"tests"}', "test upload"),
        (line(agent="forecache-edge"), "forecache's own fills"),
        (record(http_user_agent="forecache-edge"), "forecache's own fills"),
        (json.dumps({"file": "/var/log/nginx/forecache-peers.log", "message": record()}), "passed between caches"),
        ('{"url": "/a", "response_status": 200, "fastly_is_edge": false}', "passed between caches"),
    ],
)
def test_what_is_not_demand_is_counted_and_is_no_error(text, reason):
    log = read(text)
    assert (log.objects, log.skipped, log.bad) == ([], {reason: 1}, {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (line()[:55], "cut short"),
        (line()[:-4], "cut short"),
        (record()[:-9], "cut short"),
        (line().replace("Jan", "Foo"), "time:"),
        (record(sent=-1), "bytes:"),
        (record(status="OK"), "status:"),
        (record(method=None), "method:"),
        ('{"request_uri": "/a"}', "status: is missing"),
        (line("a"), "url:"),
        (line("/" + "a" * 2048), "2048 bytes"),
        (line(agent="a" * 200_000), "64 KiB"),
        ('{"log":' * 5000 + "1" + "}" * 5000, "JSON"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_named_and_the_others_are_kept(text, cause):
    log = read(line("/before") + "\n" + text.strip() + "\n" + line("/after"))
    assert (log.objects, list(log.bad)) == (["/before", "/after"], [3])
    assert cause in log.bad[3]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_log_cut_anywhere_invents_no_object(name):
    data = SAMPLES[name].read_bytes()
    for end in range(0, min(len(data), 700), 3):
        log = read(data[:end])
        assert set(log.objects) <= {FILM, POSTER}
        assert len(log.bad) <= 1


@pytest.mark.parametrize(
    ("rule", "name"),
    [
        ({"query": True}, "/a?v=2"),
        ({"host": True}, "cdn.example/a"),
        ({"host": True, "query": True}, "cdn.example/a?v=2"),
    ],
)
def test_the_deployment_may_ask_for_the_host_and_the_query(rule, name):
    log = "cdn.example:443 " + line("/a?v=2") + line("https://CDN.example/a?v=2") + record("/a?v=2", host="cdn.example")
    log += '{"url": "/a?v=2", "code": 200, "host": "cdn.example"}'
    assert read(log, log_ids=rule).objects == [name] * 4


def test_a_client_is_never_taken_for_the_host():
    lines = [line(client="pc7.isp.example"), "203.0.113.9 " + line(), "2001:db8::7 " + line()]
    lines.append('{"host": "203.0.113.7", "method": "GET", "path": "/a", "code": "200"}')
    log = read("".join(lines), log_ids={"host": True})
    assert (log.objects, len(log.bad)) == ([], 4)


def test_bytes_sent_only_raise_a_size_and_a_stated_one_replaces_it():
    assert read(line(sent=10) + line(sent=900) + line(sent=20) + line(status=304, sent=999)).sizes == {"/a": 900}
    assert read(line(status=206, sent=10)).sizes == {"/a": 10}
    assert read(record(sent=900) + record(sent=5, sent_http_content_length="700")).sizes == {"/a": 700}
    ranged = record(status=206, sent_http_content_length="100", sent_http_content_range="bytes 0-99/8000")
    assert read(ranged).sizes == {"/a": 8000}
    assert read(record(request_completion="")).sizes == {"/a": 0}


def test_a_viewing_is_one_client_and_one_object_until_a_long_pause():
    ranges = [line(status=206, minute=minute) for minute in (0, 0, 9, 18, 40)]
    ranges += [line("/b", 206, minute=41), line(status=206, client="203.0.113.8", minute=42)]
    assert read("".join(ranges)).times == [0, 40 * 60, 41 * 60, 42 * 60]


def test_without_clients_a_range_from_the_start_begins_a_viewing():
    starts = enumerate([0, 100, 200, 0, 100])
    log = [
        record(status=206, msec=NEW_YEAR + n, sent_http_content_range=f"bytes {at}-{at + 99}/900") for n, at in starts
    ]
    assert read("".join(log)).times == [0, 3]


def test_cloudfront_lines_may_be_out_of_order_and_parted_from_their_header():
    def row(time):
        cells = f"2027-01-01 {time} AMS1 900 203.0.113.7 GET d1.example /a 200 - curl - - RefreshHit".split()
        return "\t".join(cells + ["-"] * 19) + "\n"

    log = read(row("00:00:09") + row("00:00:02"))
    assert (log.times, log.hits, log.sizes) == ([9, 2], [1, 1], {"/a": 900})
