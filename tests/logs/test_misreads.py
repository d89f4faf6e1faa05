"""Lines that could be read, but wrongly: viewers taken for one, sizes too small, and cache statuses lost."""

import json

import pytest

from logs.reading import line, read, record


def ranged(**more):
    return line(status=206, **more).strip()


# Each gives the line of a viewer's request through one of several proxies.
VIEWERS = {
    "a forwarded list": lambda who, via: ranged(client=f"{who}, {via}, 10.0.0.1"),
    "a list with no spaces": lambda who, via: ranged(client=f"{who},{via}"),
    "before the proxy": lambda who, via: ranged(client=f"{who} 10.0.0.1"),
    "after the proxy": lambda who, via: ranged(client=f"10.0.0.1 ({who})"),
    "after the user agent": lambda who, via: ranged(client=via) + f' "{who}, 10.0.0.1"',
    "among other fields": lambda who, via: ranged(client="10.0.0.1") + f' 0.1 {via}:80 xff="{who}, {via}"',
    "beside the server": lambda who, via: ranged(client=who) + ' "-" "10.0.0.1"',
    "with a port": lambda who, via: record(status=206, client=f"[{who}]:{via[-1]}"),
    "lancache": lambda who, via: f"[steam] {who} / - {ranged(client='').strip()}" + ' "HIT" "cdn.example" "-"',
    "forwarded in JSON": lambda who, via: record(status=206, remote_addr=via, http_x_forwarded_for=who),
    "another key": lambda who, via: record(status=206, real_ip=who),
    "a nested key": lambda who, via: record(status=206, source={"ip": who}),
    "beside a host": lambda who, via: json.dumps({"path": "/a", "code": 206, "real_ip": who, "host": "cdn.example"}),
}


@pytest.mark.parametrize("name", VIEWERS)
def test_each_viewer_of_ranges_counts_once(name):
    viewers = ("203.0.113.7", "203.0.113.8", "2001:db8::7")
    log = read("\n".join(VIEWERS[name](who, via).strip() for via in ("10.0.0.2", "10.0.0.3") for who in viewers))
    assert (len(log.objects), log.skipped, log.bad) == (3, {"further ranges of a viewing": 3}, {})


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (line(sent=50) + line(status=206, sent=700), 700),
        (line(sent=5000) + line(status=206, sent=700), 5000),
        (record(status=206, sent=100, http_range="bytes=4000-9999"), 4100),
        (record(status=206, sent=5, sent_http_content_range="bytes 4000-4999/*"), 5000),
        (record(status=206, sent=5, sent_http_content_length="800"), 800),
        (record(status=206, sent=5, object_size=9000), 9000),
    ],
)
def test_a_range_is_a_floor_under_the_size(text, size):
    assert read(text).sizes == {"/a": size}


def test_ranges_go_on_from_a_reply_that_was_broken_off_but_not_from_a_whole_one():
    firsts = line(sent=50) + line(sent=50, client="203.0.113.8") + line("/b", sent=900)
    ranges = [ranged(sent=700), ranged(sent=700, client="203.0.113.8", minute=30), ranged(url="/b", minute=1)]
    log = read(firsts + "\n".join(ranges))
    assert (log.objects[3:], log.times[3:]) == (["/a", "/b"], [1800, 60])


HITS = ["hit", "cache hit", "conditional cache hit: entity refreshed", "TCP_MEM_HIT:HIER_NONE", "HIT from edge"]
HITS += ["TCP_REFRESH_UNMODIFIED", "TCP_IMS_HIT/304", "REMOTE_HIT", "MISS, HIT", "HIT-STALE-CLUSTER", "RefreshHit"]
MISSES = ["hitmiss", "hitpass", "hit-for-pass", "pass", "cache miss: attempting entity save", "TCP_MISS_ABORTED"]
MISSES += ["conditional cache miss: cache unwilling to store response", "TCP_REFRESH_MODIFIED:HIER_DIRECT"]
MISSES += ["TCP_CLIENT_REFRESH_MISS", "PARTIAL_HIT", "CONFIG_NOCACHE", "HIT, MISS"]


@pytest.mark.parametrize(
    ("status", "hit"), [(word, 1) for word in HITS] + [(word, -1) for word in MISSES] + [("synth", 0), ("white", 0)]
)
def test_a_cache_status_is_read_wherever_it_stands(status, hit):
    lines = [line().strip() + tail.format(status) for tail in (" {}", ' "-" "{}" 0.1', " cache={} rt=0.1")]
    lines += [line().replace("- -", f"- {status}"), record(cacheStatus=status)]
    assert read("\n".join(lines)).hits == [hit] * 5


@pytest.mark.parametrize("key", ["meth", "verb", "httpMethod", "m"])
def test_a_post_is_no_request_under_any_key(key):
    log = read(record(**{key: "POST"}) + record(**{key: "GET"}))
    assert (log.objects, log.skipped) == (["/a"], {"not GET": 1})


@pytest.mark.parametrize("bare", ["-", "", " - ", "0.1, 0.2", "- : 0.2", "000"])
def test_a_bare_value_does_not_lose_a_line_of_json(bare):
    log = read(f'{{"a":{bare},"request_uri":"/a:-,","status":200,"b":{{"c":{bare}}},"size":9,"d":{bare}}}')
    assert (log.sizes, log.bad) == ({"/a:-,": 9}, {})


def test_only_viewers_are_demand():
    records = [{"ClientRequestURI": "/a", "ClientRequestSource": source} for source in ("eyeball", "edgeWorkerFetch")]
    records.append({"properties": {"requestUri": "/b", "httpStatusCode": "200", "isReceivedFromClient": False}})
    listing = SAMPLE_OF_S3.replace("REST.GET.OBJECT", "REST.GET.BUCKET")
    log = read("\n".join([*map(json.dumps, records), listing]))
    assert (log.objects, sum(log.skipped.values()), log.bad) == (["/a"], 3, {})


SAMPLE_OF_S3 = (
    '0a films [01/Jan/2027:00:00:00 +0000] 203.0.113.7 - ID REST.GET.OBJECT - "GET / HTTP/1.1" 200 - 9 - 7 6 "-" "-" -'
)
QUERIES = line("/a") + line("/a?v=1") + line("/a?v=2") + line("/a?v=1") + line("/b?v=1")
HOSTS = "".join(f"{host} {line()}" for host in ("a.example:80", "A.example:443", "b.example"))
RANGES = "".join(
    record(status=206, sent=10**6, remote_addr=n, sent_http_content_range="bytes 0-999999/2000000000") for n in "abc"
)


@pytest.mark.parametrize(
    ("text", "ids", "note"),
    [
        (QUERIES, {}, "2 URLs differ from another by the query"),
        (HOSTS, {}, "1 URL differs from another by the host"),
        (RANGES, {}, "Ranges sent 3.00 MB, but count as 6.00 GB"),
        (line(status=206), {}, "The size of 1 object is known only from ranges"),
        (record() + record(status=206), {}, "1 line has a range but no client"),
        (line(sent="400 9000"), {}, "1 line has two numbers after the status"),
        (QUERIES, {"query": True}, None),
        (HOSTS, {"host": True}, None),
        (RANGES, {"slice": "1MB"}, None),
        (line(status=206, sent=90) + line(sent=91), {}, None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_may_change_the_result_is_noted(text, ids, note):
    assert [each[: len(note or "")] for each in read(text, log_ids=ids).notes] == ([note] if note else [])


def test_envoys_flags_are_never_taken_for_a_size():
    start = '[2027-01-01T00:00:00.000Z] "GET /a HTTP/1.1" 200 -'
    log = read(f'{start} "-" "-" 0 900 4 3 "-" "curl/8" "id" "cdn.example" "10.0.0.1:80"\n{start} 900 custom')
    assert (log.objects, log.sizes, list(log.bad)) == (["/a"], {"/a": 900}, [2])
