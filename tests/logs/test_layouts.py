"""Formats that the operator gives, and the wrappers that shippers put around lines."""

import json
import re

import pytest

from forecache.errors import InputError
from forecache.traffic.logs.formats.registry import NAMED, chosen_format
from logs.reading import NEW_YEAR, SAMPLES, line, read

TIME = "01/Jan/2027:01:00:05 +0100"
PLAIN = '$remote_addr [$time_local] "$request" $request_time $status $body_bytes_sent $upstream_cache_status'
PLAIN_LINE = f'203.0.113.7 [{TIME}] "GET /a?v=1 HTTP/1.1" 0.004 200 900 HIT'
COMBINED = SAMPLES["combined.log"].read_text().splitlines()


@pytest.mark.parametrize(
    ("layout", "text"),
    [
        (PLAIN, PLAIN_LINE),
        (PLAIN, PLAIN_LINE + " added later"),
        (PLAIN, "Jan  1 00:00:09 edge nginx[7]: " + PLAIN_LINE),
        (PLAIN, json.dumps({"log": PLAIN_LINE + "\n", "stream": "stdout"})),
        (f"log_format timed escape=default '{PLAIN[:27]}'\n    '{PLAIN[27:]}';", PLAIN_LINE),
        (f"'{PLAIN[:27]}'\n    '{PLAIN[27:]}'", PLAIN_LINE),
        (
            "$time_iso8601 $remote_addr:$remote_port $scheme://$host$uri$is_args$args $status ${bytes_sent}b "
            "$upstream_status $sent_http_x_cache",
            "2027-01-01T00:00:05+00:00 2001:db8::7:4000 https://cdn.example/a?v=1 200 900b 502, 200 : 200 MISS, HIT",
        ),
        (
            r"$msec\t$http_user_agent\t$request_uri\t$body_bytes_sent\t$upstream_cache_status",
            f"{NEW_YEAR + 5}.000\tsome agent\t/a?v=1\t900\tSTALE",
        ),
        (
            "$time_local $request $http_user_agent $status $body_bytes_sent $upstream_cache_status",
            f"{TIME} GET /a?v=1 HTTP/1.1 Mozilla/5.0 (X11; 100 200) 200 900 HIT",
        ),
        (
            '{"a":"$time_local","b":"$request_uri","c":$status,"d":$body_bytes_sent,"e":"$upstream_cache_status"}',
            f'{{"a":"{TIME}","b":"/a?v=1","c":200,"d":900,"e":"HIT"}}',
        ),
        (
            r'LogFormat "%v:%p %h %t %D \"%r\" %s %>s %O \"%{User-Agent}i\" %{cache-status}e" mine',
            rf'cdn.example:80 203.0.113.7 [{TIME}] 15 "GET /a?v=1 HTTP/1.1" 404 200 900 "a \"b\"" cache hit',
        ),
        (
            "[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t] %m %U%q %{cache-status}e %!200{Referer}i %>s %B 100%%",
            "[01/Jan/2027 01:00:05.000 +0100] GET /a?v=1 conditional cache hit: entity refreshed - 200 900 100%",
        ),
        ("%{sec}t.%{msec_frac}t|%U%q|%s|%b|%{Varnish:hitmiss}x", f"{NEW_YEAR + 5}.000|/a?v=1|200|900|hit"),
        (
            "#Fields: timestamp sc-status sc-bytes cs-uri-stem x-edge-result-type",
            f"{NEW_YEAR + 5}.000\t200\t900\t/a?v=1\tHit",
        ),
        ("#Fields: reqTimeSec bytes statusCode reqPath queryStr cacheStatus", f"{NEW_YEAR + 5} 900 200 a v=1 1"),
    ],
)
def test_a_line_is_read_by_the_operators_format(layout, text):
    log = read(text, chosen_format(layout), log_ids={"query": True})
    assert (log.objects, log.times, log.hits, log.sizes, log.bad) == (["/a?v=1"], [5], [1], {"/a?v=1": 900}, {})


def test_a_line_that_leaves_the_format_is_told_where():
    log = read(PLAIN_LINE.replace("0.004 200", "0.004 fine") + "\n" + line(), chosen_format(PLAIN))
    assert log.bad == {
        1: "does not match the format at field 5 ($status)",
        2: "does not match the format at field 1 ($remote_addr)",
    }


@pytest.mark.parametrize(
    ("layout", "columns", "cause"),
    [
        ("akamia", None, "nor one of akamai, alb"),
        ("$remote_addr $status", None, "has no URL"),
        ("$request_uri $host$status", None, "where $host ends and $status begins"),
        ("%U %{%Q}t", None, "by %Q"),
        ("log_format a '$request_uri", None, "not closed"),
        ("$request_uri " * 400, None, "4096 characters"),
        ("#Fields: date time", None, "a URL and a status"),
        ("$request_uri $mine", {"hit": "yours"}, "no field 'yours'"),
        (None, {"colour": "c"}, "no column 'colour'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_format_that_cannot_be_used_is_refused(layout, columns, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        chosen_format(layout, columns)


@pytest.mark.parametrize("name", NAMED)
def test_a_name_reads_its_own_sample(name):
    assert any(read(path.read_text(), chosen_format(name)).times == [0, 1, 2, 5, 6] for path in samples_like(name))


def samples_like(name):
    return sorted(SAMPLES.values(), key=lambda path: not path.name.startswith(name[:3]))


def test_a_name_reads_no_other_format():
    assert read(line(), chosen_format("Squid")).bad == {1: "does not match the format"}


def test_columns_name_the_fields_of_json():
    records = [
        {"k": {"id": 7}, "n": 900, "at": NEW_YEAR + 1, "fresh": True, "url": "/other", "size": 1},
        {"k": {"id": "/a%20b?x"}, "n": 30, "at": NEW_YEAR + 2, "fresh": False},
        {"k": {"id": "film 1"}, "at": NEW_YEAR + 3, "fresh": False},
        {"url": "/other", "status": 200},
    ]
    form = chosen_format(None, {"object": "k.id", "size": "n", "time": "at", "hit": "fresh"})
    log = read("\n".join(map(json.dumps, records)), form)
    assert (log.sizes, log.times, log.hits) == ({"7": 900, "/a b": 30, "film 1": 0}, [1, 2, 3], [1, -1, -1])
    assert log.bad == {4: "is JSON, but has no field of the name given for object"}
    assert log.notes == ["1 line has no field n, which --columns names."]


def test_columns_name_the_variables_of_a_layout():
    assert read("/a hit", chosen_format("$request_uri $mine", {"hit": "$mine"})).hits == [1]


def test_w3c_fields_may_change_and_be_quoted():
    log = read(
        '#Date: 2027-01-01 00:00:00\n#Fields: time cs(User-Agent) cs-uri sc-status\n00:00:01 "a b" /100%25 200\n'
        "#Fields: sc-status cs-uri-stem date time\n200 /b 2027-01-01 00:00:02\n200 /c\n"
    )
    assert (log.objects, log.times, list(log.bad)) == (["/100%", "/b"], [1, 2], [6])


def each(wrap):
    return "\n".join(json.dumps(wrap(text)) for text in COMBINED)


def cloudwatch(lines, kind="DATA_MESSAGE"):
    return json.dumps({"messageType": kind, "logEvents": [{"timestamp": 1, "message": text} for text in lines]})


STREAMS = [{"stream": {"job": "edge"}, "values": [["1", text] for text in COMBINED]}]
WRAPPED = {
    "journald": each(lambda text: {"PRIORITY": "6", "MESSAGE": text}),
    "journald's bytes": each(lambda text: {"MESSAGE": list(text.encode())}),
    "logcli": each(lambda text: {"labels": {"job": "edge"}, "line": text}),
    "Loki's push": json.dumps({"streams": STREAMS}),
    "Loki's reply": json.dumps({"status": "success", "data": {"resultType": "streams", "result": STREAMS}}, indent=1),
    "Cloud Logging": each(lambda text: {"textPayload": text, "resource": {"type": "k8s_container"}}),
    "Cloud Logging's JSON": json.dumps([{"jsonPayload": {"message": text}} for text in COMBINED], indent=2),
    "Firehose": cloudwatch(["a check"], "CONTROL_MESSAGE") + cloudwatch(COMBINED[:4]) + cloudwatch(COMBINED[4:]),
    "CloudWatch's command": json.dumps({"events": [{"message": text} for text in COMBINED]}, indent=4),
    "Elasticsearch": each(lambda text: {"_source": {"log": {"offset": 1}, "event": {"original": text}}}),
    "Elasticsearch's reply": json.dumps({"hits": {"hits": [{"_source": {"message": text}} for text in COMBINED]}}),
    "Elasticsearch's bulk": each(lambda text: {"message": text}).replace("\n", '\n{"index":{}}\n'),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_a_wrapper_changes_nothing(name):
    assert read(WRAPPED[name]) == read("\n".join(COMBINED))


@pytest.mark.parametrize(
    "prefix",
    [
        "<134>Jan  1 00:00:0{} edge proxy: ",
        "<134>1 2027-01-01T00:00:0{}Z edge proxy 41 - - ",
        "2027-01-01T00:00:0{}+0000 edge proxy[41]: ",
        "2027-01-01T00:00:0{}.1Z stdout F ",
        '2027-01-01T00:00:0{}Z {{job="edge"}}  ',
        "2027-01-01T00:00:0{}.000Z ",
        "proxy-{}  | ",
    ],
)
@pytest.mark.parametrize("name", ["envoy.log", "squid.log", "alb.log", "combined.log"])
def test_a_prefix_changes_nothing(name, prefix):
    text = SAMPLES[name].read_text()
    assert read("\n".join(prefix.format(n) + each for n, each in enumerate(text.splitlines()))) == read(text)


def test_a_batch_may_be_longer_than_a_line():
    assert len(read(cloudwatch([line()] * 3000)).objects) == 3000
    records = [json.loads(text) for text in SAMPLES["azure.jsonl"].read_text().splitlines()]
    assert read(json.dumps({"records": records})) == read(SAMPLES["azure.jsonl"].read_text())


def test_replay_takes_a_format_and_shows_how_to_give_one(replay, refusal, write):
    log = write("access.log", PLAIN_LINE)
    assert replay(log, "--capacity", "1MB", "--policy", "lru", "--format", PLAIN)["lru"]["observed_hit_ratio"] == 1
    assert "--format '$remote_addr" in refusal(log, "--capacity", "1MB")
    assert "at field 2 ($status)" in refusal(log, "--capacity", "1MB", "--format", "$uri $status")


def test_the_route_takes_a_format_and_shows_how_to_give_one(deployment):
    deployment.put({"caches": {"edge": {"capacity": "1MB"}}, "slot": {"manual": True}})
    assert deployment.send("logs", content=PLAIN_LINE, params={"format": PLAIN})["accepted"] == 1
    assert (
        deployment.send("logs", content='{"k": "/b", "n": 7}', params={"columns": "object=k,size=n"})["accepted"] == 1
    )
    assert [deployment.get("explain", object=name)["size"] for name in ("/a", "/b")] == [900, 7]
    assert "?format=" in deployment.post("logs", content=PLAIN_LINE).json()["detail"]
    assert deployment.post("logs", content=PLAIN_LINE, params={"format": "$status"}).status_code == 422
