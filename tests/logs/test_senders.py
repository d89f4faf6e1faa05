"""Lines as their senders mean them: cache statuses, traffic between a CDN's tiers, and URLs."""

import json

import pytest

from forecache.traffic.logs.formats.registry import chosen_format
from forecache.traffic.logs.parser import Parser
from logs.reading import NEW_YEAR, line, read, record

# From Squid's LogTags.cc, and Traffic Server's Log.cc and manual.
CODES = {
    "HIT": "HIT MEM_HIT DISK_HIT IMS_HIT INM_HIT NEGATIVE_HIT OFFLINE_HIT CF_HIT HIT_ABORTED HIT_REDIRECT",
    "STALE": "REFRESH_FAIL_OLD REF_FAIL_HIT REFRESH_FAIL_HIT STALE_HIT CF_REFRESH_FAIL_OLD",
    "REVALIDATED": "REFRESH_UNMODIFIED REFRESH_HIT REFRESH_IGNORED CF_REFRESH_UNMODIFIED_ABORTED EXPIRED_HIT",
    "MISS": "MISS IMS_MISS SWAPFAIL SWAPFAIL_MISS WEBFETCH_MISS CF_MISS MISS_TIMEDOUT_ABORTED MISS_X_REDIRECT",
    "EXPIRED": "REFRESH_MODIFIED REFRESH_MISS EXPIRED_MISS REFRESH REFRESH_ABORTED REFRESH_FAIL_ERR CF_REFRESH",
    "BYPASS": "CLIENT_REFRESH CLIENT_REFRESH_MISS TUNNEL",
    "": "DENIED DENIED_REPLY REDIRECT",
}
STATUSES = {
    "HIT": ["Edge; hit", "Edge;hit;ttl=30", "Shield; fwd=uri-miss, Edge; hit", "OriginShieldHit", "HIT-CLUSTER"],
    "STALE": ["Edge; hit; ttl=-412", "Edge; fwd=stale; fwd-status=503", "HIT-STALE-CLUSTER"],
    "REVALIDATED": ["Edge; fwd=stale; fwd-status=304", 'Edge; key="/a,b; hit"; fwd=stale; fwd-status=304; stored'],
    "MISS": ["Shield; hit, Edge; fwd=uri-miss; stored", "Edge; fwd=miss; fwd-status=304", "Edge; hit=?0; fwd=partial"],
    "EXPIRED": ["Edge; fwd=stale", "Edge; fwd=stale; fwd-status=200", "conditional cache miss: attempting entity save"],
    "HITMISS": ["Edge; fwd=uri-miss; stored=?0", "cache miss: cache unwilling to store response"],
    "BYPASS": ["Edge; fwd=bypass", "Edge; fwd=request"],
}


def status_of(text):
    return Parser().parse(text.strip()).cache_status


def squid(code):
    return f"{NEW_YEAR}.250     12 203.0.113.7 {code}/200 900 GET http://cdn.example/a - DIRECT/198.51.100.7 image/png"


@pytest.mark.parametrize("status", CODES)
def test_squids_and_traffic_servers_codes(status):
    for code in CODES[status].split():
        assert (code, status_of(squid(f"TCP_{code}"))) == (code, status)
        assert (code, status_of(f"{line().strip()} TCP_{code}:HIER_NONE")) == (code, status)
        assert read(squid(f"TCP_{code}")).notes == []


@pytest.mark.parametrize(("status", "text"), [(status, text) for status in STATUSES for text in STATUSES[status]])
def test_a_status_keeps_its_meaning_in_a_named_field_and_behind_a_line(status, text):
    assert status_of(record(sent_http_cache_status=text)) == status
    for quote in (r"\x22", r"\""):
        assert status_of(line().strip() + ' "{}" "a, b"'.format(text.replace('"', quote))) == status


def test_the_last_of_several_headers_is_the_nearest_cache():
    headers = {"Cache-Status": ["Shield; hit", "Edge; fwd=miss"]}
    assert status_of(record(request={"proto": "HTTP/2.0", "method": "GET"}, resp_headers=headers)) == "MISS"


@pytest.mark.parametrize(("server", "status"), [("<CACHE>", "HIT"), ("s1", "MISS"), ("<STATS>", "")])
def test_haproxy_names_its_cache_as_the_server(server, status):
    http = f'::1:4000 [01/Jan/2027:00:00:00.250] web~ pool/{server} 0/0/0/0/0 200 9 - - LR-- 2/2/0/0/0 0/0 "GET /a"'
    clf = f'{line().strip()} 4000 250 "web~" "pool" "{server}" 0 0 0 0 0 LR-- 2 2 0 0 0 0 0 "" ""'
    assert (status_of(http), status_of(clf)) == (status, status)


def test_an_unknown_status_is_noted_and_named_only_if_it_is_a_plain_word():
    words = ["TCP_NOVEL", "TCP_NOVEL", "203.0.113.7", "alices-laptop", "NONE", "Error", "-"]
    log = read("".join(record(cache_status=word) for word in words))
    assert log.hits == [0] * 7
    assert [note.partition(",")[0] for note in log.notes] == [
        "2 lines have the unknown cache status TCP_NOVEL",
        "2 lines have an unknown cache status",
    ]
    assert len(read("".join(record(cache_status="x" * n) for n in range(1, 30))).notes) == 10


def google(**fields):
    return {"httpRequest": {"requestUrl": "https://cdn.example/a", "status": 200, "cacheLookup": True} | fields}


AKAMAI = {"reqTimeSec": NEW_YEAR, "reqPath": "a", "statusCode": "200", "cacheStatus": "0"}
AZURE = {"requestUri_s": "https://cdn.example/a", "httpStatusCode_s": "200"}


@pytest.mark.parametrize(
    ("make", "viewers", "own"),
    [
        (lambda mark: AKAMAI | {"isMidgress": mark}, "0", "1"),
        (lambda mark: AKAMAI | {"is_midgress": mark}, "-", 1),
        (lambda mark: AZURE | {"isReceivedFromClient_b": mark}, True, False),
        (lambda mark: AZURE | {"isReceivedFromClient_b": mark}, "", "False"),
        (lambda mark: google(userAgent=mark), "curl/8", "Cloud-CDN-Google (GFE/2.0)"),
        (
            lambda mark: {"http_request": {"request_url": "/a", "status": 200, "user_agent": mark}},
            "",
            "Cloud-CDN-Google",
        ),
        (lambda mark: {"url": "/a", "status": 200, "fastly_is_edge": mark}, "1", "0"),
    ],
)
def test_traffic_between_a_cdns_tiers_is_no_demand(make, viewers, own):
    log = read(f"{json.dumps(make(viewers))}\n{json.dumps(make(own))}")
    assert (log.objects, log.skipped, log.bad) == (["/a"], {"passed between caches": 1}, {})


def test_midgress_is_skipped_in_a_structured_log():
    form = chosen_format("#Fields: reqTimeSec reqPath statusCode isMidgress")
    assert read(f"{NEW_YEAR} a 200 0\n{NEW_YEAR} b 200 1", form).objects == ["/a"]


def test_behind_cloud_cdn_its_fills_are_the_demand():
    assert read(line(agent="Cloud-CDN-Google") + record(http_user_agent="Cloud-CDN-Google")).objects == ["/a", "/a"]


def test_a_second_field_refines_the_status():
    assert status_of(json.dumps(google(cacheHit=True, cacheValidatedWithOriginServer=True))) == "REVALIDATED"
    assert [status_of(json.dumps(AKAMAI | {"cacheable": flag})) for flag in "01"] == ["HITMISS", "MISS"]


def test_envoy_gateways_default():
    fields = {":authority": "cdn.example", "x-envoy-origin-path": "/a?v=1", "method": "GET", "response_code": 200}
    log = read(json.dumps(fields | {"bytes_sent": 900, "response_flags": "-"}), log_ids={"host": True})
    assert log.sizes == {"cdn.example/a": 900}


@pytest.mark.parametrize(
    ("key", "url", "name"),
    [
        ("a/b.mp4", "/a/b.mp4", "/a/b.mp4"),
        ("a/b.mp4", "/films/a/b.mp4?x=/y", "/a/b.mp4"),
        ("a/b.mp4", "/films/a%2Fb.mp4", "/a/b.mp4"),
        ("films/b%2520c.mp4", "/films/b%20c.mp4?x=/y", "/films/b c.mp4"),
        ("films/b%2520c.mp4", "/films/films/b%20c.mp4", "/films/b c.mp4"),
    ],
)
def test_an_s3_object_has_one_id_in_both_styles_of_url(key, url, name):
    start = "0a films [01/Jan/2027:00:00:00 +0000] 203.0.113.7 - ID REST.GET.OBJECT"
    assert read(f'{start} {key} "GET {url} HTTP/1.1" 200 - 9 9 7 6 "-" "-" -').objects == [name]
