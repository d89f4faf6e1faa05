"""The reactive share, bans, shadow mode and the way back to plain LRU, on real servers."""

import threading

from edge.rig import Nginx
from edge.site import agent_command
from forecache_client import Client
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.filling.queue import RequestQueue
from forecache_client.edge.folder import Folder
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.settings import read_settings
from forecache_client.edge.workers import Workers
from forecache_client.edge.zones.marks.tree import Marks
from forecache_client.edge.zones.steering import ZoneSteering


def test_the_lru_is_kept_to_the_reactive_share_and_feeds_the_plan(site, edge, origin):
    site.configure(capacity=6000, reactive=0.5)
    site.agent(edge)
    site.pin("/planned")
    site.settle()
    room = int(site.deployment.get("plan")["caches"]["ams"]["reactive"] // 1000)
    paths = [f"/é {number}" for number in range(room + 2)]
    for number in [*range(room), 0, room, room + 1]:
        edge.get(f"/%C3%A9%20{number}")
    site.wait(lambda: [path for path in paths if not edge.has(path)] == paths[1:3])
    assert edge.has("/planned")

    site.deployment.send("controls", {"pin": [{"object": paths[0]}]})
    site.deployment.send("slots")
    site.settle()
    assert (edge.get("/%C3%A9%200").cache, origin.fetches[paths[0]]) == ("HIT", 1)
    assert paths[0] in edge.marks()


def test_a_ban_purges_every_copy(site, edge, origin):
    origin.headers["/varies"] = {"Vary": "Accept-Language"}
    # Only the purge can find a copy that the agent has not seen in the log.
    edge.get("/x/y?unlogged")
    site.wait(lambda: "unlogged" in edge.access_log.read_text())
    edge.access_log.write_text("")
    site.configure(capacity=40_000, reactive=0.5)
    site.agent(edge)
    site.pin("/a b")
    site.settle()
    requests = [(url, {}) for url in ("/a%20b", "/a%20b?v=1", "/%61%20b", "/x//y")]
    requests += [("/varies", {"Accept-Language": language}) for language in ("nl", "de", "fr")]
    for request in [*requests, ("/other", {})]:
        site.wait(lambda request=request: edge.get(*request).cache == "HIT")

    requests.append(("/x/y?unlogged", {}))
    origin.sizes = dict.fromkeys(origin.fetches, 500)
    banned = ["/a b", "/varies", "/x/y"]
    site.control(ban=banned)
    site.wait_for_purges()
    site.wait(lambda: edge.marks("banned") == set(banned) and not edge.has("/a b") and not edge.has("/varies"))
    assert {edge.get(*request).cache for request in requests * 2} == {"BYPASS"}
    if isinstance(edge, Nginx):
        assert edge.stored() == ["/other"]

    site.control(unban=banned)
    site.wait(lambda: not edge.marks("banned"))
    assert [len(edge.get(*request).body) for request in requests] == [500] * len(requests)
    assert edge.get("/other").cache == "HIT"


def test_shadow_mode_reports_and_changes_nothing(site, edge, origin):
    site.configure()
    site.agent(edge, "--audit-seconds", 0.05, environment={"FORECACHE_EDGE_SHADOW": "true"})
    edge.get("/banned")
    site.pin("/planned")
    site.control(ban=["/banned"])
    site.wait(lambda: site.report()["version"] == site.deployment.get("plan")["version"])
    assert [edge.get(path).cache for path in ("/banned", "/new", "/new")] == ["HIT", "MISS", "HIT"]
    site.wait_for_requests(4)
    assert (site.report()["standing"], site.report()["missing"] > 0) == ("shadow", True)
    assert "/planned" not in {path for _, path, _ in origin.asked}
    assert {file.stem for file in edge.folder.iterdir()} == {"progress", "mark"}


def test_one_file_switches_to_plain_lru_even_without_the_agent(site, edge):
    site.configure()
    agent = site.agent(edge)
    site.pin("/planned")
    site.settle()
    assert [edge.get("/other").cache for _ in range(2)] == ["BYPASS", "BYPASS"]
    agent.kill()
    (edge.folder / "plain-lru").touch()
    assert [edge.get("/other").cache for _ in range(2)] == ["MISS", "HIT"]

    agent.start()
    site.wait(lambda: site.report()["standing"] == "lru")
    site.pin("/later")
    site.wait(lambda: site.report()["version"] == site.deployment.get("plan")["version"])
    assert (edge.has("/later"), edge.has("/other")) == (False, True)

    (edge.folder / "plain-lru").unlink()
    site.wait(lambda: "/later" in edge.marks() and site.report()["live"])
    assert edge.get("/planned").cache == edge.get("/later").cache == "HIT"


def test_a_paused_agent_leaves_a_plain_lru_and_then_steers_again(site):
    edge = site.edge(Nginx)
    site.configure()
    site.pin("/planned")
    flags = agent_command(edge, site.service.url, site.deployment.name, "ams", "--route")[3:]
    settings, workers = read_settings(list(map(str, flags)), {}), Workers()
    Marks(Folder(edge.root), "agent", "routes", "fra").add("/elsewhere")
    steering, config = (
        ZoneSteering(settings, workers, RequestQueue(settings, workers)),
        CacheConfig.of(site.deployment.get("edges/ams", protocol=1), "ams", None, LogFormat()),
    )
    with Client(site.service.url, site.deployment.name) as client:
        plan = client.refresh_plan()
    running = threading.Thread(target=workers.run, args=(3,))
    running.start()
    try:
        for mode, other in (("lru", "HIT"), ("live", "BYPASS"), ("lru", "HIT")):
            steering.follow(mode, config, plan)
            site.wait(lambda other=other: edge.get("/other").cache == other)
            site.wait(lambda mode=mode: mode == "lru" or edge.marks() == {"/planned"})
            assert not edge.marks("routes")
    finally:
        workers.stopping.set()
        running.join()
