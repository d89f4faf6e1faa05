"""`--attach`, on an nginx and a Varnish that keep their own configuration."""

import signal
import time

import pytest

from checkout import run
from edge.ordinary import LOG_IDS, PAGE, SECRET, SLICE, Ordinary, OrdinaryNginx, OrdinaryVarnish, TokenOrigin
from edge.rig import rig_for
from edge.test_command import refusal
from forecache_client.edge.servers import SERVERS

CAPACITY = 4 << 20
FILM = "a.example/film.mp4?v=1"


@pytest.fixture
def origin():
    with TokenOrigin() as server:
        yield server


@pytest.fixture(params=list(SERVERS))
def edge(request, site):
    return site.edge(rig_for(request.param, Ordinary), capacity=CAPACITY)


def attach(site, edge, *flags, capacity=CAPACITY, log_ids=LOG_IDS, **more):
    site.configure(capacity, None, log_ids=log_ids, default_size=10_000, **more)
    return site.agent(edge, *edge.flags, *flags)


def hold(site, *names):
    """Returns once the server has them all."""
    site.pin(*names)
    return site.wait(lambda: (report := site.settle())["objects"] >= len(names) and report)


def evict_now(edge):
    """nginx looks at max_size only every ten seconds, or on a reload."""
    if edge.kind == "nginx":
        edge.process.send_signal(signal.SIGHUP)
        time.sleep(0.4)


def churn(edge, origin, size, seconds=8.0, step=20_000):
    """Passes that many bytes of new objects through the cache."""
    count = size // step
    for number in range(count):
        name = f"b.example/once/{len(origin.fetches)}-{number}"
        origin.sizes[name] = step
        edge.get(name)
        time.sleep(seconds / count)
        if number % (count // 4) == 0:
            evict_now(edge)
    evict_now(edge)


def test_planned_objects_outlive_a_churn_and_the_agent(site, edge, origin):
    agent = attach(site, edge)
    planned = [f"{host}.example/{number}?v=1" for host in "ab" for number in range(30)]
    hold(site, *planned)
    site.control(freeze=True)
    assert edge.get("a.example/unplanned").cache == "MISS"
    churn(edge, origin, 2 * CAPACITY)
    report = site.settle()
    agent.kill()

    for name in planned:
        reply = edge.get(name)
        assert (reply.cache, reply.body, reply.getheader("Access-Control-Allow-Origin")) == (
            "HIT",
            origin.body(name),
            "*",
        )
    assert {origin.fetches[name] for name in planned} == {1}
    assert edge.get("a.example/unplanned").cache == "MISS"
    assert (report["fills"], report["late_touches"]) == (60, 0)
    # On nginx, the trial of each host's errors fetches an object too.
    assert report["fill_bytes"] in (600_000, 620_000)
    assert 60 <= report["touches"] <= 300
    assert 0.1 < report["least_reactive"] < 1
    assert site.deployment.get("plan")["caches"]["ams"]["reactive"] >= 0.1 * CAPACITY
    assert edge.complaints() == []


def test_a_refill_repeats_the_viewers_request_and_only_a_pin_gets_the_credentials(site, edge, origin):
    attach(site, edge, "--fill-query", "token=operator")
    edge.get("a.example/x?v=1", **{"Accept-Encoding": "gzip"})
    for name in ("a.example/x?v=2", "b.example/x?v=1", "a.example/health"):
        edge.get(name)
    site.wait(lambda: site.deployment.get("stats")["requests"] >= 3)
    assert site.deployment.get("explain", object="a.example/x?v=1")["size"] == 10_000
    site.control(purge=["a.example/x?v=1"])
    site.wait_for_purges()
    hold(site, "a.example/x?v=1", "b.example/new file?v=3")
    site.wait(lambda: origin.fetches["a.example/x?v=1"] >= 2)

    sent = {name: (query, headers) for name, query, headers in origin.asked if "Forecache-Agent" in headers}
    query, headers = sent["a.example/x?v=1"]
    assert (query, headers["Origin"], headers["Accept-Encoding"]) == ("v=1&token=viewer1", PAGE, "gzip")
    assert "X-Secret" not in headers
    query, headers = sent["b.example/new file?v=3"]
    assert (query, headers["Origin"], headers["X-Secret"]) == ("v=3&token=operator", PAGE, SECRET)
    assert {headers.get("Cookie") for _, headers in sent.values()} <= {None, "forecache=probe"}
    assert edge.get("b.example/new%20file?v=3").cache == "HIT"


def test_a_film_is_filled_and_counted_by_the_slice(site, origin):
    origin.sizes[FILM] = 10 * SLICE + 5
    edge = site.edge(OrdinaryNginx, capacity=CAPACITY, slice=SLICE)
    attach(site, edge, log_ids=LOG_IDS | {"slice": SLICE})
    report = hold(site, f"{FILM}#slice=3", f"{FILM}#slice=10")
    assert (report["bytes"], origin.sent) == (SLICE + 5, SLICE + 5)
    assert edge.get(FILM, (3 * SLICE + 1, 3 * SLICE + 9)).cache == "HIT"
    assert edge.get(FILM, (5 * SLICE - 1, 7 * SLICE)).body == origin.body(FILM)[5 * SLICE - 1 : 7 * SLICE + 1]
    site.wait_for_requests(1 + 4)

    origin.editions[FILM] += 1
    site.deployment.send("controls", {"purge": [FILM]})
    site.wait_for_purges()
    assert site.settle()["objects"] == 2
    assert edge.get(FILM).body == origin.body(FILM)
    assert edge.complaints() == []


def test_shadow_mode_reports_and_asks_for_nothing(site, edge):
    attach(site, edge, "--shadow")
    site.pin("a.example/planned")
    assert [edge.get("a.example/seen").cache for _ in range(2)] == ["MISS", "HIT"]
    site.control(purge=["a.example/seen"])
    site.wait_for_requests(2)
    site.wait(lambda: site.report()["version"] == site.deployment.get("plan")["version"])
    assert (edge.asked_by_agent(), edge.get("a.example/seen").cache) == ([], "HIT")


def test_what_cannot_be_held_leaves_the_plan_with_its_reason_and_comes_back(site, edge, origin):
    origin.statuses |= {"a.example/refused": 403, "a.example/gone": 404}
    origin.headers["a.example/private"] = {"Cache-Control": "no-store"}
    origin.headers["a.example/cookie"] = {"Set-Cookie": "a=b"}
    reasons = {
        "a.example/refused": "403",
        "a.example/gone": "404",
        "a.example/private": "no-store",
        "a.example/cookie": "cookie",
        "a.example/a/../b": "dot segment",
        "a.example/x?token=1": "no URL has this id",
        "user@a.example/x": "not a URL",
        "a.example/x?v=1 HTTP/1.1\r\nHost: b.example": "no URL has this id",
        "/no-host": "not a URL",
    }
    attach(site, edge, "--retry-seconds", 2)
    site.pin(*reasons, "a.example/fine")
    failed = site.wait(lambda: len(found := site.report()["failed"]) == len(reasons) and found)
    assert [name for name, reason in reasons.items() if reason not in failed[name]] == []
    site.wait(lambda: site.plan() == {"a.example/fine"})
    asked = {name for name, _, _ in origin.asked if "/forecache-" not in name}
    assert asked - {"a.example/health"} == {*list(reasons)[:4], "a.example/fine"}

    del origin.statuses["a.example/refused"]
    site.wait(
        lambda: site.deployment.send("slots") and site.report()["objects"] == 2 and origin.fetches["a.example/refused"]
    )


def test_hanging_objects_hold_up_no_other_fill(site, edge, origin):
    origin.hanging = {f"a.example/hangs/{number}" for number in range(4)}
    attach(site, edge)
    site.pin(*origin.hanging)
    site.wait(lambda: origin.hanging <= {name for name, _, _ in origin.asked})
    site.pin("a.example/fine")
    report = site.wait(lambda: (found := site.report())["objects"] == 1 and found)
    assert report["failed"] == {}
    if edge.kind == "nginx":
        failed = site.wait(lambda: len(found := site.report()["failed"]) == 4 and found)
        assert all("hangs" in reason for reason in failed.values())
    origin.closing.set()


def test_the_real_size_is_measured(site, origin):
    """The deployment says twice what the server has."""
    edge = site.edge(OrdinaryVarnish, capacity=CAPACITY)
    attach(site, edge, capacity=2 * CAPACITY)
    origin.size = 20_000
    for number in range(500):
        for back in (0, 1, 100, 160, 260, 330):
            if number >= back and (back < 2 or (number - back) % 4 == (100, 160, 260, 330).index(back)):
                edge.get(f"a.example/{number - back}")
        time.sleep(0.005)
    report = site.wait(lambda: (found := site.report())["usable_capacity"] < 2 * CAPACITY and found)
    assert 0.6 * CAPACITY < report["usable_capacity"] < 1.4 * CAPACITY
    assert report["least_reactive"] >= 0.55


def test_an_edge_that_stays_behind_an_lru_stops_steering_and_tries_again(site, origin):
    """The key has the viewer's token, which the ids leave out, so nothing ever hits."""
    edge = site.edge(OrdinaryNginx, capacity=CAPACITY, key="$host$request_uri")
    agent = attach(site, edge, "--pause-seconds", 2, "--report-seconds", 0.05, slot={"requests": 100})

    def play():
        for number in range(300):
            edge.get(f"a.example/{number % 150 + 150 * (edge.viewer.count // 300)}")

    site.wait(lambda: play() or site.report()["paused"])
    report = site.report()
    assert report["standing"] == "lru"
    assert "points below an LRU's" in report["paused"]
    site.wait(lambda: agent.events("steering again") and site.report()["standing"] == "live")


def test_a_site_on_https(site, origin):
    key, certificate = site.root / "key.pem", site.root / "certificate.pem"
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        "-subj",
        "/CN=a.example",
        "-keyout",
        key,
        "-out",
        certificate,
    )
    edge = site.edge(
        OrdinaryNginx, listen=f"ssl; ssl_protocols TLSv1.3; ssl_certificate {certificate}; ssl_certificate_key {key}"
    )
    attach(site, edge, "--agent-url", f"https://127.0.0.1:{edge.port}")
    hold(site, "a.example/x")
    lines = site.wait(lambda: len(found := [line for line in edge.logged() if line["uri"] == "/x"]) >= 2 and found)
    assert [(line["scheme"], line["upstream_cache_status"]) for line in lines[:2]] == [
        ("https", "MISS"),
        ("https", "HIT"),
    ]


def test_a_wrong_setup_is_refused(site):
    edge = site.edge(OrdinaryNginx)
    site.configure(log_ids=LOG_IDS)
    assert "--attach" in refusal(site, edge)
    assert "$request_uri" in refusal(site, edge, "--attach", "--cache-key", "$my_key")
    assert "Host" in refusal(site, edge, "--attach", "--fill-header", "Host: a.example")
    assert "--route" in refusal(site, edge, "--attach", "--route")
