"""What clients and the origin get from the two-zone configurations: headers, ranges, expiry and compression."""

import gzip
import signal
import ssl
import subprocess
import time
from email.utils import formatdate
from itertools import dropwhile, islice

import pytest

from edge.origin import Origin, body_of
from edge.rig import Nginx, Varnish, exchange, substitute
from edge.site import agent_command
from servers import eventually, program

ALLOWED = "Access-Control-Allow-Origin"
PLAYER, OTHER = "https://player.example", "https://other.example"


def as_site(edge, path, site):
    reply, headers = exchange(edge.port, path, {"Origin": site})
    return reply.cache, headers.get_all(ALLOWED)


def test_a_planned_object_keeps_its_cors_header_without_flags(site, edge, origin):
    origin.cors["/all"] = origin.cors["/in-lru"] = lambda _: {ALLOWED: "*", "Vary": "Origin"}
    origin.cors["/echo"] = lambda asker: {ALLOWED: asker, "Vary": "Origin"}
    site.configure(reactive=0.5)
    site.agent(edge)
    edge.get("/in-lru")
    site.wait_for_requests(1)
    site.pin("/all", "/in-lru", "/echo")
    assert site.settle()["failed"] == {}
    for asker in (PLAYER, OTHER):
        assert as_site(edge, "/all", asker) == as_site(edge, "/in-lru", asker) == ("HIT", ["*"])
        assert as_site(edge, "/echo", asker) == ("HIT", [asker])


def test_fills_carry_the_operators_headers_and_query(site, edge, origin):
    origin.cors["/a?token=t"] = origin.cors["/a"] = lambda asker: {ALLOWED: asker, "Vary": "Origin"}
    # A longer body would repeat the query.
    origin.sizes["/a?token=t"] = 2
    site.configure()
    headers = [f"--fill-header={header}" for header in (f"Origin: {PLAYER}", "X-Secret: s", "Host: elsewhere")]
    site.agent(edge, *headers, "--fill-query", "token=t")
    site.pin("/a")
    assert site.settle()["failed"] == {}
    asked = {(method, path, sent["X-Secret"], sent["Host"]) for method, path, sent in origin.asked if path != "/"}
    assert asked == {(method, "/a?token=t", "s", "localhost") for method in ("HEAD", "GET")}
    assert as_site(edge, "/a", PLAYER) == ("HIT", [PLAYER])
    assert as_site(edge, "/a", OTHER)[1] == [OTHER]
    assert as_site(edge, "/a", PLAYER) == ("HIT", [PLAYER])


def test_ranges_of_a_file_beyond_the_share_fetch_it_once(site, edge, origin):
    origin.sizes["/film"] = 200_000
    site.configure(capacity=300_000, reactive=0.3)
    site.agent(edge)
    site.pin("/a")
    site.settle()
    for start in range(0, 80_000, 10_000):
        reply = edge.get("/film", {"Range": f"bytes={start}-{start + 9999}"})
        assert (reply.status, reply.body) == (206, body_of("/film", 200_000)[start : start + 10_000])
        # nginx answers the range before its file is in place, so the lack of a copy alone proves nothing.
        site.wait(lambda: "/film" in edge.marks("passed") and not edge.has("/film"))
    assert origin.sent["/film"] == 270_000
    site.configure(capacity=900_000, reactive=0.5)
    site.wait(lambda: site.deployment.send("slots") and edge.get("/film").cache == "HIT")


def test_a_promoted_copy_expires_with_its_original_and_is_renewed_once(site, origin):
    origin.headers["/a"] = {"Cache-Control": "max-age=4", "ETag": '"1"'}
    edge = site.edge(Nginx)
    site.configure(reactive=0.5)
    site.agent(edge)
    edge.get("/a")
    site.wait_for_requests(1)
    site.pin("/a")
    assert site.settle()["fill_bytes"] == 0
    site.wait(lambda: edge.get("/a").cache == "REVALIDATED")
    # nginx replies before it releases the entry, so its other worker may still say UPDATING for a moment.
    later = dropwhile(lambda status: status == "UPDATING", (edge.get("/a").cache for _ in range(1000)))
    assert (list(islice(later, 3)), origin.sent["/a"]) == (["HIT"] * 3, 1000)


def test_evicted_files_leave_max_size_and_the_error_log_alone(site, origin):
    edge = site.edge(Nginx, capacity=700_000)
    site.configure(capacity=600_000, reactive=0.9)
    origin.sizes = {f"/{name}": 100_000 for name in ("cold", *range(9))}
    site.agent(edge)
    edge.get("/cold")
    # Each goes through the LRU and leaves it, and together they are past max_size.
    for number in range(9):
        edge.get(f"/{number}")
        site.control(purge=[f"/{number}"])
        site.wait(lambda number=number: not edge.has(f"/{number}"))

    def files_after_a_reload():
        """That wakes nginx's cache manager."""
        edge.process.send_signal(signal.SIGHUP)
        time.sleep(1)
        return len(list((edge.cache_folder / "lru").rglob("?" * 32)))

    # The agent's own test of the folder leaves an entry too.
    assert (files_after_a_reload(), edge.stored()) == (11, ["/cold"])
    assert edge.get("/8") == (200, "MISS", body_of("/8", 100_000))
    substitute(edge.configuration / "site.conf", {"max_size=700000": "max_size=4096"})
    site.wait(lambda: files_after_a_reload() == 0)
    assert "[crit]" not in (edge.root / "error.log").read_text()


def test_an_https_origin_must_have_a_trusted_certificate(site, tmp_path):
    key, certificate = tmp_path / "key", site.root / "certificate"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
    subprocess.run([program("openssl"), *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    site.origin = site.running.enter_context(Origin(tls))
    edge = site.edge(Nginx)
    for file, change, status in (
        ("site.conf", {"http://": "https://"}, 502),
        ("origin-tls.conf", {"/etc/ssl/certs/ca-certificates.crt": certificate}, 200),
    ):
        edge.reconfigure(file, change)
        assert edge.get("/a").status == status


def test_a_must_revalidate_reply_is_never_served_stale(edge, origin):
    origin.headers["/a"] = {"Cache-Control": "max-age=1, must-revalidate"}
    edge.get("/a")
    origin.statuses["/a"] = "not a status"
    time.sleep(2.1)
    assert edge.get("/a").status in (502, 503)


@pytest.mark.parametrize("control", ["public, max-age=1", "s-maxage=1, max-age=3600"])
def test_a_304_without_headers_gives_a_copy_no_longer_a_lifetime_than_it_had(site, edge, origin, control):
    origin.headers["/a"] = {"Cache-Control": control, "ETag": '"1"'}
    edge.get("/a")
    site.wait(lambda: edge.get("/a").cache == "REVALIDATED")
    site.wait(lambda: edge.get("/a").cache == "HIT")
    origin.headers["/a"]["ETag"], origin.texts["/a"] = '"2"', b"new"
    eventually(lambda: edge.get("/a").body == b"new", awaited="the new copy, long before Varnish's two minutes")


def test_a_304_without_headers_does_not_put_off_an_expires_that_has_passed(site, edge, origin):
    origin.headers["/a"] = {"Cache-Control": None, "Expires": formatdate(time.time() + 3, usegmt=True), "ETag": '"1"'}
    edge.get("/a")
    site.wait(lambda: edge.get("/a").cache != "HIT")
    assert origin.sent["/a"] == 1000
    origin.headers["/a"]["ETag"], origin.texts["/a"] = '"2"', b"new"
    assert edge.get("/a").body == b"new"


def test_text_is_one_copy_for_every_accept_encoding_and_is_compressed(site, origin):
    origin.headers["/a.css"] = {"Content-Type": "text/css", "Vary": "Accept-Encoding"}
    edge, body = site.edge(Nginx), body_of("/a.css", 1000)
    assert edge.get("/a.css") == (200, "MISS", body)
    for spelling in ("gzip", "gzip, deflate, br", "br,gzip"):
        reply = edge.get("/a.css", {"Accept-Encoding": spelling})
        assert (reply.cache, gzip.decompress(reply.body)) == ("HIT", body)
    assert {line["sent_http_content_length"] for line in edge.logged()} == {"1000"}


def test_varnish_renews_an_expired_planned_object_without_its_body(site, origin):
    origin.headers["/a"] = {"Cache-Control": "max-age=1", "ETag": '"1"'}
    site.configure()
    site.agent(site.edge(Varnish), "--audit-seconds", 0.1)
    site.pin("/a")
    site.wait(lambda: site.report()["fills"] >= 2)
    assert origin.sent["/a"] == site.report()["fill_bytes"] == 1000


def test_a_reply_without_a_lifetime_is_cached_only_if_the_site_gives_one(site, edge, origin):
    origin.headers["/account"] = {"Cache-Control": None}
    origin.headers["/private"] = {"Cache-Control": "private, max-age=60", "Surrogate-Control": "content=ESI/1.0"}
    site.configure()
    for path in ("/account", "/private") * 2:
        edge.get(path, {"Forecache-Lifetime": "1h"})
    assert (origin.fetches["/account"], origin.fetches["/private"]) == (2, 2)
    agent = site.agent(edge)
    site.pin("/account")
    assert "no lifetime" in site.wait(lambda: site.report()["failed"])["/account"]
    agent.stop()
    (edge.folder / "plain-lru").touch()
    line = {"nginx": "proxy_cache_valid", "varnish": "set req.http.Forecache-Lifetime"}[edge.kind]
    edge.reconfigure({"nginx": "site.conf", "varnish": "site.vcl"}[edge.kind], {f"# {line}": line})
    site.wait(lambda: edge.get("/account").cache == "HIT")
    assert "HIT" not in [edge.get("/private").cache for _ in range(2)]


def test_the_agent_stops_at_the_configuration_of_another_release(site):
    edge = site.edge(Nginx)
    edge.reconfigure("forecache/agent.conf", {"add_header Forecache-Configuration": "add_header Other"})
    site.configure()
    command = agent_command(edge, site.service.url, site.deployment.name, "ams")
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=90, check=False)
    assert (done.returncode, "CHANGELOG.md" in done.stderr) == (2, True), done.stderr
