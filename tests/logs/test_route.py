import gzip
import hashlib
import json
import re
import time

import pytest

from forecache import limits
from forecache.control import events
from forecache.control.intake.receipts import Checked
from forecache.ingest.packing import zstd
from forecache.runtime.log_intake import LogIntake
from forecache.runtime.storage.journal import Command, Journal
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from logs.reading import FILM, POSTER, SAMPLES, line, record
from servers import Service

ONE_CACHE = {"caches": {"ams": {"capacity": "1MB"}}, "slot": {"manual": True}}
TWO_CACHES = ONE_CACHE | {"caches": {"ams": {"capacity": "1MB"}, "fra": {"capacity": "1MB"}}}


def counts(receipt):
    return receipt["accepted"], receipt["skipped"], receipt["rejected"]


def size(deployment, name):
    return deployment.get("explain", object=name)["size"]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_form_is_taken(deployment, name):
    deployment.put(ONE_CACHE)
    skipped = 2 if name == "bunny.log" else 4
    assert counts(deployment.send("logs", content=gzip.compress(SAMPLES[name].read_bytes()))) == (5, skipped, 0)
    assert (size(deployment, FILM), size(deployment, POSTER)) == (5000, 300)


def test_the_edges_own_hits_are_observed(deployment):
    deployment.put(ONE_CACHE)
    deployment.send("logs", content=SAMPLES["combined.log"].read_bytes() + line().encode())
    deployment.send("slots")
    stats = deployment.get("stats")
    assert (stats["requests"], stats["observed_hit_ratio"]) == (6, 0.6)


def test_only_a_line_with_an_old_time_is_late(deployment):
    deployment.put(ONE_CACHE | {"slot": {"seconds": 3600}})
    deployment.send("slots")
    deployment.send("logs", content=record(msec=time.time() - 86_400) + record(msec=time.time()) + record(msec="-"))
    deployment.send("slots")
    stats = deployment.get("stats")
    assert (stats["requests"], stats["late_requests"]) == (3, 1)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("", (0, 0, 0)),
        ("[]", (0, 0, 0)),
        ("#Version: 1.0\n#Fields: cs-uri-stem sc-status\n", (0, 0, 0)),
        (gzip.compress(b'{"content":"tests"}', mtime=0), (0, 1, 0)),
        (line(status=404) * 3, (0, 3, 0)),
        (line(status=404) + "junk\n", (0, 1, 1)),
    ],
)
def test_a_batch_without_requests_is_not_thrown_away(deployment, body, expected):
    deployment.put(TWO_CACHES)
    assert counts(deployment.send("logs", content=body)) == expected


def test_bad_lines_are_listed_and_only_all_bad_is_refused(deployment):
    deployment.put(ONE_CACHE)
    receipt = deployment.send("logs", content=line() + "junk\n" * 30)
    assert counts(receipt) == (1, 0, 30)
    assert [error["row"] for error in receipt["errors"]] == list(range(2, 22))
    assert deployment.post("logs", content="junk\n").status_code == 422


@pytest.mark.parametrize(("encoding", "compress"), [("gzip", gzip.compress), ("zstd", zstd.compress)])
def test_limits_and_damage_are_refused_whole(deployment, encoding, compress):
    deployment.put(ONE_CACHE)
    packed = compress(line().encode())
    for body, status in [
        (packed + packed[:-9], 400),
        (compress(packed), 400),
        (packed * (limits.GZIP_MEMBERS + 2), 413),
        (packed + compress(b" " * limits.BODY_BYTES), 413),
        (line() + "\n" * limits.ROWS, 413),
    ]:
        assert deployment.post("logs", content=body).status_code == status
    assert deployment.get("stats")["requests"] == 0
    assert counts(deployment.send("logs", content=packed * 3, headers={"Content-Encoding": encoding})) == (3, 0, 0)


def test_an_array_of_10_mb_is_taken(deployment):
    deployment.put(ONE_CACHE)
    body = json.dumps([{"message": line(f"/{n % 50}", agent="a" * 900)} for n in range(10_500)])
    assert len(body) > 10e6
    assert counts(deployment.send("logs", content=body)) == (10_500, 0, 0)


def test_the_location_comes_from_the_query_the_cache_or_the_line(deployment):
    deployment.put(TWO_CACHES)
    deployment.send("logs", content=line(), params={"location": "fra"})
    deployment.send("logs", content=line() * 2, params={"cache": "fra"})
    deployment.send("logs", content=record(location="fra"))
    for name in ("cloudflare.jsonl", "cloudfront.log"):
        deployment.send("logs", content=SAMPLES[name].read_bytes())
    for query, cause in [({}, "?location="), ({"location": "x"}, "location: 'x'"), ({"cache": "x"}, "cache: 'x'")]:
        reply = deployment.post("logs", content=line(), params=query)
        assert reply.status_code == 422
        assert cause in reply.json()["detail"]
    deployment.send("slots")
    places = deployment.get("stats")["locations"]
    assert (places["ams"]["requests"], places["fra"]["requests"]) == (10, 4)


def test_a_viewing_spans_bodies(deployment):
    deployment.put(ONE_CACHE)
    receipts = [deployment.send("logs", content=line(status=206, minute=minute) * 2) for minute in (0, 1)]
    assert list(map(counts, receipts)) == [(1, 1, 0), (0, 2, 0)]


def test_a_declared_size_beats_a_logged_one(deployment):
    deployment.put(ONE_CACHE)
    deployment.send("objects", {"objects": [{"object": "/a", "size": 70}]})
    deployment.send("logs", content=line(sent=900) + record(sent_http_content_length=800))
    assert size(deployment, "/a") == 70


def test_a_broken_off_reply_in_the_same_commit_does_not_shrink_a_size(tmp_path):
    store = open_store(f"sqlite:///{tmp_path}/state.db")
    journal = Journal(store, Lease("site", "here"))
    intake = LogIntake(journal)
    store.acquire(journal.lease, 60, create=True)
    journal.load()
    journal.commit([Command(lambda _: Checked(events.Configure(ONE_CACHE)), configures=True)])
    first, second = (intake.check(line(sent=sent).encode(), None, None, None) for sent in (900, 20))
    store.close()
    assert [*first.event.size, *second.event.size] == [900, 900]


def test_a_restart_keeps_the_state_the_sizes_and_the_receipts(tmp_path, store_url):
    body, key = SAMPLES["combined.log"].read_bytes(), {"Idempotency-Key": "batch-1"}
    with Service(tmp_path, store_url) as service:
        site = service.deployment("site")
        site.put(ONE_CACHE | {"slot": {"requests": 2}})
        receipt = site.send("logs", content=body, headers=key)
        before = site.get("stats", exact=True), site.get("plan")
        service.kill()
        service.start()
        assert site.send("logs", content=body, headers=key) == receipt
        assert site.post("logs", content=line(), headers=key).status_code == 409
        assert (site.get("stats", exact=True), site.get("plan")) == before
        site.send("logs", content=line(FILM, sent=10))
        assert size(site, FILM) == 5000


def test_no_client_address_is_stored_shown_or_logged(tmp_path):
    address = re.compile(rb"203\.0\.113|2001:db8")
    damaged = [line()[:40], line("203.0.113.7"), record(status="203.0.113.7"), record(msec="203.0.113.7")]
    damaged += [record(sent="2001:db8::7"), '{"203.0.113.7": 1}']
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db") as service:
        site = service.deployment("site")
        site.put(ONE_CACHE)
        for number, body in enumerate([*damaged, *(path.read_text() for path in SAMPLES.values())]):
            for sent in (body, line("/kept?ip=203.0.113.7") + body):
                reply = site.post("logs", content=sent, headers={"Idempotency-Key": f"{number}-{len(sent)}"})
                assert not address.search(reply.content)
    # It was killed before any snapshot, so nothing is compressed: the ids show that a search would find an address.
    written = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"/kept" in written
    assert b"is cut short" in written
    assert not address.search(written)


def test_fastly_gets_its_challenge_without_a_token(tmp_path, service):
    path = "/.well-known/fastly/logging/challenge"
    assert "--fastly-services" in service.http.get(path).json()["detail"]
    settings = {"FORECACHE_ADMIN_TOKEN": "a-long-enough-secret", "FORECACHE_FASTLY_SERVICES": "one,two"}
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", environment=settings) as named:
        reply = named.http.get(path)
    assert reply.text.splitlines() == [hashlib.sha256(name).hexdigest() for name in (b"one", b"two")]
