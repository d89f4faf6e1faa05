import asyncio
import time

import numpy as np
import pytest

from forecache.cli import main
from forecache.control import events
from forecache.control.intake.receipts import Checked
from forecache.errors import UnavailableError
from forecache.runtime.ownership.fleet import Fleet
from forecache.runtime.ownership.leases import LEASE_SECONDS
from forecache.runtime.ownership.owner import Owner
from forecache.runtime.solver import Solver
from forecache.runtime.storage import records
from forecache.runtime.storage.journal import Command, Journal
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from scenarios import one_cache, paper_network, random_slots
from servers import Redis, Service, eventually


@pytest.fixture
def running(tmp_path):
    with Redis(tmp_path / "redis", "--appendfsync", "always") as redis, Service(tmp_path, redis.url) as service:
        deployment = service.deployment("a")
        deployment.put(one_cache(slot={"requests": 1}))
        deployment.send("requests", {"object": ["x", "y"]})
        yield redis, service, deployment


def assert_refused(reply, text):
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
    assert text in reply.json()["detail"]


def test_with_the_store_down_plans_are_served_and_then_it_recovers(running):
    redis, service, deployment = running
    plan = deployment.get("plan")
    redis.kill()
    assert_refused(deployment.post("requests", {"object": ["z"]}), "the store is unavailable")
    eventually(lambda: "forecache_store_up 0" in service.http.get("/metrics").text)
    # Plans must be served after the lease has run out, too.
    time.sleep(LEASE_SECONDS)
    assert deployment.get("plan") == plan
    assert (service.http.get("/readyz").status_code, service.http.get("/healthz").status_code) == (503, 200)
    redis.start()
    eventually(lambda: deployment.post("requests", {"object": ["z"]}).status_code == 200)
    assert deployment.get("stats")["requests"] == 3
    eventually(service.is_ready)


def test_a_full_store_refuses_writes_and_can_be_emptied(running):
    redis, service, deployment = running
    service.deployment("b").put(one_cache())
    redis.client.config_set("maxmemory", 1)
    assert_refused(deployment.post("requests", {"object": ["z"]}), "the store is full")
    eventually(lambda: "forecache_store_up 0" in service.http.get("/metrics").text)
    assert deployment.get("stats")["requests"] == 2
    assert service.http.delete("/v1/deployments/b").status_code == 204
    redis.client.config_set("maxmemory", 0)
    assert deployment.send("requests", {"object": ["z"]})["slot"] == 4
    eventually(lambda: "forecache_store_up 1" in service.http.get("/metrics").text)


def test_entries_that_the_store_loses_are_written_again(running):
    redis, service, deployment = running
    saved = {key: redis.client.hgetall(key) for key in ["forecache:{a}:meta"]}
    deployment.send("requests", {"object": ["z"]})
    with redis.client.pipeline() as rollback:
        sequence = saved["forecache:{a}:meta"]["sequence"]
        rollback.xdel("forecache:{a}:log", *(f"{int(sequence) + n}-0" for n in (1, 2, 3)))
        rollback.eval(
            "local rows = redis.call('XRANGE', KEYS[1], '-', '+') redis.call('DEL', KEYS[1]) "
            "for _, row in ipairs(rows) do redis.call('XADD', KEYS[1], row[1], unpack(row[2])) end",
            1,
            "forecache:{a}:log",
        )
        rollback.hset("forecache:{a}:meta", mapping=saved["forecache:{a}:meta"]).execute()
    eventually(lambda: "writing them again" in service.log.read_text())
    deployment.send("requests", {"object": ["w"]})
    service.kill()
    service.start()
    assert deployment.get("stats")["requests"] == 4


def test_damaged_state_says_so_and_newer_state_is_left_alone(running):
    redis, service, deployment = running
    service.deployment("b").put(one_cache())
    service.stop()
    redis.client.xtrim("forecache:{a}:log", 0, approximate=False)
    for key in redis.client.hkeys("forecache:{a}:blobs"):
        if key.endswith("/1"):
            redis.client.hset("forecache:{a}:blobs", key, "\x01damaged")
    redis.client.hset("forecache:{b}:blobs", "snapshot/1", chr(records.FORMAT_VERSION + 1))
    service.start()
    assert_refused(service.http.get(f"{deployment.path}/plan"), "is damaged")
    assert service.http.delete(deployment.path).status_code == 204
    for method in ("GET", "DELETE"):
        assert_refused(service.http.request(method, "/v1/deployments/b"), "upgrade forecache")
    assert redis.client.xlen("forecache:{b}:log") == 1


@pytest.mark.parametrize("jump", [-86_400, 86_400])
def test_a_clock_that_jumps_neither_skips_nor_stalls_slots(tmp_path, monkeypatch, caplog, jump):
    async def slots_after_jump():
        fleet = Fleet(open_store(f"sqlite:///{tmp_path}/state.db"), "here")
        fleet.start()
        owner, real = await fleet.owner("a", create=True), time.time
        event = events.Configure(one_cache(slot={"seconds": 0.1}), real())
        await owner.submit(Command(lambda _: Checked(event), configures=True))
        monkeypatch.setattr(time, "time", lambda: real() + jump)
        async with asyncio.timeout(60):
            while owner.journal.plan.slot <= 5 or "clock jumped" not in caplog.text:
                await asyncio.sleep(0.01)
        await fleet.stop()
        return owner.journal.plan.slot

    began = time.monotonic()
    slot = asyncio.run(slots_after_jump())
    assert 5 < slot <= (time.monotonic() - began) / 0.1 + 2
    assert f"clock jumped by {jump:+}" in caplog.text


@pytest.mark.parametrize("stored", [False, True], ids=["the write is lost", "only its reply is lost"])
def test_a_timed_close_that_meets_a_failing_store_happens_exactly_once(tmp_path, monkeypatch, stored):
    hour, store = 3600, open_store(f"sqlite:///{tmp_path}/state.db")
    lease, append = Lease("a", "here"), store.append
    store.acquire(lease, 60, create=True)
    journal, began = Journal(store, lease), time.time() - 2.5 * hour
    event = events.Configure(one_cache(slot={"seconds": hour}), began)
    journal.commit([Command(lambda _: Checked(event), configures=True)])

    def fail_once(*arguments):
        monkeypatch.undo()
        if stored:
            append(*arguments)
        raise UnavailableError("timed out")

    async def own():
        owner = Owner(journal, Solver())
        await asyncio.to_thread(eventually, lambda: journal.plan.slot > 1)
        # A second close would be queued before the later of these.
        for _ in range(2):
            await owner.submit(Command(lambda _: Checked(events.Requests(["x"]))))
        await owner.retire()

    monkeypatch.setattr(store, "append", fail_once)
    asyncio.run(own())
    store.close()
    assert journal.plan.slot == 3
    assert journal.controller.state.clock == pytest.approx(began + 2 * hour, abs=60)


def test_export_and_import_move_a_live_deployment_between_stores(tmp_path, service, redis_server, deployment, capsys):
    document = paper_network(policy="auto")
    slots = random_slots(np.random.default_rng(0), document, [f"o{n}" for n in range(30)], 30)
    url, backup = f"sqlite:///{tmp_path}/state.db", tmp_path / "backup"
    with Service(tmp_path, url) as source:
        original = source.deployment("a")
        original.put(document)
        original.play(slots[:10])
        source.stop()
        source.start()
        original.play(slots[10:20])
        assert main(["export", "a", str(backup), "--store", url]) == 0
        into_redis = ["import", str(backup), "--name", deployment.name, "--store", redis_server.url]
        whole = backup.read_bytes()
        for damaged in (whole[:-30], whole[:500] + b"?" + whole[501:], b"junk"):
            backup.write_bytes(damaged)
            assert main(into_redis) != 0
        assert service.http.get(deployment.path).status_code == 404
        backup.write_bytes(whole)
        assert (main(into_redis), main(into_redis)) == (0, 1)
        assert "exists" in capsys.readouterr().err
        assert deployment.play(slots[20:]) == original.play(slots[20:])
