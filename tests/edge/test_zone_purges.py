"""Purges and bans in the two-zone setup."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import pytest

from edge.rig import Nginx, Varnish


def test_a_purge_reaches_every_copy_and_an_agent_that_was_down(site, edge, origin):
    origin.headers["/varies"] = {"Vary": "Accept-Language"}
    site.configure(capacity=40_000, reactive=0.5)
    agent = site.agent(edge)
    requests = [(url, {}) for url in ("/%C3%A9.a", "/%C3%A9.a?v=1", "/%C3%A9.%61", "/planned")]
    requests += [("/varies", {"Accept-Language": language}) for language in ("nl", "de")]
    for request in [*requests, ("/%C3%A9.ab", {})]:
        site.wait(lambda request=request: edge.get(*request).cache == "HIT")
    agent.kill()
    origin.sizes = dict.fromkeys(["/é.a", "/é.a?v=1", "/planned", "/varies"], 500)
    site.pin("/planned")
    site.control(purge=["/é.a", "/varies", "/planned"])
    agent.start()
    site.wait_for_purges()
    site.wait(lambda: "/planned" in edge.marks() and edge.has("/planned"))
    assert {len(edge.get(*request).body) for request in requests} == {500}
    assert (edge.get("/%C3%A9.ab").cache, origin.fetches["/é.ab"]) == ("HIT", 1)


def test_a_prefix_is_purged_and_banned(site, edge, origin):
    urls = ["/vod/7/a", "/vod/7/b?v=1", "/vod//7/c", "/vod/70"]
    for url in urls:
        edge.get(url)
    # The agent knows none of them.
    site.wait(lambda: "/vod/70" in edge.access_log.read_text())
    edge.access_log.write_text("")
    site.configure(reactive=0.9)
    site.agent(edge)
    site.control(purge=[{"prefix": "/vod/7/"}])
    site.wait_for_purges()
    assert [edge.get(url).cache for url in urls] == ["MISS", "MISS", "MISS", "HIT"]
    site.control(ban=[{"prefix": "/vod/7/"}])
    site.wait(lambda: {edge.get(url).cache for url in ("/vod/7/a", "/vod/7/new")} == {"BYPASS"})
    site.control(unban=[{"prefix": "/vod/7/"}])
    site.wait(lambda: edge.get("/vod/7/new").cache == "HIT")


def test_a_ban_that_is_lifted_at_once_still_purges(site, edge, origin):
    site.configure(reactive=0.5)
    site.agent(edge)
    for size in range(1, 6):
        site.wait(lambda: edge.get("/a").cache == "HIT")
        origin.sizes["/a"] = size
        site.deployment.send("controls", {"ban": ["/a"]})
        site.deployment.send("controls", {"unban": ["/a"]})
        site.wait_for_purges()
        assert len(edge.get("/a").body) == size


@pytest.mark.parametrize("old_headers", [{}, {"Cache-Control": "no-store"}], ids=["stored", "not stored"])
def test_a_fill_that_a_purge_overtakes_is_made_again(site, origin, old_headers):
    origin.headers["/a"] = old_headers
    origin.held_back["GET", "/a"] = answer = threading.Event()
    edge = site.edge(Nginx)
    site.configure()
    site.agent(edge)
    site.pin("/a")
    site.wait(lambda: origin.fetches["/a"])
    origin.sizes["/a"], origin.headers["/a"] = 500, {}
    site.control(purge=["/a"])
    site.wait_for_purges()
    answer.set()
    site.wait(lambda: site.report()["fills"] or site.report()["fill_failures"])
    assert (site.report()["fill_failures"], edge.marks(), len(edge.get("/a").body)) == (0, {"/a"}, 500)


@pytest.mark.parametrize("planned", [False, True])
def test_a_crowd_after_a_purge_shares_one_fetch(site, edge, origin, planned):
    origin.sizes["/a"] = 5000
    site.configure(reactive=0 if planned else 0.9)
    site.agent(edge)
    if planned:
        site.pin("/a")
    site.wait(lambda: edge.get("/a").cache == "HIT")
    origin.held_back["GET", "/a"] = origin.held_back["HEAD", "/a"] = answer = threading.Event()
    site.control(purge=["/a"])
    site.wait_for_purges()
    origin.asked.clear()
    viewers = [HTTPConnection("127.0.0.1", edge.port, timeout=30) for _ in range(30)]
    for viewer in viewers:
        viewer.request("GET", "/a", headers={"User-Agent": "viewer"})
    site.wait(lambda: any(sent.get("User-Agent") == "viewer" for *_, sent in origin.asked))
    # A later request has been answered, so the server has had the others.
    edge.get("/other?")
    answer.set()
    for viewer in viewers:
        with closing(viewer):
            assert len(viewer.getresponse().read()) == 5000
    assert sum(sent.get("User-Agent") == "viewer" for *_, sent in origin.asked) == 1


def test_a_purge_wins_against_a_viewers_fetch(site, edge, origin):
    origin.held_back["GET", "/a"] = answer = threading.Event()
    site.configure(reactive=0.9)
    site.agent(edge)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(edge.get, "/a")
        site.wait(lambda: origin.fetches["/a"])
        site.control(purge=["/a"])
        site.wait_for_purges()
        origin.sizes["/a"] = 500
        answer.set()
        assert len(first.result().body) == 1000
    site.wait(lambda: len(edge.get("/a").body) == 500)
    site.wait(lambda: edge.get("/a").cache == "HIT")


def test_a_file_that_is_arriving_at_a_purge_is_never_put_in_place(site, origin):
    origin.sizes["/a"], origin.held_back["REST", "/a"] = 500_000, (rest := threading.Event())
    edge = site.edge(Nginx)
    site.configure(capacity=900_000, reactive=0.9)
    agent = site.agent(edge)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(edge.get, "/a")
        site.wait(lambda: any(file.stat().st_size for file in edge.cache_folder.rglob("*.0*")))
        site.control(purge=["/a"])
        site.wait_for_purges()
        agent.kill()
        origin.sizes["/a"] = 500
        rest.set()
        assert len(first.result().body) == 500_000
    assert len(edge.get("/a").body) == 500


def test_a_purge_in_the_wrong_folder_fails(site):
    edge = site.edge(Nginx)
    site.configure(reactive=0.9)
    site.agent(edge, "--cache-folder", site.root)
    edge.get("/vod/a")
    site.control(purge=[{"prefix": "/vod/"}])
    assert "--cache-folder" in site.wait(lambda: site.report()["purge_failure"])
    assert not site.report()["purged"]


def test_a_purge_that_the_sites_vcl_defeats_fails(site):
    edge = site.edge(Varnish)
    edge.reconfigure("site.vcl", {"    # If a query": 'set req.url = "/bucket" + req.url; #'})
    site.configure(reactive=0.9)
    site.agent(edge)
    site.wait(lambda: edge.get("/a").cache == "HIT")
    site.control(purge=["/a"])
    assert "still has /a" in site.wait(lambda: site.report()["purge_failure"])


def test_a_wiped_cache_is_filled_again_without_an_audit(site, edge, origin):
    site.configure()
    site.agent(edge, "--audit-seconds", 3600)
    site.pin("/a", "/b", "/c")
    site.settle()
    if edge.kind == "varnish":
        edge.admin("ban", "obj.status", "!=", "0")
    else:
        for folder in list((edge.cache_folder / "managed").iterdir()):
            shutil.rmtree(folder)
    site.wait(lambda: all(origin.fetches[path] == 2 and edge.has(path) for path in ("/a", "/b", "/c")))


def test_a_restarted_nginx_is_left_no_placeholders(site):
    edge = site.edge(Nginx)
    site.configure(reactive=0.9)
    site.agent(edge)
    edge.get("/a")
    site.control(purge=["/a"])
    site.wait_for_purges()
    assert any(path.is_symlink() for path in edge.cache_folder.rglob("*"))
    edge.stop()
    edge.start()
    site.wait(lambda: not any(path.is_symlink() for path in edge.cache_folder.rglob("*")))


def test_a_path_that_is_not_utf8_is_purged(site, edge, origin):
    site.configure(reactive=0.9)
    site.agent(edge)
    urls = ["/caf%E9", "/caf%E9/a?v=1", "/caf%C3%A9"]
    for url in urls:
        site.wait(lambda url=url: edge.get(url).cache == "HIT")
    site.control(purge=["/caf\\xe9", {"prefix": "/caf\\xe9/"}])
    site.wait_for_purges()
    assert [edge.get(url).cache for url in urls] == ["MISS", "MISS", "HIT"]
