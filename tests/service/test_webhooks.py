import base64
import gzip
import hmac
import json
import time

import pytest

from forecache import limits
from forecache.errors import UnauthorizedError
from forecache.runtime import signatures
from scenarios import one_cache
from servers import Redis, Service

ADMIN = {"Authorization": "Bearer an-admin-secret"}
PAYLOADS = {
    "Personalize": {"itemList": [{"itemId": "1", "score": 0.02}, {"itemId": "2", "score": 0.01}, {"itemId": "3"}]},
    "Algolia": {
        "results": [
            {
                "hits": [{"objectID": str(n), "_score": 90 - n, "id": "sku", "score": "A"} for n in (2, 1, 3)],
                "nbHits": 3,
            }
        ]
    },
    "Gorse": ["1", "2", "3"],
    "Gorse, scored": [{"Id": "2", "Score": 3.1}, {"Id": "1", "Score": 9}, {"Id": "3", "Score": 0}],
    "Recombee": {"recommId": "r", "recomms": [{"id": "1", "values": {}}, {"id": "2"}, {"id": "3"}]},
    "implicit": {"ids": [3, 1, 2], "scores": [-1e300, -0.1, -0.5]},
    "implicit, as its tuple": [[3, 1, 2], [-2.0, 0.4, -0.5]],
    "pairs": [[2, 0.5], [1, 0.9], [3, -0.5]],
    "ranks": {"items": [{"item_id": 3, "rank": 9}, {"item_id": 1, "rank": 0}, {"item_id": 2, "rank": 1}]},
    "an envelope": {"type": "list.made", "data": {"scores": {"3": 1, "2": 2, "1": 3}}},
    "a repeat": ["1", "2", "1", "3"],
}


def predicted(deployment, *names):
    return [deployment.get("explain", object=name)["predicted"].get("recsys", 0) for name in names]


@pytest.mark.parametrize("route", ["plan", "route", "explain", "stats"])
def test_a_read_sees_a_webhook_that_came_among_very_many_predictions(deployment, route):
    deployment.put(one_cache(policy="xc", slot={"manual": True}))
    before = deployment.send("predictions", {"predictions": 30_000 * [{"object": "old"}]})["version"]
    assert deployment.send("webhooks/recsys", ["new"], params={"weight": 1e6})["version"] == before
    found = deployment.get(route, object="new")
    assert deployment.send("webhooks/recsys", ["other"], params={"weight": 1e-9})["version"] != before
    assert route != "plan" or found["version"] != before


@pytest.mark.parametrize("payload", PAYLOADS.values(), ids=PAYLOADS)
def test_a_list_shares_its_weight_by_rank(deployment, payload):
    deployment.put(one_cache())
    assert deployment.send("webhooks/recsys", payload, params={"weight": 11})["rejected"] == 0
    assert predicted(deployment, 1, 2, 3) == pytest.approx([6, 3, 2])


def test_each_of_algolias_results_is_a_list(deployment):
    deployment.put(one_cache())
    results = [{"hits": [{"objectID": name} for name in names]} for names in ("ab", "", "b")]
    assert deployment.send("webhooks/recsys", {"results": results}, params={"weight": 3})["accepted"] == 3
    assert predicted(deployment, "a", "b") == pytest.approx([2, 4])


def test_each_line_of_a_batch_is_a_list_and_a_key_replaces_them_all(deployment):
    def line(items, error=None):
        return json.dumps({"input": {"userId": "7"}, "output": items and {"recommendedItems": items}, "error": error})

    deployment.put(one_cache())
    query, lines = {"weight": 3, "key": "nightly"}, [line(["a", "b"]), line(None, "No such user"), line(["b"])]
    deployment.send("webhooks/recsys", content=line(["old"]), params=query)
    for body, place in (("\ufeff" + "\r\n".join(lines) + "\r\n\r\n", "line"), (f"[{','.join(lines)}]", "list")):
        receipt = deployment.send("webhooks/recsys", content=body, params=query)
        assert receipt["errors"] == [
            {"row": 3, "message": f"{place} 2: the recommender reports the error 'No such user'"}
        ]
        assert predicted(deployment, "old", "a", "b") == pytest.approx([0, 2, 4])
    for body, status, cause in (("\n".join(lines)[:-5], 400, "line 3 of the body"), (lines[1], 422, "No such user")):
        reply = deployment.post("webhooks/recsys", content=body, params=query)
        assert (reply.status_code, cause in reply.text) == (status, True)
    assert predicted(deployment, "a", "b") == pytest.approx([2, 4])


def test_the_query_places_keys_and_prolongs_a_list(deployment):
    deployment.put({"caches": {"ams": {"capacity": 4}, "fra": {"capacity": 4}}, "slot": {"manual": True}})
    for payload in (["old"], ["new"]):
        deployment.send("webhooks/recsys", payload, params={"location": "fra", "key": "viewer", "ttl_slots": 2})
    caches = deployment.get("plan")["caches"]
    assert (caches["ams"]["objects"], caches["fra"]["objects"]) == ({}, {"new": 1})
    for expected in (1, 0):
        deployment.send("slots")
        assert predicted(deployment, "old", "new") == [0, expected]


def test_bad_rows_are_named_and_the_rest_are_kept(deployment):
    deployment.put(one_cache())
    body = '[{"id": "a", "score": NaN}, {"id": "b", "score": 1}, {"score": 2}, {"id": "c", "score": true}]'
    receipt = deployment.send("webhooks/recsys", content=body)
    assert [(error["row"], error["message"].split(":")[0]) for error in receipt["errors"]] == [
        (1, "score"),
        (3, "object"),
        (4, "score"),
    ]
    assert predicted(deployment, "b") == [1]
    assert deployment.send("webhooks/recsys", {"itemList": []})["accepted"] == 0
    for payload, query in (({"status": 200}, {}), ([None], {}), (["a"], {"location": "x"}), (["a"], {"weight": "nan"})):
        assert deployment.post("webhooks/recsys", payload, params=query).status_code == 422


def test_the_limit_of_a_webhook_holds_for_what_gzip_unpacks(deployment):
    deployment.put(one_cache())
    largest = b'["a"]'.ljust(limits.WEBHOOK_BYTES)
    assert deployment.send("webhooks/recsys", content=gzip.compress(largest))["accepted"] == 1
    assert deployment.post("webhooks/recsys", content=gzip.compress(largest + b" ")).status_code == 413


@pytest.mark.parametrize("message", ["m1", "café"])
def test_a_signature_holds_for_one_secret_and_body_for_five_minutes(message):
    def verify(known, age=0, added=b""):
        call = signed(secret, message, {"items": ["a"]}, age)
        as_received = {name: value.encode().decode("latin-1") for name, value in call["headers"].items()}
        as_received["webhook-signature"] = "v1,b2xk " + as_received["webhook-signature"]
        signatures.verify(known, as_received, call["content"].encode() + added)

    secret = signatures.mint()
    verify(secret, age=240)
    for wrong in ((secret, 0, b" "), (secret, 301), (secret, -400), (None,), (signatures.mint(),)):
        with pytest.raises(UnauthorizedError, match="webhook-signature"):
            verify(*wrong)


def signed(secret, message, payload, age=0):
    body, timestamp = json.dumps(payload), str(int(time.time()) - age)
    digest = hmac.digest(base64.b64decode(secret[6:]), f"{message}.{timestamp}.{body}".encode(), "sha256")
    values = (message, timestamp, "v1," + base64.b64encode(digest).decode())
    return {"content": body, "headers": dict(zip(signatures.HEADERS, values, strict=True))}


def test_a_signature_stands_in_for_a_token_on_every_replica_and_counts_once(tmp_path):
    environment = {"FORECACHE_ADMIN_TOKEN": "an-admin-secret"}
    with (
        Redis(tmp_path / "redis") as redis,
        Service(tmp_path, redis.url, environment=environment) as one,
        Service(tmp_path, redis.url, environment=environment) as two,
    ):
        first, second = one.deployment("d"), two.deployment("d")
        first.put(one_cache(), headers=ADMIN)
        secret = one.http.put(f"{first.path}/webhooks/recsys", json={}, headers=ADMIN).json()["secret"]
        call = signed(secret, "m1", ["a"])
        for replica in (first, second):
            assert replica.send("webhooks/recsys", **call)["accepted"] == 1
            assert replica.post("webhooks/recsys", params={"weight": 9}, **call).status_code == 409
            for route, refused in (
                ("webhooks/recsys", call | {"content": '["b"]'}),
                ("webhooks/recsys", signed(secret, "m2", ["b"], age=600)),
                ("webhooks/recsys", {"content": '["b"]', "headers": ADMIN}),
                ("webhooks/other", call),
                ("predictions", call),
            ):
                assert replica.post(route, **refused).status_code == 401
        assert one.deployment("absent").post("webhooks/recsys", **call).status_code == 401
        assert one.http.put(f"{first.path}/webhooks/recsys", **call).status_code == 401
        two.http.headers.update(ADMIN)
        one.stop()
        assert predicted(second, "a", "b") == [1, 0]
        assert second.post("webhooks/recsys", ["b"]).status_code == 401
        assert two.http.delete(f"{second.path}/webhooks/recsys").status_code == 204
        assert second.send("webhooks/recsys", ["b"])["accepted"] == 1
