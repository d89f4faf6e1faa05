"""Read-ahead through a running service, as a client and an operator see it."""

import time

from forecache_client import Client
from servers import Service

DOCUMENT = {"caches": {"edge": {"capacity": "1GB"}}, "slot": {"seconds": 3600}, "fill_seconds": 0.001}


def test_rules_reach_a_client_and_the_metrics_and_survive_a_kill(tmp_path):
    def watch(title):
        names, now = [f"/vod/{title}/seg_{n:03}.ts" for n in range(30)], time.time()
        deployment.send("requests", {"object": names, "size": [1000] * 30, "time": [now + n / 10 for n in range(30)]})
        deployment.send("slots")

    store = f"sqlite:///{tmp_path}/store.db"
    with Service(tmp_path, store) as service, Client(service.url, "video", cache="edge") as client:
        deployment = service.deployment("video")
        deployment.put(DOCUMENT)
        assert client.refresh_plan().followers("/vod/new/seg_007.ts") == ()
        watch("first")
        watch("second")
        assert client.refresh_plan().followers("/vod/new/seg_007.ts") == ("/vod/new/seg_008.ts",)
        plan, figures = deployment.get("plan"), deployment.get("stats")["read_ahead"]
        assert (figures["fetches"], figures["hits"], figures["wasted_bytes"]) == (30, 29, 1000)
        assert 'forecache_read_ahead_hits_total{deployment="video"} 29.0' in deployment.http.get("/metrics").text
        assert deployment.get("explain", object="/vod/second/seg_030.ts")["read_ahead"]["fetched_at"] == ["edge"]
        for end in (service.kill, service.stop):
            end()
            service.start()
            assert (deployment.get("plan"), deployment.get("stats")["read_ahead"]) == (plan, figures)
