import asyncio

import numpy as np

from forecache.cli import main
from forecache_client import AsyncClient, Client


def test_both_clients_ask_what_is_cached(service, deployment):
    deployment.put({"caches": {"c": {"capacity": 4, "reactive": 1}}, "slot": {"manual": True}})
    deployment.send("requests", {"object": ["7"]})
    name, asked = deployment.path.rpartition("/")[2], [np.int64(7), "other"]

    async def ask():
        async with AsyncClient(service.url, name) as client:
            return await client.availability(asked)

    with Client(service.url, name) as client:
        assert client.availability(asked) == asyncio.run(ask()) == {"7": 1, "other": 0}
    for body in ({}, [], {"objects": "a"}, {"objects": [1.5]}, {"objects": [], "where": "c"}):
        assert deployment.post("availability", body).status_code == 422


def test_status_and_metrics_show_what_lists_are_worth(service, deployment, capsys):
    deployment.put({"caches": {"c": {"capacity": 20}}, "slot": {"requests": 1}})
    for step in range(30):
        listed = [{"object": f"next{step}"}, {"object": f"never{step}", "weight": 0.5}]
        deployment.send("predictions", {"source": "recs", "key": "v", "ttl_slots": 3, "predictions": listed})
        deployment.send("requests", {"object": [f"next{step}"]})
    name, worth = deployment.path.rpartition("/")[2], service.http.get(f"{deployment.path}/stats").json()["sources"]
    first, second = worth["recs"]["chance_by_rank"]
    assert first > second
    metrics = service.http.get("/metrics").text
    assert f'forecache_source_chance{{deployment="{name}",rank="1",source="recs"}} {first}' in metrics
    assert f'forecache_source_hits_total{{deployment="{name}",source="recs"}} {worth["recs"]["hits"]}' in metrics
    main(["status", name, "--service", service.url])
    assert f"{first:.1%}, {second:.1%}" in capsys.readouterr().out
