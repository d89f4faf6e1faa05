"""What an attached agent believes of its server stays true, however the server is set up."""

import http.client
import socket
import ssl
import tracemalloc

import pytest

from checkout import run
from edge.ahead.steered import running
from edge.ordinary import OrdinaryNginx, OrdinaryVarnish
from edge.test_attach import attach, origin  # noqa: F401
from edge.test_command import refusal
from servers import eventually, free_port

PATHS = [f"/films/{number}.mp4" for number in range(12)]


def test_a_wiped_cache_is_noticed_and_filled_again():
    with running(OrdinaryNginx) as rig:
        rig.follow(pinned=[f"/films/{number}.mp4" for number in range(40)])
        eventually(lambda: len(rig.edge.asked_by_agent()) >= 81)
        for file in (rig.edge.root / "cache").rglob("?" * 32):
            file.unlink()
        eventually(lambda: {rig.asked(f"/films/{number}.mp4") for number in range(40)} == {2})


def test_varnish_keeps_to_the_fill_workers_and_chunked_fills_are_counted():
    with running(OrdinaryVarnish, flags=("--fill-workers", 3)) as rig:
        rig.origin.pause = 0.3
        rig.follow(pinned=PATHS)
        assert rig.settle() == {}
        eventually(
            lambda: (rig.queue.pace.fills, rig.queue.pace.fill_bytes) == (len(PATHS), len(PATHS) * rig.origin.size)
        )
        assert rig.origin.most_sending == 3


def test_under_min_uses_both_a_fill_and_a_viewers_miss_end_up_stored():
    with running(OrdinaryNginx, more="proxy_cache_min_uses 4;") as rig:
        rig.get("/missed.mp4")
        eventually(lambda: rig.steering.has("a.example/missed.mp4"))
        rig.follow(planned=["/missed.mp4"], pinned=["/new.mp4"])
        eventually(lambda: len(list((rig.edge.root / "cache").rglob("?" * 32))) == 2)
        assert (rig.settle(), rig.get("/missed.mp4").cache, rig.get("/new.mp4").cache) == ({}, "HIT", "HIT")
        eventually(lambda: rig.queue.pace.fill_bytes == rig.origin.sent - rig.origin.size)


def test_an_update_in_the_background_counts_among_the_fill_bytes():
    with running(OrdinaryNginx, more="proxy_cache_background_update on; proxy_cache_use_stale updating;") as rig:
        rig.origin.headers["a.example/x"] = {"Cache-Control": "max-age=1", "ETag": ""}
        rig.follow(pinned=["/x"])
        eventually(lambda: "STALE" in [line["upstream_cache_status"] for line in rig.edge.asked_by_agent()])
        eventually(lambda: rig.queue.pace.fill_bytes == rig.origin.sent >= 2 * rig.origin.size)


def test_viewers_on_another_port_with_tls_and_the_proxy_protocol_are_followed_there(tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    request = ("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=a.example")
    run(*request, "-keyout", key, "-out", certificate)
    listen = f"; listen 127.0.0.1:{port} ssl proxy_protocol; ssl_protocols TLSv1.3; ssl_certificate {certificate}"
    wants_name = "if ($ssl_server_name != $host) { return 421; }"
    with running(OrdinaryNginx, listen=f"{listen}; ssl_certificate_key {key}", more=wants_name) as rig:

        def get(path):
            viewer, link = http.client.HTTPConnection("a.example"), socket.create_connection(("127.0.0.1", port))
            link.sendall(b"PROXY TCP4 192.0.2.1 192.0.2.2 1 443\r\n")
            viewer.sock = ssl.create_default_context(cafile=certificate).wrap_socket(link, server_hostname="a.example")
            viewer.request("GET", path + "?token=viewer")
            status = viewer.getresponse().getheader("X-Cache-Status")
            viewer.close()
            return status

        get("/tls/seg_1.ts")
        rig.wait("fetches", 1)
        assert get("/tls/seg_2.ts") == "HIT"


def test_a_port_that_wants_the_proxy_protocol_is_found_out_before_any_viewer_comes(monkeypatch):
    monkeypatch.setattr(
        OrdinaryNginx, "is_ready", lambda edge: not socket.create_connection(("127.0.0.1", edge.port)).close()
    )
    with running(OrdinaryNginx, listen="proxy_protocol") as rig:
        rig.follow(pinned=PATHS)
        assert (rig.settle(), set(map(rig.asked, PATHS))) == ({}, {1})


def test_long_paths_take_no_more_memory_than_their_limit(monkeypatch):
    monkeypatch.setattr("forecache_client.edge.filling.viewers.MOST_BYTES", 1 << 20)
    with running(OrdinaryNginx) as rig:
        rig.follow(reactive=0)
        rig.origin.size = 1
        tracemalloc.start()
        for number in range(600):
            rig.get(f"/{number}/{'x' * 3500}")
        rig.get("/last")
        eventually(lambda: rig.steering.has("a.example/last"))
        rig.origin.asked.clear(), rig.origin.fetches.clear()
        held = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/forecache_client/edge/*")])
        tracemalloc.stop()
    assert sum(trace.size for trace in held.traces) < 600 * 3500


@pytest.mark.parametrize("kind", [OrdinaryNginx, OrdinaryVarnish])
def test_no_client_hides_as_the_agent_and_no_second_agent_reads_the_log(site, kind):
    edge = site.edge(kind, capacity=4 << 20)
    agent = attach(site, edge)
    site.pin("a.example/pinned")
    site.settle()
    for forged in ("1", "0123456789abcdef-1"):
        edge.get("a.example/x", **{"Forecache-Agent": forged})
    site.wait_for_requests(2)
    assert "another agent is reading" in refusal(site, edge, *edge.flags, "--folder", site.root / "second")
    if kind is OrdinaryVarnish:
        edge.get("a.example/" + "long/" * 60)
        site.wait(lambda: site.report()["dropped_requests"] == 1)
        assert "vsl_reclen" in agent.events("requests were dropped")[0]["reason"]
    kept = [agent.log, *(path for path in edge.folder.rglob("*") if path.is_file())]
    assert [path for path in kept if b"token=viewer" in path.read_bytes()] == []
