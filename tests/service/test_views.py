import time

import pytest

from forecache.api import view_schemas
from scenarios import one_cache
from servers import Service, altered, eventually

LRU = one_cache(policy="auto", caches={"c0": {"capacity": 100, "reactive": 1}})
FILES = {"/vod/1/a": (10, 1), "/vod/1/b#slice=0": (5, 2), "/vod/2/<b>": (20, 3), "logo": (1, 9)}
DRY = {"dry_run": "true"}


@pytest.fixture
def filled(deployment):
    deployment.put(LRU)
    rows = [{"object": name, "size": size, "count": count} for name, (size, count) in FILES.items()]
    deployment.send("requests", {"requests": rows})
    deployment.send("titles", {"titles": {"film": {"/vod/1/a": 1, "/vod/1/b": 3}, "trailer": {"/vod/1/a": 1}}})
    deployment.send("slots")
    return deployment


def test_contents_are_sorted_paged_filtered_and_grouped(filled):
    def names(**query):
        return [row["object"] for row in filled.get("contents", **query)["contents"]]

    def groups(**query):
        return [tuple(row.values()) for row in filled.get("contents", **query)["groups"]]

    first = view_schemas.Contents(**filled.get("contents", limit=3))
    assert (first.total, first.next, first.bytes, first.requests) == (4, 3, 36, 15)
    assert (first.contents[0].object, first.contents[0].size, first.contents[0].part) == ("/vod/2/<b>", 20, "reactive")
    assert names(offset=3) == names(sort="requests", limit=1) == ["logo"]
    assert names(prefix="/vod/1/") == names(title="film") == ["/vod/1/a", "/vod/1/b#slice=0"]
    assert groups(group="prefix") == [("/vod/", 3, 35, 6), ("logo", 1, 1, 9)]
    assert groups(group="prefix", prefix="/vod/") == [("/vod/2/", 1, 20, 3), ("/vod/1/", 2, 15, 3)]
    assert groups(group="title") == [(None, 2, 21, 12), ("film", 2, 15, 3), ("trailer", 1, 10, 1)]
    assert names(prefix="none") == groups(prefix="none", group="title") == []


@pytest.mark.parametrize(
    ("query", "status"),
    [("cache=none", 422), ("limit=1001", 422), ("offset=-1", 422), ("sort=age", 422), ("title=none", 404)],
)
def test_a_bad_query_is_refused_by_name(filled, query, status):
    reply = filled.http.get(f"{filled.path}/contents?{query}")
    assert (reply.status_code, reply.json()["detail"].partition(":")[0]) == (status, query.partition("=")[0])


def test_titles_are_paged_and_one_can_be_read_whole(filled):
    filled.send("titles", {"titles": {"long": {"renditions": [[f"/{n}.ts" for n in range(30)]]}}})
    first, last = view_schemas.Titles(**filled.get("titles", limit=2)), filled.get("titles", offset=2)["titles"][0]
    assert (first.total, first.next, first.titles[0].files) == (3, 2, {"/vod/1/a": 0.25, "/vod/1/b": 0.75})
    assert (last["in_order"], last["file_count"], len(last["files"])) == (True, 30, 20)
    assert len(filled.get("titles", title="long")["titles"][0]["files"]) == 30
    assert filled.get("titles", prefix="tr")["total"] == 1


def test_predictions_are_listed_until_they_expire_or_are_replaced(deployment):
    def pending(**query):
        listed = view_schemas.Predictions(**deployment.get("predictions", **query)).predictions
        return [(row.object, row.weight, row.last_slot, row.start) for row in listed]

    deployment.put(one_cache(slot={"seconds": 3600}))
    soon = time.time() + 86_400
    for name, more in (("a", {"key": "k"}), ("b", {"key": "k", "ttl_slots": 2})):
        deployment.send("predictions", {"predictions": [{"object": name, "weight": 0.5}]} | more)
    window = {"source": "guide", "from": soon, "until": soon + 60}
    deployment.send("predictions", {"predictions": [{"object": "c", "weight": 500}]} | window)
    assert pending() == [("b", 0.5, 2, None), ("c", 500, None, soon)]
    assert pending(source="guide") == pending(object="c") == pending(offset=1) == pending()[1:]
    assert pending(source="none") == pending(object="none") == []
    deployment.send("slots")
    deployment.send("slots")
    assert pending() == [("c", 500, None, soon)]


def test_the_history_is_the_edges_where_they_report_and_has_the_budget(deployment):
    deployment.put(LRU | {"budget": {"per_slot": 5.0}})
    assert deployment.get("history")["points"] == []
    deployment.send("requests", {"object": ["a"] * 4, "size": [2] * 4, "hit": [False, False, True, None]})
    deployment.send("slots")
    regret = deployment.get("stats", exact=True)["regret"]
    (point,) = view_schemas.History(**deployment.get("history")).points
    assert (point.basis, point.requests, point.hits, point.lru_hits) == ("edges", 3, 1, 2)
    assert (point.origin_bytes, point.lru_origin_bytes, point.allowance, point.regret) == (4, 2, 5, regret)


def test_the_capacity_curve_agrees_with_the_shadow_lru(filled):
    point, stats = view_schemas.Capacity(**filled.get("capacity")).curve[2], filled.get("stats")
    assert point.capacity == 100
    assert [point.hit_ratio, point.byte_hit_ratio] == pytest.approx([11 / 15, stats["lru_byte_hit_ratio"]])


def test_a_dry_run_says_what_would_change_and_checks_the_conditions(filled):
    before = filled.http.get(filled.path)
    smaller = LRU | {"caches": {"c0": {"capacity": 22, "reactive": 1}}}
    found = view_schemas.DryRun(**filled.put(smaller, params=DRY).json())
    assert [(change.field, change.before, change.to) for change in found.changes] == [("caches.c0.capacity", 100, 22)]
    assert found.evicted["c0"].model_dump() == {"objects": 2, "bytes": 15, "largest": ["/vod/1/a", "/vod/1/b#slice=0"]}
    assert (found.etag, filled.http.get(filled.path).json()) == (before.headers["etag"], before.json())
    assert filled.get("contents")["objects"] == 4
    assert filled.put(LRU, params=DRY).json()["changes"] == []
    assert filled.put(smaller, params=DRY, headers={"If-Match": '"other"'}).status_code == 412
    assert filled.put(smaller | {"typo": 1}, params=DRY).status_code == 422
    assert filled.put(smaller, params={"dry_run": "perhaps"}).status_code == 422


def test_a_dry_run_creates_nothing(deployment):
    reply = deployment.put(LRU, params=DRY)
    assert (reply.status_code, reply.json()["creates"], reply.json()["etag"]) == (200, True, None)
    assert deployment.put(LRU, params=DRY, headers={"If-Match": "*"}).status_code == 412
    assert deployment.name not in deployment.http.get("/v1/deployments").json()["deployments"]


def test_a_dry_run_obeys_the_memory_budget_and_regret_is_solved_unasked(tmp_path):
    command = altered("import forecache.runtime.scorekeeper as s; s.UNASKED_SECONDS = s.UNASKED_REST = 0")
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", "--deployment-memory", "1MiB", command=command) as service:
        site, large = service.deployment("site"), {"caches": {f"c{j}": {"capacity": 1} for j in range(200)}}
        for _ in ("before it exists", "and after"):
            tried, real = site.put(large, params=DRY), site.put(large)
            assert (tried.status_code, tried.json()) == (413, real.json())
            site.put(one_cache())

        def has_regret():
            site.send("requests", {"object": ["a"]})
            site.send("slots")
            return site.get("history")["points"][-1]["regret"]

        eventually(has_regret)
