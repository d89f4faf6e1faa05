"""A viewer gets nothing from an attached server that they would not get without the agent."""

import gzip
import time
from email.utils import formatdate

import pytest

from edge import ordinary
from edge.ahead.steered import running
from edge.ordinary import PAGE, SECRET, OrdinaryNginx, OrdinaryVarnish
from edge.rig import exchange
from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.filling.served import ServedLately
from forecache_client.traffic.freshness import lifetime_of
from servers import eventually

CREDENTIALS = ("--fill-query", f"token={SECRET}")
KEEPS_ERRORS = "proxy_cache_valid 404 1h; proxy_ignore_headers Cache-Control;"
LIVE = b"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n../elsewhere/seg_1.ts\n"


class AbsentUnless(dict):
    def __init__(self, *present):
        self.present = set(present)

    def get(self, name, default):
        return default if name.removeprefix("a.example") in self.present else 404


@pytest.fixture(scope="module", params=[OrdinaryNginx, OrdinaryVarnish])
def rig(request):
    with running(request.param, flags=CREDENTIALS) as rig:
        yield rig


def without_token(rig, path, **headers):
    return exchange(rig.edge.port, path, {"Host": rig.host} | headers)[0]


def asked_with_credentials(rig):
    return {name.removeprefix(rig.host) for name, query, _ in rig.origin.asked if SECRET in query}


def test_neither_a_follower_nor_a_hint_nor_a_prediction_opens_a_private_file(rig):
    private = ["/paid/seg_2.ts", "/paid/hinted.ts", "/paid/predicted.ts"]
    rig.origin.private |= {rig.host + path for path in private}
    rig.follow(planned=private[2:])
    rig.get("/paid/seg_1.ts", **{"CMCD-Request": 'nor="hinted.ts"'})
    eventually(lambda: all(map(rig.asked, private)))
    assert "403" in rig.settle()[private[2]]
    assert [rig.get(path).status for path in private] == [403] * 3
    assert not asked_with_credentials(rig) & set(private)


def test_the_credentials_fetch_a_pin_but_leave_no_reply_that_repeats_them(rig):
    rig.origin.private.add(rig.host + "/pin/film.mp4")
    rig.origin.texts[rig.host + "/pin/list.json"] = b'{"next": "/a?QUERY"}'
    rig.follow(pinned=["/pin/film.mp4", "/pin/list.json"])
    assert "repeats the credentials" in eventually(lambda: rig.settle().get("/pin/list.json"))
    eventually(lambda: rig.steering.describe()["objects"] == 1)
    assert rig.get("/pin/film.mp4").cache == "HIT"
    eventually(lambda: SECRET.encode() not in rig.get("/pin/list.json").body)


@pytest.mark.parametrize("has_expired", [False, True])
def test_the_credentials_bring_back_what_a_viewer_was_served_until_it_expires(has_expired):
    """The viewer has a secret header, which the agent cannot repeat."""
    with running(OrdinaryNginx, flags=CREDENTIALS) as rig:
        rig.origin.headers["a.example/film.mp4"] = {"Cache-Control": f"max-age={3 if has_expired else 3600}"}
        assert without_token(rig, "/film.mp4", **{"X-Secret": SECRET}).status == 200
        eventually(lambda: rig.steering.has("a.example/film.mp4"))
        rig.follow(planned=["/film.mp4"])
        eventually(lambda: len(rig.edge.asked_by_agent()) >= 1)
        if has_expired:
            eventually(lambda: rig.steering.describe()["objects"] == 0, awaited="the agent to let the expired copy go")
            # It is planned anew, after the server has evicted it.
            rig.follow()
            with (requester := rig.steering._crew.requester).lock:
                requester.scheduler.forget("a.example/film.mp4")
            rig.follow(planned=["/film.mp4"])
            assert "403" in eventually(rig.settle)["/film.mp4"]
        else:
            for file in (rig.edge.root / "cache").rglob("?" * 32):
                file.unlink()
            eventually(lambda: rig.origin.fetches["a.example/film.mp4"] == 2)
        assert eventually(lambda: without_token(rig, "/film.mp4").status == (403 if has_expired else 200))


def test_an_edge_that_checks_access_itself_is_read_ahead_with_the_credentials():
    checks = f'if ($http_x_secret != "{SECRET}") {{ return 403; }}'
    with running(OrdinaryNginx, more=checks) as rig:
        without_token(rig, "/members/seg_1.ts", **{"X-Secret": SECRET})
        rig.wait("fetches", 1)
        assert without_token(rig, "/members/seg_2.ts").status == 403
        assert without_token(rig, "/members/seg_2.ts", **{"X-Secret": SECRET}).cache == "HIT"


def test_arithmetic_stays_out_of_a_live_streams_folders(rig):
    rig.follow()
    rig.origin.texts[rig.host + "/stream/index.m3u8"] = LIVE
    rig.origin.texts[rig.host + "/ended/index.m3u8"] = b"#EXTM3U\n#EXTINF:2,\nintro.ts\n#EXT-X-ENDLIST\n"
    for path in ("/stream/index.m3u8", "/elsewhere/seg_1.ts", "/stream/seg_1.ts", "/ended/index.m3u8"):
        rig.get(path)
    rig.get("/ended/seg_1.ts")
    eventually(lambda: rig.asked("/ended/seg_2.ts"))
    assert not rig.asked("/elsewhere/seg_2.ts") + rig.asked("/stream/seg_2.ts")


def test_a_follower_that_is_still_being_written_is_taken_back(rig):
    name = rig.host + "/unlisted/seg_2.ts"
    rig.follow()
    rig.origin.sizes[name], rig.origin.headers[name] = 100, {"Last-Modified": formatdate(time.time() + 2, usegmt=True)}
    rig.get("/unlisted/seg_1.ts")
    eventually(lambda: rig.asked("/unlisted/seg_2.ts"))
    del rig.origin.sizes[name]
    eventually(lambda: len(rig.get("/unlisted/seg_2.ts").body) == rig.origin.size)


@pytest.mark.parametrize(
    ("more", "reason"),
    [(KEEPS_ERRORS, "404"), (KEEPS_ERRORS + "proxy_intercept_errors on; error_page 404 /health;", "cannot remove")],
)
def test_a_prediction_before_the_upload_leaves_no_error(more, reason):
    with running(OrdinaryNginx, more=more) as rig:
        rig.origin.statuses = AbsentUnless("/other.mp4")
        rig.get("/other.mp4")
        eventually(lambda: rig.steering.has("a.example/other.mp4"))
        rig.follow(planned=["/premiere.mp4"])
        assert reason in rig.settle()["/premiere.mp4"]
        rig.origin.statuses.present.add("/premiere.mp4")
        eventually(lambda: rig.get("/premiere.mp4").status == 200)


def test_behind_a_shield_that_keeps_errors_a_prediction_is_not_asked_for(monkeypatch):
    with running(OrdinaryNginx, more=KEEPS_ERRORS + "add_header X-Cache $upstream_cache_status always;") as shield:
        shield.follow("shadow")
        shield.origin.statuses = AbsentUnless()
        monkeypatch.setattr(ordinary, "NGINX", ordinary.NGINX.replace("{origin}", str(shield.edge.port)))
        with running(OrdinaryNginx) as rig:
            rig.follow(planned=["/premiere.mp4"])
            assert "shield" in rig.settle()["/premiere.mp4"]
        assert not shield.asked("/premiere.mp4")


def test_nginx_is_sent_no_head_which_it_might_store():
    with running(OrdinaryNginx, more="proxy_cache_convert_head off;") as rig:
        rig.origin.headers["a.example/x"] = {"Cache-Control": "max-age=1"}
        rig.follow(pinned=["/x"])
        eventually(lambda: len(rig.origin.asked) >= 2)
        assert rig.get("/x").body == rig.origin.body("a.example/x")
        assert {line["request_method"] for line in rig.edge.asked_by_agent()} == {"GET"}


def test_without_origin_in_the_log_it_stays_out_where_replies_depend_on_it(monkeypatch, tmp_path, caplog):
    shipped = (ordinary.ROOT / "deploy/nginx/attach.conf").read_text()
    (tmp_path / "attach.conf").write_text(shipped.replace('"http_origin":"$http_origin",', ""))
    monkeypatch.setattr(ordinary, "NGINX", ordinary.NGINX.replace("{attach}", str(tmp_path / "attach.conf")))
    with running(OrdinaryNginx, without="--fill-header") as rig:
        rig.get("/cors/seg_1.ts")
        eventually(lambda: "a read-ahead failed" in caplog.text)
        assert not rig.asked("/cors/seg_2.ts")
        assert [record for record in caplog.records if "Origin" in getattr(record, "would_gain_from", "")]


def test_a_predicted_object_is_asked_for_in_the_variant_that_viewers_use_but_with_no_token():
    with running(OrdinaryNginx, without="--fill-header") as rig:
        rig.origin.statuses["a.example/next.js"] = 200
        rig.get("/first.js", **{"Accept-Encoding": "br"})
        eventually(lambda: rig.steering.has("a.example/first.js"))
        rig.follow(planned=["/next.js"])
        assert rig.settle() == {}
        _, query, headers = next(each for each in rig.origin.asked if each[0] == "a.example/next.js")
        assert (query, headers["Origin"], headers["Accept-Encoding"]) == ("", PAGE, "br")


@pytest.mark.parametrize("encoding", ["", "gzip"])
@pytest.mark.parametrize("echoed", [b"s3cr%2Bet", b"s3cr+et", b"bearer-token", b"crumbs", b"nothing"])
def test_an_echo_is_found_wherever_the_body_is_cut(encoding, echoed):
    headers = [("Authorization", "Bearer bearer-token"), ("Cookie", "a=1; b=crumbs"), ("Origin", "nothing")]
    body = (gzip.compress if encoding else bytes)(b"x" * 50 + echoed + b"y" * 50)
    for step in (1, 7, 1000):
        echo = Credentials(headers, ["token=s3cr%2Bet"]).echo_in(b"HTTP/1.1 200 OK", encoding)
        for start in range(0, len(body), step):
            echo.feed(body[start : start + step])
        assert echo.is_found == (echoed != b"nothing")


def test_an_object_without_a_lifetime_counts_as_served_only_as_long_as_hits_have_shown():
    served = ServedLately()
    served.note("/a.ts", 100)
    assert not served.has("/a.ts", 101)
    served.note("/b.ts", 50)
    served.note("/b.ts", 80, was_hit=True)
    assert [served.has("/a.ts", now) for now in (129, 131)] == [True, False]
    served.note_lifetime("/a.ts", lifetime_of({"cache-control": "max-age=5, s-maxage=60"}.get))
    assert [served.has("/a.ts", now) for now in (159, 161)] == [True, False]
    served.forget(lambda name: name == "/a.ts")
    assert not served.has("/a.ts", 101)
