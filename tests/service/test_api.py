import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from checkout import ROOT
from forecache.api import schemas
from forecache.cli import main
from forecache.control.intake import checks as intake
from scenarios import one_cache, paper_network, random_slots
from servers import eventually

OBJECTS = [f"o{n}" for n in range(30)]


def samples(service, deployment):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    return {
        (sample.name, *(value for label, value in sample.labels.items() if label != "deployment")): sample.value
        for family in families
        for sample in family.samples
        if sample.labels.get("deployment") == deployment.name
    }


def assert_problem(reply, status, text):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert text in reply.json()["detail"]
    assert len(reply.content) < 8192


def test_a_deployment_is_created_read_replaced_and_deleted(service, deployment):
    http, path = service.http, deployment.path
    assert deployment.put({"caches": {"a": {"capacity": "1GB"}}}).status_code == 201
    assert deployment.name in http.get("/v1/deployments").json()["deployments"]
    read = http.get(path)
    edited, condition = read.json(), {"If-Match": read.headers["etag"]}
    edited["caches"]["b"] = {"capacity": 5}
    assert deployment.put(edited, headers=condition).status_code == 200
    assert deployment.get("plan")["routes"] == {"a": ["a"], "b": ["b"]}
    assert_problem(deployment.put(edited, headers=condition), 412, "If-Match")
    assert http.delete(path).status_code == 204
    assert_problem(http.get(path), 404, "no deployment")
    assert_problem(deployment.put(edited, headers=condition), 412, "If-Match")
    assert deployment.put(edited).status_code == 201


def test_deltas_rebuild_the_plan_and_the_etag_covers_the_reply(service, deployment):
    deployment.put(paper_network())
    copy = deployment.get("plan")
    for slot in random_slots(np.random.default_rng(0), paper_network(), OBJECTS, 15):
        deployment.play([slot])
        delta = deployment.get("plan", since=copy["version"])
        for name, change in delta["caches"].items():
            kept = copy["caches"][name]["objects"]
            copy["caches"][name]["objects"] = {
                k: v for k, v in (kept | change["set"]).items() if k not in change["drop"]
            }
        copy |= {name: value for name, value in delta.items() if name != "caches"}
        assert copy == deployment.get("plan")
    assert deployment.get("plan", since="forgotten") == copy

    url = f"{deployment.path}/plan"
    held = {"If-None-Match": service.http.get(url).headers["etag"]}
    assert service.http.get(url, headers=held).status_code == 304
    assert service.http.get(url, params={"cache": "c0"}, headers=held).status_code == 200
    deployment.send("slots")
    assert service.http.get(url, headers=held).status_code == 200


def test_a_receipt_can_carry_the_plan_and_a_route_follows_it(deployment):
    deployment.put(paper_network())
    version = deployment.send("predictions", {"predictions": [{"object": "a", "location": "l2"}]})["version"]
    body = {"object": ["a", ""], "location": ["l2", "l2"]}
    receipt = deployment.send("requests", body, params={"cache": "c2", "since": version})
    assert (receipt["accepted"], receipt["rejected"], receipt["slot"], receipt["version"]) == (1, 1, 1, version)
    assert receipt["plan"]["caches"] == {"c2": {"set": {}, "drop": [], "reactive": 0}}
    assert deployment.get("route", object="a", location="l3") == {"shares": {"c2": 1}, "origin": 0, "via": None}
    assert deployment.get("route", object="b", location="l0") == {"shares": {}, "origin": 1, "via": None}


def test_reading_changes_no_later_plan(service, deployment):
    twin = service.deployment(deployment.name + "-twin")
    for each in (deployment, twin):
        each.put(paper_network())
    for slot in random_slots(np.random.default_rng(1), paper_network(), OBJECTS, 15):
        for each in (deployment, twin):
            for route, body in [
                *(("predictions", b) for b in slot["predictions"]),
                ("requests", {"requests": slot["requests"]}),
                ("slots", None),
            ]:
                each.send(route, body)
                twin.get("plan")
                twin.get("route", object="unseen", location="l0")
                twin.get("stats")
    assert deployment.get("plan") == twin.get("plan")
    service.http.delete(twin.path)


def test_slots_in_seconds_close_by_themselves(deployment):
    deployment.put(one_cache(slot={"seconds": 0.1}))
    deployment.send("requests", {"object": ["a"]})
    eventually(lambda: deployment.get("stats")["slots"] >= 5)
    assert deployment.get("plan")["caches"]["c0"]["objects"] == {"a": 1}


@pytest.mark.parametrize(
    ("content", "status", "text"),
    [
        (b"", 400, "not valid JSON"),
        (b'{"requests": [', 400, "line 1, column 15"),
        (b'{"object": ["\xff"]}', 400, "UTF-8"),
        (b"[" * 100_000, 400, "nested"),
        (b"[]", 422, "JSON object"),
        (b'{"request": []}', 422, "request: unknown field"),
        (b'{"requests": [], "\\ud800": 1}', 422, ""),
        (b'{"requests": [{"object": "a", "value": NaN}]}', 422, "value"),
        (b'{"requests": [{"object": "a", "count": 1e999}]}', 422, "count"),
        (json.dumps({"requests": [{"object": "a", "😀" * 9000: 1}] * 50}).encode(), 422, "unknown field"),
        (gzip.compress(b" " * (33 << 20)), 413, "32 MiB"),
        (gzip.compress(b'{"object": ["a"]}')[:-6], 400, "cut short"),
    ],
    ids=range(12),
)
def test_bad_bodies_get_a_problem_and_change_nothing(deployment, content, status, text):
    deployment.put(one_cache())
    assert_problem(deployment.post("requests", content=content), status, text)
    assert deployment.get("stats")["requests"] == 0


def test_bodies_may_be_gzipped_and_need_no_content_type(deployment):
    deployment.put(one_cache())
    packed = gzip.compress(b'{"object": ') + gzip.compress(b'["a", "b"]}')
    assert deployment.send("requests", content=packed, headers={"Content-Encoding": "gzip"})["accepted"] == 2


def test_an_idempotency_key_counts_once_even_when_raced(deployment):
    deployment.put(one_cache(slot={"requests": 1}))

    def send(number):
        return deployment.send("requests", {"object": ["a"]}, headers={"Idempotency-Key": f"k{number % 10}"})

    with ThreadPoolExecutor(8) as pool:
        receipts = list(pool.map(send, range(60)))
    assert receipts == receipts[:10] * 6
    assert deployment.get("stats")["requests"] == 10
    assert_problem(deployment.post("requests", {"object": ["b"]}, headers={"Idempotency-Key": "k1"}), 409, "Key")


def test_http_gives_the_figures_of_the_replay_and_exports_them(service, deployment, replay, write):
    rng = np.random.default_rng(2)
    objects, locations = (rng.zipf(1.3, 3000) % 300).tolist(), rng.choice(["l0", "l1", "l2", "l3"], 3000).tolist()
    rows = [{"object": n, "location": place, "size": 1 + n % 7} for n, place in zip(objects, locations, strict=True)]
    document = paper_network(60, slot={"requests": 3})
    deployment.put(document)
    for start in range(0, len(rows), 700):
        deployment.send("requests", {"requests": rows[start : start + 700]})
    trace = write(
        "t.csv", "object,location,size\n" + "".join("{object},{location},{size}\n".format(**row) for row in rows)
    )
    expected = replay(trace, "--deployment", write("d.json", document), "--plans", write("plans", ""))["obc"]
    figures, exported = deployment.get("stats", exact=True), samples(service, deployment)
    for name, value in expected.items():
        if value is None:
            assert (f"forecache_{name}",) not in exported
        elif not isinstance(value, dict):
            assert figures[name] == pytest.approx(value, rel=1e-7)
            assert exported.get((f"forecache_{name}",), exported.get((f"forecache_{name}_total",))) == figures[name]
    assert exported["forecache_location_hits_total", "l2"] == figures["locations"]["l2"]["hits"]


def test_every_example_in_the_openapi_document_works(service, deployment):
    paths, tried = service.http.get("/openapi.json").json()["paths"], 0
    for method in ("put", "post", "get"):
        for path, operations in sorted(paths.items()):
            # Fastly's challenge is off until a service is named.
            if (operation := operations.get(method)) and not path.startswith("/.well-known"):
                content = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
                query = {
                    parameter["name"]: parameter["schema"]["examples"][0]
                    for parameter in operation.get("parameters", [])
                    if parameter["in"] == "query" and "examples" in parameter["schema"]
                }
                for example in content.get("examples", {"": {"value": None}}).values():
                    # A source that has been given a secret must sign, so each method has its own.
                    url = path.format(name=deployment.name, cache="ams", source=method)
                    reply = service.http.request(method, url, params=query, json=example["value"])
                    assert reply.is_success, (method, path, reply.text)
                    assert method != "post" or not reply.json().get("rejected")
                    tried += 1
    assert tried >= 13


def test_the_openapi_document_has_the_fields_that_rows_take():
    for model, taken in (
        (schemas.RequestRow, intake.REQUEST_FIELDS),
        (schemas.RequestColumns, intake.REQUEST_FIELDS),
        (schemas.PredictionRow, intake.PREDICTION_FIELDS),
        (schemas.ObjectRow, intake.OBJECT_FIELDS),
    ):
        assert set(model.model_fields) == set(taken)


def test_the_manual_names_every_route(service):
    manual, unnamed = (ROOT / "docs/api.md").read_text(), []
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        short = path.removeprefix("/v1/deployments/{name}") or path
        unnamed += [(method, path) for method in operations if f"`{method.upper()} {short}`" not in manual]
    assert unnamed == []


def test_the_demo_shows_the_hit_ratio_rise(service, deployment, capsys):
    assert main(["demo", "--url", service.url, "--name", deployment.name]) == 0
    assert service.http.delete(f"{deployment.path}-video").is_success
    video, recommended = capsys.readouterr().out.split("Simulated Zipf")
    _, hits, lru_hits, origin, lru_origin = map(float, video.strip().splitlines()[-1].split())
    assert (hits > lru_hits + 0.2, origin < 1.5 * lru_origin) == (True, True), video
    ratios = [float(line.split()[1]) for line in recommended.splitlines() if "#" in line]
    assert ratios[-1] > ratios[0] + 0.15
    assert "requests waited for the origin instead of" in recommended.splitlines()[-1]
