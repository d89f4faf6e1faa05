"""Agents' reports and purges over HTTP."""

import time

import pytest

from scenarios import one_cache
from servers import Service, altered

DOCUMENT = one_cache(10, "auto", log_ids={"query": ["v"], "slice": "1MiB"}) | {
    "locations": {"l0": {"c0": 1.0}, "l1": {"c0": 1.0}}
}
REPORT = {
    "mode": "lru",
    "attached": True,
    "paused": "behind the LRU",
    "least_reactive": 0.9,
    "suspended": {"/x": {"reason": "no-store", "cacheable": False}},
    "fills": 2,
    "fill_bytes": 30,
    "touches": 7,
    "purge_failure": None,
    "returning_bans": {"/gone": 5},
}


def test_a_report_is_shown_and_answered_with_the_settings(service, deployment):
    deployment.put(DOCUMENT)
    reply = deployment.send("edges/c0", REPORT | {"location": "l0"})
    assert reply["log_ids"] == {"host": False, "query": ["v"], "slice": 1 << 20, "drop": []}
    assert deployment.post("edges/c0", REPORT | {"location": "l9"}).status_code == 422
    edge = deployment.get("edges")["edges"]["c0"]
    assert (edge["suspended"], edge["suspensions"], edge["paused"]) == (1, REPORT["suspended"], "behind the LRU")
    metrics = service.http.get("/metrics").text
    figures = {"paused": 1, "purge_failing": 0, "returning_bans": 1, "suspended": 1, "touches_total": 7}
    for name, value in figures.items():
        assert f'forecache_edge_{name}{{cache="c0",deployment="{deployment.name}"}} {value}.0' in metrics
    deployment.send("edges/c0", {"mode": "live"})
    edge = deployment.get("edges")["edges"]["c0"]
    assert (edge["suspended"], edge["least_reactive"], edge["paused"]) == (0, 0, None)


def test_only_an_agent_of_this_protocol_gets_its_settings(deployment):
    deployment.put(DOCUMENT)
    assert "too old" in deployment.http.get(f"{deployment.path}/edges/c0").json()["detail"]
    assert deployment.get("edges/c0", protocol=1)["protocol"] == 1


def test_a_steering_agent_is_judged_on_its_own_location(tmp_path):
    command = altered("from forecache.control.views import spans; spans.SPAN_SECONDS = 0")
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", command=command) as service:
        deployment = service.deployment("cdn")
        deployment.put(DOCUMENT)

        def judgement(**report):
            rows = [{"object": "a", "location": place, "count": 500, "hit": place == "l1"} for place in ("l0", "l1")]
            deployment.send("requests", {"requests": rows})
            deployment.send("slots")
            return deployment.send("edges/c0", {"mode": "live"} | report)["judgement"]

        assert [judgement(location="l1") for _ in range(2)] == [None, {"behind": None}]
        assert judgement(mode="lru") is None
        *early, last = (judgement(location="l0") for _ in range(4))
        assert (early, "100.0 points below an LRU's" in last["behind"]) == ([None] * 3, True)


def test_purges_suspensions_and_fills_outlive_the_service(tmp_path):
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db") as service:
        deployment = service.deployment("cdn")
        deployment.put(DOCUMENT)
        deployment.send("edges/c0", REPORT)
        deployment.send("controls", {"purge": ["/a"], "ban": [{"prefix": "/b/"}]})
        purges, plan = deployment.get("purges"), deployment.get("plan")
        now = pytest.approx(time.time(), abs=30)
        assert purges["purges"] == [{"object": "/a", "time": now}, {"prefix": "/b/", "time": now}]
        assert (plan["purged"], plan["banned_prefixes"]) == (purges["cursor"], ["/b/"])
        service.kill()
        service.start()
        assert (deployment.get("purges"), deployment.get("plan")) == (purges, plan)
        assert deployment.get("explain", object="/x")["caches"]["c0"]["code"] == "suspended"
        deployment.send("edges/c0", REPORT | {"fills": 3, "fill_bytes": 35})
        assert deployment.get("stats")["agent_fill_bytes"] == 35

        service.http.delete(deployment.path)
        deployment.put(DOCUMENT)
        deployment.send("controls", {"purge": ["/a", {"prefix": "/b/"}]})
        assert len(deployment.get("purges", after=purges["cursor"])["purges"]) == 2
