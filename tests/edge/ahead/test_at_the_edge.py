"""Read-ahead on real servers, in both modes."""

import time

import pytest

from edge.ahead.steered import running
from edge.ahead.test_by_manifest import hls
from edge.ordinary import LOG_IDS, SLICE, VCL, OrdinaryNginx, OrdinaryVarnish
from edge.rig import Nginx, Varnish
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.reading.rows import Rows
from servers import eventually

CACHES_ERRORS = {"more": "proxy_cache_valid any 1h; proxy_ignore_headers Cache-Control;"}


@pytest.fixture(scope="module", params=[OrdinaryNginx, OrdinaryVarnish, Nginx, Varnish])
def shared_rig(request):
    with running(request.param, **(CACHES_ERRORS if request.param is OrdinaryNginx else {})) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    shared_rig.follow()
    shared_rig.drain()
    return shared_rig


def counted(rig, counter):
    return rig.ahead.describe()[f"read_ahead_{counter}"]


def read_ahead(rig, path, **headers):
    fetches = counted(rig, "fetches")
    reply = rig.get(path, **headers)
    rig.wait("fetches", fetches + 1)
    return reply


def test_a_viewer_of_a_new_title_misses_once_and_a_read_ahead_starts_no_other(rig):
    before, hits = len(rig.edge.logged()), counted(rig, "hits")
    assert [read_ahead(rig, f"/new/seg_{n:02}.ts").cache for n in range(8, 12)] == ["MISS", "HIT", "HIT", "HIT"]
    rig.drain()
    assert [rig.origin.fetches[f"{rig.host}/new/seg_{n}.ts"] > 0 for n in (12, 13)] == [True, False]
    assert counted(rig, "hits") == hits + 3
    rows, _ = Rows("ams").of(LogFormat().parse(rig.edge.access_log.read_bytes().splitlines()[before:]), rig.config)
    assert [row["object"] for row in rows] == [f"{rig.host}/new/seg_{n:02}.ts" for n in range(8, 12)]
    if rig.is_attached:
        _, query, headers = next(each for each in rig.origin.asked if each[0].endswith("/new/seg_12.ts"))
        assert "X-Secret" not in headers
        assert query == f"token=viewer{rig.edge.viewer.count}"


def test_an_absent_follower_is_learned_and_leaves_no_error(rig):
    name = rig.host + "/live/seg_2.ts"
    rig.origin.statuses[name], rig.origin.headers[name] = 404, {"Cache-Control": "max-age=600"}
    absent = counted(rig, "absent")
    rig.get("/live/seg_1.ts")
    rig.wait("absent", absent + 1)
    for _ in range(3):
        rig.get("/live/seg_1.ts")
    rig.drain()
    assert rig.asked("/live/seg_2.ts") == 1
    assert name in rig.ahead.describe()["absent"]
    del rig.origin.statuses[name]
    eventually(lambda: rig.get("/live/seg_2.ts").status == 200, 10)
    eventually(lambda: name not in rig.ahead.describe()["absent"], 10)
    # A stream that grows is live.
    read_ahead(rig, "/after-live/seg_1.ts")
    assert not rig.asked("/live/seg_3.ts")


def test_only_a_served_get_has_followers(rig):
    for number, status in ((1, 404), (3, 403), (5, 500)):
        rig.origin.statuses[f"{rig.host}/guess/seg_{number}.ts"] = status
        assert rig.get(f"/guess/seg_{number}.ts").status == status
    if rig.is_attached:
        rig.edge.viewer.connection.request("HEAD", "/guess/seg_7.ts?token=viewer", headers={"Host": rig.host})
        rig.edge.viewer.connection.getresponse().read()
    else:
        rig.edge.get("/guess/seg_7.ts", method="HEAD")
    rig.sent += 1
    read_ahead(rig, "/guess/seg_9.ts")
    assert [number for number in range(2, 12, 2) if rig.asked(f"/guess/seg_{number}.ts")] == [10]


def test_modes_bans_windows_and_the_slots_limit_stop_it(rig):
    closed = "{:02}:00-{:02}:30".format(*[(time.gmtime().tm_hour + 12) % 24] * 2)
    stops = [{"mode": "shadow"}, {"mode": "lru"}, {"windows": [closed]}, {"bytes_per_slot": 10}]
    for number, stop in enumerate([*stops, {"banned": ["/stop4/seg_2.ts"]}]):
        rig.follow(**stop)
        rig.get(f"/stop{number}/seg_1.ts")
        rig.drain()
        assert not rig.asked(f"/stop{number}/seg_2.ts"), stop
    read_ahead(rig, "/stop5/seg_1.ts")


def test_a_players_hint_is_followed_once_for_repeats_of_a_request(rig):
    read_ahead(rig, "/hint/low/a.m4v", **{"CMCD-Request": 'bl=100,nor="..%2Fhigh%2Fb.m4v"'})
    for number in range(20):
        rig.get("/hint/low/a.m4v", **{"CMCD-Request": f'nor="other{number}.m4v"'})
    assert rig.get("/hint/high/b.m4v").cache == "HIT"
    rig.drain()
    assert not any(rig.asked(f"/hint/low/other{number}.m4v") for number in range(20))


def test_slices_follow_each_other_up_to_the_files_end():
    with running(OrdinaryNginx, LOG_IDS | {"slice": SLICE}, "--cache-folder", slice=SLICE, **CACHES_ERRORS) as rig:
        name = "a.example/films/one.mp4?v=1"
        rig.origin.sizes[name] = 3 * SLICE
        spans = [(number * SLICE, (number + 1) * SLICE - 1) for number in range(3)]
        replies = [read_ahead(rig, "/films/one.mp4?v=1", span=span) for span in spans[:2]]
        replies.append(rig.edge.get(name, spans[2]))
        rig.drain()
        assert [reply.cache for reply in replies] == ["MISS", "HIT", "HIT"]
        assert b"".join(reply.body for reply in replies) == rig.origin.body(name)
        assert len(rig.origin.asked) == 3


@pytest.mark.parametrize("caches_errors", [True, False])
def test_an_agent_that_cannot_remove_errors_reads_ahead_only_where_none_is_stored(caches_errors, caplog):
    class Missing(dict):
        def get(self, name, default):
            return 404 if "forecache-" in name else default

    with running(OrdinaryNginx, without="--cache-folder", **(CACHES_ERRORS if caches_errors else {})) as rig:
        rig.origin.statuses = Missing()
        rig.get("/new/seg_1.ts")
        eventually(lambda: counted(rig, "fetches") or "a read-ahead failed" in caplog.text, 10)
        assert rig.asked("/new/seg_2.ts") == (0 if caches_errors else 1)


def test_a_varnish_that_ignores_cookies_has_the_error_banned(monkeypatch):
    rules = "sub vcl_recv {{ unset req.http.Cookie; }}"
    rules += "sub vcl_backend_response {{ set beresp.ttl = 1h; return (deliver); }}"
    monkeypatch.setattr("edge.ordinary.VCL", VCL + rules)
    with running(OrdinaryVarnish) as rig:
        rig.origin.statuses["a.example/live/seg_2.ts"] = 404
        rig.get("/live/seg_1.ts")
        rig.wait("absent", 1)
        rig.origin.statuses.clear()
        eventually(lambda: rig.get("/live/seg_2.ts").status == 200, 10)


def test_a_planned_playlist_that_may_not_be_stored_is_read_once_and_not_filled():
    with running(OrdinaryNginx) as rig:
        rig.origin.texts["a.example/t/i.m3u8"] = hls("ab").encode()
        rig.origin.headers["a.example/t/i.m3u8"] = {"Cache-Control": "no-store"}
        rig.get("/t/i.m3u8")
        rig.wait("manifests", 1)
        rig.follow(planned=["/t/i.m3u8"], reactive=1 << 20)
        assert "no-store" in rig.settle()["/t/i.m3u8"]
        assert rig.asked("/t/i.m3u8") == 2


def test_a_playlist_is_followed_with_each_viewers_token_and_no_error_at_the_origin(rig):
    names, asked = [f"{word}.m4s" for word in ("one", "two", "three", "four", "five", "six")], len(rig.origin.asked)
    rig.origin.texts[f"{rig.host}/listed/index.m3u8"] = hls(names).encode()
    statuses = []
    for name in ("index.m3u8", *names):
        statuses.append(rig.get(f"/listed/{name}").cache)
        rig.drain()
    assert statuses[-2:] == ["HIT", "HIT"]
    assert len(rig.origin.asked) - asked == 7
