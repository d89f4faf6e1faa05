"""A Redis that goes back, a SQLite file that is full, and a deployment that kills its process."""

import asyncio
from contextlib import ExitStack

import pytest

from forecache.cli import main
from forecache.control import events
from forecache.control.intake.receipts import Checked
from forecache.errors import UnavailableError
from forecache.runtime import signatures
from forecache.runtime.ownership import quarantine
from forecache.runtime.ownership.fleet import Fleet
from forecache.runtime.storage import records
from forecache.runtime.storage.journal import Command
from forecache.store import sqlite
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from scenarios import one_cache
from servers import Redis, Service, altered, eventually, settled_owner

FAILS_TO_APPLY = """
from forecache.control.controller import Controller
apply = Controller.apply
Controller.apply = lambda *given, **options: 1 / 0 if "poison" in repr(given[1]) else apply(*given, **options)
"""
SWELLS_WHILE_LOADING = """
import time
from forecache.runtime.ownership import quarantine
from forecache.runtime.storage import image
quarantine.SWELLING_BYTES, load = 64 << 20, image.load
def swell(store, name, set_aside):
    if name == "fatal":
        held = b"x" * (96 << 20)
        time.sleep(60)
    return load(store, name, set_aside)
image.load = swell
"""


@pytest.mark.parametrize(("replicas", "dump"), [(1, False), (2, True)])
def test_all_that_a_restarted_redis_lost_is_written_back(tmp_path, replicas, dump):
    with Redis(tmp_path / "redis", "--appendonly", "no") as redis, ExitStack() as stack:
        services = [stack.enter_context(Service(tmp_path, redis.url)) for _ in range(replicas)]
        kept, deleted, new = (services[0].deployment(name) for name in ("kept", "deleted", "new"))
        kept.put(one_cache())
        deleted.put(one_cache())
        revoked = kept.post("tokens", {"role": "edge"}).json()
        if dump:
            redis.client.save()
        # More than an owner keeps of its log.
        for batch in range(3):
            kept.send("requests", {"object": [f"{batch}/{n}".ljust(2000, "x") for n in range(1000)]})
        minted = kept.post("tokens", {"role": "edge"}).json()
        assert kept.http.delete(f"{kept.path}/tokens/{revoked['id']}").status_code == 204
        assert kept.http.delete(deleted.path).status_code == 204
        new.put(one_cache())
        for deployment in (kept, new):
            settled_owner(redis.url, deployment.name)
            deployment.get("stats")
        before = open_store(redis.url).head("kept")
        redis.kill()
        redis.start()
        store = open_store(redis.url)
        eventually(lambda: store.names() == ["kept", "new"] and store.head("kept").sequence >= before.sequence)
        for service in services:
            service.kill()
        services[0].start()
        assert kept.get("stats")["requests"] == 3000
        assert [token["id"] for token in kept.get("tokens")["tokens"]] == [minted["id"]]


def test_a_webhook_secret_and_what_was_set_aside_are_written_back(tmp_path):
    with (
        Redis(tmp_path / "redis", "--appendonly", "no") as redis,
        Service(tmp_path, redis.url, command=altered(FAILS_TO_APPLY)) as service,
    ):
        deployment = service.deployment("a")
        deployment.put(one_cache())
        service.http.put(f"{deployment.path}/webhooks/former", json={})
        redis.client.save()
        assert "set aside" in deployment.post("requests", {"object": ["poison"]}).text
        deployment.send("requests", {"object": ["x"]})
        service.http.put(f"{deployment.path}/webhooks/recsys", json={})
        service.http.delete(f"{deployment.path}/webhooks/former")
        store = open_store(redis.url)
        head, secrets = store.head("a"), store.get_blob("a", signatures.BLOB)
        redis.kill()
        redis.start()
        store = open_store(redis.url)
        eventually(lambda: store.head("a") == head and store.get_blob("a", signatures.BLOB) == secrets)
        service.kill()
        # This one could apply the entry, so only the stored list keeps it out.
        with Service(tmp_path, redis.url) as successor:
            deployment = successor.deployment("a")
            assert [deployment.get("stats")[figure] for figure in ("requests", "set_aside")] == [1, 1]
            assert deployment.post("webhooks/recsys", ["x"]).status_code == 401
            deployment.send("webhooks/former", ["x"])


def test_a_full_sqlite_file_is_noticed_until_it_has_room(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "FULL_SECONDS", 0)
    store, lease = open_store(f"sqlite:///{tmp_path}/state.db"), Lease("a", "here")
    store.acquire(lease, 1, create=True)
    store._db.execute("PRAGMA max_page_count = 100")
    with pytest.raises(UnavailableError, match="the store is full"):
        store.put_blob(lease, "large", bytes(1 << 20))
    assert not store.has_room()
    store._db.execute("PRAGMA max_page_count = 1000")
    assert store.has_room()


def test_a_delete_that_the_store_refuses_leaves_the_deployment_served(tmp_path):
    async def run():
        fleet = Fleet(open_store(f"sqlite:///{tmp_path}/state.db"), "here")
        fleet.start()
        owner = await fleet.owner("a", create=True)
        await owner.submit(Command(lambda _: Checked(events.Configure(one_cache(), 0.0)), configures=True))
        fleet.store._db.execute("PRAGMA query_only = 1")
        with pytest.raises(UnavailableError):
            await fleet.delete(owner)
        assert await fleet.owner("a") is owner
        await fleet.stop()

    asyncio.run(run())


def test_a_deployment_that_a_process_died_loading_can_be_exported_and_deleted(tmp_path):
    url, backup = f"sqlite:///{tmp_path}/state.db", str(tmp_path / "backup")
    with Service(tmp_path, url) as service:
        for name in ("fatal", "innocent"):
            service.deployment(name).put(one_cache())
            service.deployment(name).send("requests", {"object": ["x", "y"]})
        service.kill()
        service.command[:3] = altered(SWELLS_WHILE_LOADING)
        service.start()
        store, swollen = open_store(url, only_reads=True), records.pack(quarantine.Mark(1, True))
        eventually(lambda: store.get_blob("fatal", quarantine.BLOB) == swollen)
        store.close()
        service.kill()
        service.start()
        eventually(lambda: "forecache_quarantined_deployments 1" in service.http.get("/metrics").text)
        assert "is quarantined" in service.http.get("/v1/deployments/fatal/plan").text
        assert main(["export", "fatal", backup, "--store", url]) == 0
        assert service.http.delete("/v1/deployments/fatal").status_code == 204
        assert service.http.get("/v1/deployments/fatal").status_code == 404
        assert "forecache_quarantined_deployments 0" in service.http.get("/metrics").text
        service.kill()
        assert main(["import", backup, "--name", "copy", "--store", url]) == 0
        service.start()
        assert [service.deployment(name).get("stats")["requests"] for name in ("copy", "innocent")] == [2, 2]


def test_deaths_while_loading_quarantine_a_deployment_until_it_is_let_out(tmp_path):
    url = f"sqlite:///{tmp_path}/state.db"
    marks = {"innocent": quarantine.Mark(1), "swollen": quarantine.Mark(1, True), "crashing": quarantine.Mark(3)}
    with Service(tmp_path, url) as service:
        for name in marks:
            service.deployment(name).put(one_cache())
        service.kill()
        store = open_store(url)
        for name, mark in marks.items():
            store.acquire(lease := Lease(name, "here"), 1, create=False)
            store.put_blob(lease, quarantine.BLOB, records.pack(mark))
        store.close()
        service.start()
        eventually(lambda: "forecache_quarantined_deployments 2" in service.http.get("/metrics").text)
        assert service.deployment("innocent").get("plan")["slot"] >= 1
        assert "is quarantined" in service.http.get("/v1/deployments/swollen/plan").json()["detail"]
        assert service.http.delete("/v1/deployments/crashing").status_code == 204
        assert service.http.delete("/v1/deployments/swollen/quarantine").status_code == 204
        assert service.deployment("swollen").get("plan")["slot"] >= 1
        assert "forecache_quarantined_deployments 0" in service.http.get("/metrics").text
