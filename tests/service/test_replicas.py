"""Several replicas on one Redis, a Sentinel group and a cluster."""

import signal
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

import httpx
import pytest

from scenarios import one_cache
from servers import Redis, Sentinel, Service, eventually, free_port, settled_owner

NAMES = [f"d{n}" for n in range(16)]


@pytest.fixture
def stack():
    with ExitStack() as running:
        yield running


def replicas(stack, folder, url):
    return [stack.enter_context(Service(folder, url)) for _ in range(2)]


def owned(service):
    metrics = service.http.get("/metrics").text
    return {name for name in NAMES if f'forecache_requests_total{{deployment="{name}"}}' in metrics}


def owner_and_other(pair, name):
    eventually(lambda: sum(name in owned(each) for each in pair) == 1)
    return pair if name in owned(pair[0]) else pair[::-1]


@contextmanager
def load(services, name):
    """Sends numbered batches of 10 through each replica in turn, each until it is acknowledged."""
    acknowledged, stop, turn = [], threading.Event(), count()

    def send():
        while not stop.is_set():
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    reply = (
                        services[next(turn) % len(services)]
                        .deployment(name)
                        .post(
                            "requests", {"object": list(range(10))}, headers={"Idempotency-Key": str(len(acknowledged))}
                        )
                    )
                    if reply.status_code == 200:
                        acknowledged.append(reply.json())
                        break
                    time.sleep(0.05)

    def progress():
        done = len(acknowledged)
        eventually(lambda: len(acknowledged) > done + 20, 40)

    before = services[0].deployment(name).get("stats")["requests"]
    sender = threading.Thread(target=send)
    sender.start()
    try:
        progress()
        yield progress
        progress()
    finally:
        stop.set()
        sender.join()
    assert services[0].deployment(name).get("stats")["requests"] == before + 10 * len(acknowledged)


def test_deployments_spread_and_any_replica_answers_any_call(stack, tmp_path):
    url = stack.enter_context(Redis(tmp_path / "redis")).url
    first = stack.enter_context(Service(tmp_path, url))
    for name in NAMES:
        first.deployment(name).put(one_cache())
    second = stack.enter_context(Service(tmp_path, url))
    eventually(lambda: owned(second) and owned(first) == set(NAMES) - owned(second) != set())
    for name in NAMES:
        one, other, key = first.deployment(name), second.deployment(name), {"Idempotency-Key": "k"}
        assert one.send("requests", {"object": ["é"]}, headers=key) == other.send(
            "requests", {"object": ["é"]}, headers=key
        )
        assert other.post("requests", {"object": ["b"]}, headers=key).status_code == 409
        other.send("slots")
        assert one.get("route", object="é") == other.get("route", object="é") != one.get("route", object="e")
        etag = first.http.get(f"{one.path}/plan").headers["etag"]
        assert second.http.get(f"{one.path}/plan", headers={"If-None-Match": etag}).status_code == 304

    with load([first], min(owned(second))):
        assert second.stop() == 0
    eventually(lambda: owned(first) == set(NAMES), 3)


def test_replicas_killed_in_turn_count_every_batch_once(stack, tmp_path):
    pair = replicas(stack, tmp_path, stack.enter_context(Redis(tmp_path / "redis")).url)
    pair[0].deployment("d0").put(one_cache(slot={"requests": 25}))
    with load(pair, "d0") as progress:
        for victim in pair:
            victim.kill()
            progress()
            victim.start()


def test_a_paused_owner_that_wakes_up_neither_writes_nor_serves_its_old_plan(stack, tmp_path):
    url = stack.enter_context(Redis(tmp_path / "redis")).url
    pair = replicas(stack, tmp_path, url)
    pair[0].deployment("d0").put(one_cache())
    settled_owner(url, "d0")
    sleeper, other = owner_and_other(pair, "d0")
    sleeper.process.send_signal(signal.SIGSTOP)
    other.deployment("d0").send("requests", {"object": ["a"]})
    other.deployment("d0").send("slots")
    sleeper.process.send_signal(signal.SIGCONT)
    assert sleeper.deployment("d0").get("plan")["slot"] == 2
    sleeper.deployment("d0").send("requests", {"object": ["b"]})
    assert [each.deployment("d0").get("stats")["requests"] for each in pair] == [2, 2]
    assert "has lost its lease" in sleeper.log.read_text()


def test_a_sentinel_failover_under_load(stack, tmp_path):
    master = stack.enter_context(Redis(tmp_path / "master", "--repl-diskless-sync-delay", 0))
    standby = stack.enter_context(Redis(tmp_path / "standby", "--replicaof", "127.0.0.1", master.port))
    eventually(lambda: standby.client.info()["master_link_status"] == "up")
    sentinel = stack.enter_context(Sentinel(tmp_path / "sentinel", master))
    url = f"redis+sentinel://127.0.0.1:{sentinel.port}/main/0"
    pair = replicas(stack, tmp_path, url)
    pair[0].deployment("d0").put(one_cache(slot={"requests": 25}))
    settled_owner(url, "d0")
    eventually(lambda: any(known["master-link-status"] == "ok" for known in sentinel.client.sentinel_slaves("main")))
    with load(pair, "d0"):
        master.kill()
        eventually(lambda: standby.client.info()["role"] == "master")


def test_a_three_node_cluster_and_its_failover(stack, tmp_path):
    buses = [free_port() for _ in range(4)]
    flags = ["--cluster-enabled", "yes", "--cluster-node-timeout", 1000, "--repl-diskless-sync-delay", 0]
    nodes = [stack.enter_context(Redis(tmp_path / str(bus), *flags, "--cluster-port", bus)) for bus in buses]
    *masters, standby = nodes
    for k, node in enumerate(masters):
        node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", k * 16384 // 3, (k + 1) * 16384 // 3 - 1)
    for node in nodes[1:]:
        node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
    eventually(lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in nodes))
    doomed = masters[standby.client.execute_command("CLUSTER", "KEYSLOT", "d0") * 3 // 16384]
    standby.client.execute_command("CLUSTER", "REPLICATE", doomed.client.execute_command("CLUSTER", "MYID"))
    eventually(lambda: standby.client.info().get("master_link_status") == "up")

    url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in masters)
    pair = replicas(stack, tmp_path, url)
    for name in NAMES:
        assert pair[0].deployment(name).put(one_cache(slot={"requests": 25})).status_code == 201
    assert all(node.client.dbsize() for node in masters)
    assert pair[1].http.get("/v1/deployments").json()["deployments"] == sorted(NAMES)
    settled_owner(url, "d0")
    # A master votes only for a standby that it knows as one.
    eventually(
        lambda: all(node.client.cluster("nodes")[f"127.0.0.1:{standby.port}"]["master_id"] != "-" for node in masters)
    )
    with load(pair, "d0"):
        doomed.kill()
        eventually(lambda: standby.client.info()["role"] == "master")
