"""What the agent puts into a real cache, and what it will not."""

import threading
import time
from urllib.parse import quote

from edge.origin import body_of
from edge.rig import Nginx, Varnish, exchange


def test_a_fill_counts_only_if_the_object_was_stored(site, edge, origin):
    origin.headers |= {
        "/cookie": {"Set-Cookie": "a=b"},
        "/no-store": {"Cache-Control": "no-store"},
        "/varies": {"Vary": "Accept-Language"},
        "/encoded": {"Vary": "Accept-Encoding"},
    }
    origin.statuses |= {"/absent": 404, "/moved": 302}
    origin.headers["/moved"] = {"Location": "/elsewhere"}
    origin.broken.add("/broken")
    origin.chunked.add("/chunked")
    origin.sizes["/huge"] = 50_000
    site.configure(capacity=20_000)
    site.agent(edge, "--retry-seconds", 1)
    reasons = {"/cookie": "cookie", "/no-store": "no-store", "/varies": "Accept-Language", "/absent": "404"}
    reasons |= {"/moved": "302", "/broken": ""}
    site.pin("/encoded", "/chunked", "/huge", *reasons)

    site.wait(lambda: "/huge" not in site.plan())
    report = site.wait(lambda: (report := site.settle())["failed"].keys() == reasons.keys() and report)
    assert (report["objects"], report["bytes"]) == (2, 2000)
    assert all(reason in report["failed"][path] for path, reason in reasons.items()), report
    assert edge.marks() == {"/encoded", "/chunked"}
    assert origin.fetches["/huge"] == origin.fetches["/elsewhere"] == 0
    assert edge.get("/encoded", {"Accept-Encoding": "br"}).cache == edge.get("/chunked").cache == "HIT"
    assert edge.get("/encoded", {"Range": "bytes=0-3"}) == (206, "HIT", b"/enc")

    del origin.statuses["/absent"]
    site.wait(lambda: site.deployment.send("slots") and "/absent" in edge.marks())
    # The fills were no demand.
    site.wait_for_requests(3)


def test_fills_keep_to_both_rates(site):
    edge = site.edge(Nginx)
    site.configure(capacity=20_000)
    for flag, rate, objects in (("--fill-rate", "5kB", "abcdef"), ("--fills-per-second", 5, "ghijkl")):
        agent = site.agent(edge, flag, rate)
        started = time.monotonic()
        site.pin(*(f"/{name}" for name in objects))
        site.settle()
        site.wait(lambda: site.report()["fills"] == 6)
        # A slow machine only makes this more true.
        assert time.monotonic() - started >= 1
        agent.stop()


def test_chunked_fills_are_counted_and_keep_to_the_rate(site, origin):
    names = [f"/{number}" for number in range(6)]
    origin.chunked.update(names)
    site.configure()
    site.agent(site.edge(Varnish), "--fill-rate", "5kB", "--fill-workers", 1)
    started = time.monotonic()
    site.pin(*names)
    assert site.settle()["fill_bytes"] == 6000
    # A slow machine only makes this more true.
    assert time.monotonic() - started >= 0.8


def test_a_lost_or_expired_object_is_filled_again(site, edge, origin):
    origin.headers["/brief"] = {"Cache-Control": "max-age=1"}
    site.configure()
    site.agent(edge, "--audit-seconds", 0.1, "--retry-seconds", 0.1)
    site.pin("/lost", "/kept", "/brief")
    site.settle()
    origin.statuses["/lost"] = 503
    edge.lose("/lost")
    site.wait(lambda: "/lost" in site.report()["failed"])
    del origin.statuses["/lost"]
    site.wait(lambda: "/lost" in edge.marks() and origin.fetches["/brief"] > 1)
    assert (edge.get("/lost").cache, origin.fetches["/kept"]) == ("HIT", 1)


def test_a_new_agent_takes_over_what_is_there_and_evicts_the_rest(site, edge, origin):
    site.configure()
    agent = site.agent(edge)
    site.pin("/kept", "/dropped")
    site.settle()
    agent.kill()
    site.control(ban=["/dropped"])
    site.control(unban=["/dropped"])
    assert site.plan() == {"/kept"}
    agent.start()
    site.wait(lambda: not edge.has("/dropped"))
    assert (site.settle()["objects"], edge.marks(), origin.fetches["/kept"]) == (1, {"/kept"}, 1)


def test_varnish_is_filled_again_after_a_restart(site, origin):
    edge = site.edge(Varnish)
    site.configure(edge_timeout_seconds=1)
    site.agent(edge)
    site.pin("/a")
    site.settle()
    edge.admin("stop")
    site.wait(lambda: site.report()["standing"] == "silent")
    edge.admin("start")
    site.wait(lambda: edge.has("/a") and site.report()["live"])
    assert (edge.get("/a").cache, origin.fetches["/a"]) == ("HIT", 2)


def test_an_object_is_one_copy_however_its_url_is_escaped(site, edge, origin):
    names = ["/a b+c (1).mp4", "/café/日本", "/100%", "/a#b", '/"quoted"\\', "/~x;y=1", "/"]
    site.configure()
    site.agent(edge)
    site.pin(*names)
    assert site.settle()["failed"] == {}
    for name in names:
        for url in (quote(name, safe="/+;"), quote(name, safe="/+();=")):
            assert edge.get(url) == (200, "HIT", body_of(name, 1000)), url
    assert edge.get("/caf%c3%a9/%e6%97%a5%e6%9c%ac").cache == "HIT"
    # The origin may read these as something else.
    for url in ("/caf%C3%A9%2F%E6%97%A5%E6%9C%AC", "/x/../100%25", "/100%25?v=2", "/a%20b%2Bc%20(1).mp4", "/~x%3By=1"):
        assert edge.get(url).cache != "HIT", url
    site.wait_for_requests(2 * len(names) + 6)
    site.deployment.send("slots")
    assert site.deployment.get("stats")["hit_ratio"] == 1


def test_no_id_leads_out_of_the_folder_or_to_another_host(site, edge, origin):
    outside = edge.root / "outside"
    outside.mkdir()
    (outside / "file?mark").write_text("precious")
    here = f"127.0.0.1:{origin.port}"
    hostile = ["../outside/file", "/../../outside/file", "/%2e%2e/%2e%2e/outside/file", "/a/..", "/a\\..\\b"]
    hostile += [f"//{here}/x", f"http://{here}/x", f"@{here}/x", "/a\0b", "/a\r\nHost: b", "/a?b", "/a%00b"]
    hostile += ["/" + "x" * 2000, "/x" * 1000]
    site.configure(capacity=100_000)
    site.agent(edge)
    (edge.folder / "held").mkdir(exist_ok=True)
    (edge.folder / "held" / "link").symlink_to(outside)
    site.pin("/good", "/link/new", *hostile)
    assert site.settle()["failed"].keys() == {"/link/new", *hostile}
    site.control(ban=["/link/file", *hostile])
    site.pin("/last")
    site.settle()
    assert {path for _, path, _ in origin.asked} - {"/"} == {"/good", "/link/new", "/last"}
    assert [(file.name, file.read_text()) for file in outside.iterdir()] == [("file?mark", "precious")]
    assert edge.get("/good").cache == "HIT"


def test_a_client_cannot_give_the_agents_orders(site, edge):
    site.configure()
    site.agent(edge)
    site.pin("/a")
    site.settle()
    for action in ("purge", "ban", "fill"):
        orders = {"Forecache-Action": action, "Forecache-Purge": "/a", "Forecache-Key": "/a"}
        assert edge.get("/a", orders).cache == "HIT"
        assert edge.get("/b", orders) == (200, "BYPASS", body_of("/b", 1000))
    assert not edge.has("/b")
    edge.get("/a", {"Forecache-Agent": "1", "User-Agent": "forecache-edge"})
    site.wait_for_requests(7)


def test_what_cannot_be_held_gives_its_room_back(site, origin):
    origin.headers["/no-store"] = {"Cache-Control": "no-store"}
    origin.statuses["/gone"] = 410
    site.configure()
    site.agent(site.edge(Nginx))
    site.pin("/no-store", "/gone", "not a path", "/good")
    site.wait(lambda: site.deployment.send("slots") and site.plan() == {"/good"})
    report = site.settle()
    assert (report["missing"], report["failed"].keys()) == (3, {"/no-store", "/gone", "not a path"})


def test_hanging_objects_hold_up_no_other_and_end_as_failures(site, origin):
    hanging = [f"/hangs/{number}" for number in range(30)]
    origin.held_back = {(("HEAD", "GET")[number % 2], path): threading.Event() for number, path in enumerate(hanging)}
    edge = site.edge(Nginx)
    site.configure(capacity=100_000)
    site.agent(edge)
    site.pin(*hanging)
    site.wait(lambda: len(origin.asked) >= 8)
    site.pin("/good")
    site.wait(lambda: edge.marks() == {"/good"})
    assert "timed out" in site.wait(lambda: site.report()["failed"]).popitem()[1]


def test_a_clients_miss_mends_a_held_object_without_an_audit(site, edge, origin):
    origin.cors["/a"] = lambda _: {"Access-Control-Allow-Origin": "*"}
    site.configure()
    site.agent(edge, "--audit-seconds", 3600)
    site.pin("/a")
    site.settle()
    edge.lose("/a")
    # With no Origin, this request must not make the new copy.
    edge.get("/a")
    site.wait(lambda: site.report()["fills"] == 2)
    reply, headers = exchange(edge.port, "/a", {"Origin": "https://player.example"})
    assert (reply.cache, headers["Access-Control-Allow-Origin"]) == ("HIT", "*")


def test_what_the_origin_sent_of_a_fill_that_broke_off_is_counted(site, origin):
    """Varnish may answer 503 instead, which does not tell how much it got."""
    origin.sizes["/broken"] = 400_000
    origin.broken.add("/broken")
    site.configure(capacity=1_000_000)
    site.agent(site.edge(Nginx), "--retry-seconds", 600)
    site.pin("/broken")
    report = site.wait(lambda: (report := site.report())["failed"] and report)
    assert 0 < report["fill_bytes"] <= 200_000
