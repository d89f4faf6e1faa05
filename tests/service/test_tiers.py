"""What the service tells caches that have parents, and takes from them."""

from forecache.api.routes.logs import EXAMPLE
from forecache.cli import main

CACHES = {"edge": {"capacity": 9, "parent": "mid"}, "mid": {"capacity": 9, "parent": "top"}, "top": {"capacity": 9}}


def test_purges_go_from_the_top_down_and_are_repeated_below_a_parent_that_was_late(deployment):
    deployment.put({"caches": CACHES}).raise_for_status()
    cursors = dict.fromkeys(CACHES, "")

    def report(cache, mode="live"):
        deployment.send(f"edges/{cache}", {"mode": mode, "purged": cursors[cache]})

    def purged(cache):
        page = deployment.get("purges", cache=cache, after=cursors[cache])
        cursors[cache] = page["cursor"]
        report(cache)
        return "".join(purge["object"] for purge in page["purges"])

    for cache in CACHES:
        report(cache)
    deployment.send("controls", {"purge": ["a"]})
    assert [purged(cache) for cache in ("edge", "mid", "top", "edge", "mid", "edge")] == ["", "", "a", "", "a", "a"]
    report("top", "shadow")
    deployment.send("controls", {"purge": ["b"]})
    assert [purged(cache) for cache in ("edge", "mid", "edge", "mid", "edge")] == ["", "b", "b", "", ""]
    assert [purged(cache) for cache in ("top", "edge", "mid", "edge", "edge")] == ["b", "", "b", "b", ""]
    assert set(cursors.values()) == {deployment.get("plan")["purged"]}


def test_the_views_and_the_status_show_a_parent(service, deployment, capsys):
    deployment.put({"caches": CACHES, "slot": {"manual": True}}).raise_for_status()
    for _ in range(5):
        deployment.send("requests", {"object": [f"o{n}" for n in range(20)]})
        deployment.send("slots")
    assert deployment.get("explain", object="o1")["caches"].keys() == CACHES.keys()
    assert deployment.get("contents", cache="top")
    assert main(["status", deployment.name, "--service", service.url]) == 0
    shown = capsys.readouterr().out
    assert "mid, below top" in shown
    assert "parents served" in shown


def test_a_parents_log_is_no_demand(deployment):
    deployment.put({"caches": CACHES}).raise_for_status()
    receipts = [deployment.send("logs", content=EXAMPLE, params={"cache": cache}) for cache in CACHES]
    assert [(receipt["accepted"], receipt["skipped"]) for receipt in receipts] == [(1, 0), (0, 1), (0, 1)]
    assert deployment.get("stats")["requests"] == 1
