"""In the two-zone setup, a viewer gets nothing that the server would have refused without the agent."""

import itertools
import threading
from email.utils import formatdate

import pytest

from edge.ahead.steered import running
from edge.rig import Nginx, Varnish
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.steering import Follower

OPERATOR = "operators-secret"
CREDENTIALS = ("--fill-query", f"token={OPERATOR}", "--retry-seconds", 3600)
PAID = {"X-Token": "paid"}


def only_with_a_token(url, headers):
    is_allowed = OPERATOR in url or "token=paid" in url or headers["X-Token"] or headers["Authorization"]
    return (200, {}, b"x" * 1000) if is_allowed else (403, {}, b"")


def predict(site, *names):
    predictions = [{"object": name, "weight": 50} for name in names]
    site.deployment.send("predictions", {"predictions": predictions, "ttl_slots": 1000})
    site.wait(lambda: site.deployment.send("slots") and site.plan() | site.report()["failed"].keys() >= set(names))


def test_credentials_fetch_only_what_is_pinned_or_was_served(site, edge, origin):
    origin.guard = only_with_a_token
    site.configure()
    site.agent(edge, *CREDENTIALS)
    site.wait(lambda: (edge.folder / "planned-only").exists())
    assert edge.get("/served", PAID).status == edge.get("/purged", PAID).status == 200
    # Neither of these replies is one that a cache would have given to anyone.
    assert edge.get("/by-query?token=paid").status == edge.get("/by-login", {"Authorization": "me"}).status == 200
    site.wait_for_requests(4)
    site.deployment.send("controls", {"purge": ["/purged"]})
    site.wait_for_purges()
    private = ["/by-query", "/by-login", "/purged", "/guessed", "/pinned", "/served-later"]
    predict(site, "/served", *private)
    site.wait(lambda: site.report()["failed"].keys() == set(private) and edge.marks() == {"/served"})
    assert "credentials" in site.report()["failed"]["/guessed"]
    assert {edge.get(path).status for path in private} == {403}
    assert {path for _, path, _ in origin.asked if OPERATOR in path} == {f"/served?token={OPERATOR}"}

    site.pin("/pinned")
    edge.get("/served-later", PAID)
    site.wait(lambda: site.deployment.send("slots") and edge.marks() == {"/served", "/pinned", "/served-later"})
    assert edge.get("/pinned")[:2] == (200, "HIT")


def test_hits_on_the_agents_copy_do_not_keep_it_open_past_its_lifetime(site, edge, origin):
    origin.guard = lambda *request: (only_with_a_token(*request)[0], {"Cache-Control": "max-age=3"}, b"x")
    site.configure()
    site.agent(edge, *CREDENTIALS, "--audit-seconds", 0.1)
    predict(site, "/a")
    site.wait(lambda: site.deployment.send("slots") and edge.get("/a", PAID) and edge.marks())
    site.wait(lambda: edge.get("/a").status == 403 and "/a" in site.report()["failed"])


def test_a_reply_that_repeats_the_credentials_reaches_no_viewer(site, edge, origin):
    origin.guard = lambda url, _: (200, {"Link": url}, b"-") if "header" in url else (200, {}, url.encode())
    site.configure(reactive=0.5)
    agent = site.agent(edge, *CREDENTIALS)
    site.pin("/body", "/header")
    site.wait(lambda: len(site.report()["failed"]) == 2)
    assert not edge.has("/body")
    assert not edge.has("/header")
    assert edge.get("/body").body == b"/body"
    assert OPERATOR not in agent.log.read_text() + str(site.report())


def test_no_viewer_gets_a_fill_with_credentials_before_it_is_checked(site, edge, origin):
    origin.guard = lambda url, _: (200, {}, url.encode() * 1000)
    origin.held_back["REST", f"/a?token={OPERATOR}"] = threading.Event()
    site.configure(reactive=0.5, capacity=100_000)
    site.agent(edge, *CREDENTIALS)
    site.pin("/a")
    site.wait(lambda: origin.sent[f"/a?token={OPERATOR}"])
    assert edge.get("/a").body == b"/a" * 1000


@pytest.mark.parametrize("dated", [False, True])
def test_a_file_that_is_still_being_written_is_not_filled(site, edge, origin, dated):
    lengths, is_whole = itertools.count(1), threading.Event()
    headers = {"Last-Modified": formatdate(usegmt=True)} if dated else {}
    origin.guard = lambda *_: (200, headers, b"x" * (1000 if is_whole.is_set() else next(lengths)))
    site.configure()
    site.agent(edge, "--retry-seconds", 0.5)
    site.pin("/live/7.ts")
    assert "being written" in site.wait(lambda: site.report()["failed"])["/live/7.ts"]
    assert origin.fetches["/live/7.ts"] == 0
    is_whole.set()
    assert len(edge.get("/live/7.ts").body) == 1000


def test_a_failed_fill_leaves_no_error_and_removes_no_viewers_redirect(site, origin):
    origin.statuses = {"/premiere": 403, "/moved": 301}
    origin.headers = {path: {"Cache-Control": "max-age=600", "Location": "/b"} for path in origin.statuses}
    edge = site.edge(Nginx)
    site.configure(reactive=0.5)
    site.agent(edge, "--retry-seconds", 3600)
    edge.get("/moved")
    site.pin("/premiere", "/moved")
    site.wait(lambda: len(site.report()["failed"]) == 2)
    del origin.statuses["/premiere"]
    assert (edge.get("/premiere").status, edge.get("/moved")[:2]) == (200, (301, "HIT"))


@pytest.mark.parametrize("kind", [Nginx, Varnish])
def test_read_ahead_and_playlists_are_asked_for_as_the_viewer_did(kind):
    player = "https://player.example"
    viewer = ViewerRequest("", b"/vod/seg_1.ts?token=paid", origin=player)
    with running(kind) as rig:
        rig.origin.guard = only_with_a_token
        assert rig.steering.fetch_ahead(Follower("/vod/seg_2.ts", "/vod/seg_1.ts", viewer)).origin_bytes == 1000
        assert [(url, sent["Origin"]) for _, url, sent in rig.origin.asked if "seg" in url] == [
            ("/vod/seg_2.ts?token=paid", player)
        ]
        assert rig.get("/vod/seg_2.ts?token=paid", Origin=player)[:2] == (200, "HIT")
        assert rig.get("/vod/seg_2.ts").status == 403
        assert rig.steering.read_manifest("/vod/a.m3u8", viewer).body == b"x" * 1000
        assert rig.get("/vod/a.m3u8?token=paid").cache == "MISS"
        assert rig.steering.read_manifest("/vod/a.m3u8", viewer._replace(url=b"/vod/a.m3u8")) is None
        assert not any(b"paid" in file.read_bytes() for file in rig.edge.folder.rglob("*") if file.is_file())
