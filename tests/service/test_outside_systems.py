"""Secrets, payloads, addresses and imports as they really come."""

from forecache.api import server
from forecache.cli import main
from forecache.runtime import signatures
from forecache.runtime.ownership.leases import LEASE_SECONDS
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from scenarios import one_cache
from servers import Redis, Service


def test_a_secret_needs_no_padding():
    secret = signatures.mint()
    assert secret.endswith("=")
    assert signatures.key_of(secret.rstrip("=")) == signatures.key_of(secret)


def test_a_pods_ipv6_address_makes_a_url_that_is_listened_at(monkeypatch):
    served = []
    monkeypatch.setattr(server, "serve", served.append)
    for address in ("fd00::5", "10.0.0.5"):
        main(["serve", "--host", "0.0.0.0", "--advertise", f"http://{address}:8000"])
    found = [(settings.host, settings.advertise) for settings in served]
    assert found == [("::", "http://[fd00::5]:8000"), ("0.0.0.0", "http://10.0.0.5:8000")]


def test_personalizes_batch_output_is_read_and_a_killed_import_blocks_nothing(tmp_path):
    with Redis(tmp_path / "redis") as redis, Service(tmp_path, redis.url) as service:
        service.deployment("a").put(one_cache())
        line = {"input": {"userId": "9"}, "output": {"recommendedItems": ["x", "y"], "scores": [2, 1]}, "error": None}
        assert service.deployment("a").send("webhooks/personalize", line)["accepted"] == 2
        assert main(["export", "a", str(tmp_path / "backup"), "--store", redis.url]) == 0
        store = open_store(redis.url)
        for name in ("retried", "put", "deleted"):
            store.acquire(lease := Lease(name, "an import (1)"), LEASE_SECONDS, create=True)
            store.put_blob(lease, "tokens", b"left behind")
        assert service.deployment("put").put(one_cache()).status_code == 201
        assert main(["import", str(tmp_path / "backup"), "--name", "retried", "--store", redis.url]) == 0
        assert service.http.delete("/v1/deployments/deleted").status_code == 204
        assert (store.names(), store.blob_keys("deleted")) == (["a", "put", "retried"], [])
