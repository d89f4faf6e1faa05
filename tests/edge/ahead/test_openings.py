"""From a recommender's item id to a start that hits, with no declared title."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

from edge.ahead.test_by_manifest import Edge, hls
from edge.ordinary import LOG_IDS, PAGE, OrdinaryNginx, TokenOrigin
from edge.rig import open_folder
from edge.site import Site
from forecache_client.edge.ahead.openings import Openings

MASTER = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nsd.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhd.m3u8\n"


def test_a_predicted_item_has_its_opening_filled_and_a_guarded_one_stays_shut(service, deployment):
    with open_folder() as root, ExitStack() as running:
        site = Site(root, running, origin := running.enter_context(TokenOrigin()), service, deployment)
        sources = {"recs": {"url": "https://a.example/vod/{id}/master.m3u8"}}
        site.configure(8 << 20, 0.5, log_ids=LOG_IDS, slot={"seconds": 0.5}, sources=sources, default_size=10_000)
        for title in ("open", "shut"):
            folder = f"a.example/vod/{title}/"
            origin.texts[folder + "master.m3u8"] = MASTER.encode()
            for name in ("sd", "hd"):
                origin.texts[f"{folder}{name}.m3u8"] = hls([f"{name}-x.ts", f"{name}-y.ts"]).encode()
        opening = [f"a.example/vod/open/{name}" for name in ("master.m3u8", "sd.m3u8", "sd-x.ts", "hd.m3u8", "hd-x.ts")]
        origin.statuses = dict.fromkeys([*opening, "a.example/vod/shut/master.m3u8"], 200)
        edge = site.edge(OrdinaryNginx, capacity=8 << 20)
        site.agent(edge, *edge.flags)

        listed = [{"object": title, "weight": 5000} for title in ("open", "shut")]
        window = {"from": time.time(), "until": time.time() + 100}
        deployment.send("predictions", {"source": "recs", "predictions": listed} | window)
        site.wait(lambda: all(origin.fetches[name] for name in opening))
        site.wait(lambda: any(name == "a.example/vod/shut/hd.m3u8" for name, _, _ in origin.asked))
        site.wait(lambda: site.report()["fill_bytes"] == origin.sent)
        assert {name for name, count in origin.fetches.items() if count} == origin.statuses.keys()
        assert all(not query and "X-Secret" not in sent and sent["Origin"] == PAGE for _, query, sent in origin.asked)
        assert [edge.get(name).cache for name in opening] == ["HIT"] * 5


def test_the_opening_is_of_the_renditions_that_viewers_start_with(monkeypatch):
    edge = Edge(monkeypatch)
    for title in range(5):
        edge.texts |= {f"/{title}/master.m3u8": MASTER, f"/{title}/hd.m3u8": hls(["x.ts"])}
        edge.get(f"/{title}/master.m3u8")
        edge.get(f"/{title}/hd.m3u8")
    openings = Openings("ams", SimpleNamespace(add=lambda *_: None), edge, edge.ahead.start_share)
    assert openings._commonest({"sd": "variant 0", "hd": "variant 1"}) == ["hd"]
