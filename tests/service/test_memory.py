import gzip
import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection

import pytest

from forecache.api.guards.inflight import SLOW_SECONDS
from forecache.errors import InputError
from forecache.runtime.memory import Budgets, memory_limit
from servers import Service, altered, eventually

MIB = 1 << 20
NETWORK = {
    "caches": {f"c{j}": {"capacity": 50} for j in range(16)},
    "locations": {f"l{i}": {f"c{(i + k) % 16}": 1 / (k + 1) for k in range(6)} for i in range(64)},
    "slot": {"requests": 500},
}
SMALL = ("--deployment-memory", "8MiB", "--body-memory", "64MiB")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    with Service(folder, f"sqlite:///{folder}/state.db", *SMALL, environment={"FORECACHE_ADMIN_TOKEN": "t"}) as running:
        running.connect(running.port, "t")
        yield running


@pytest.fixture
def network(small):
    handle = small.deployment("network")
    assert handle.put(NETWORK).status_code == 201
    yield handle
    small.http.delete(handle.path)


def metric(service, series):
    return float(re.findall(rf"forecache_{series} (\S+)", service.http.get("/metrics").text)[0])


def predictions(count, prefix="o"):
    return {"predictions": [{"object": f"{prefix}{n}"} for n in range(count)], "ttl_slots": 1000}


def new_objects(batch, count=1000):
    return {"object": [f"{batch}/{n}" for n in range(count)], "location": [f"l{n % 64}" for n in range(count)]}


def test_what_can_never_fit_is_refused_and_not_stored(small, network):
    network.send("titles", {"titles": {"film": [f"file{n}" for n in range(2000)]}})
    before = network.get("plan")
    for route, body in (
        ("predictions", predictions(75_000)),
        ("predictions", {"predictions": [{"object": "film"}]}),
        ("webhooks/recsys", [f"o{n}" for n in range(2000)]),
        ("requests", new_objects(0, 20_000)),
        ("objects", {"objects": [{"object": f"{n:02000}", "size": 1} for n in range(4500)]}),
        ("titles", {"titles": {"long": [f"file{n}" for n in range(50_000)]}}),
    ):
        reply = network.post(route, body)
        assert reply.status_code == 413, (route, reply.text)
        assert "8.0 MiB" in reply.text
        assert "--deployment-memory" in reply.text
    assert network.get("plan") == before
    assert metric(small, 'state_bytes{deployment="network"}') < MIB


def test_pins_logs_and_agents_reports_are_priced(small, network):
    line = '192.0.2.7 - - [31/Dec/2026:23:59:00 +0000] "GET /{} HTTP/1.1" 200 1 "-" "curl/8.5" HIT\n'
    network.put(NETWORK | {"caches": {name: {"capacity": 1e6} for name in NETWORK["caches"]}})
    ids = [f"{n:01000}" for n in range(9000)]
    for route, call in (
        ("controls", lambda some: {"body": {"pin": some}}),
        ("logs?location=l0", lambda some: {"content": "".join(map(line.format, some))}),
        ("edges/c0", lambda some: {"body": {"mode": "live", "sizes": dict.fromkeys(some, 1)}}),
    ):
        before = metric(small, 'state_bytes{deployment="network"}')
        reply = network.post(route, **call(ids))
        assert (reply.status_code, "--deployment-memory" in reply.text) == (413, True), (route, reply.text)
        assert metric(small, 'state_bytes{deployment="network"}') == before
        network.send(route, **call([ids.pop() for _ in range(10)]))
        eventually(lambda before=before: metric(small, 'state_bytes{deployment="network"}') > before + 10_000)


def test_predictions_sent_at_once_fill_only_their_part_and_traffic_goes_on(small, network):
    with ThreadPoolExecutor(24) as pool:
        replies = list(pool.map(lambda n: network.post("predictions", predictions(20, f"{n}-")), range(24)))
    assert {reply.status_code for reply in replies} == {200, 429}
    for batch in range(12):
        network.send("requests", new_objects(batch, 800))
        assert metric(small, 'state_bytes{deployment="network"}') <= 8 * MIB
    assert network.get("stats")["forgotten_objects"] > 0


def test_caches_that_hold_more_than_the_budget_do_not_stop_traffic(small, network):
    network.put(NETWORK | {"caches": {name: {"capacity": 1e6} for name in NETWORK["caches"]}})
    for batch in range(12):
        network.send("requests", new_objects(batch))
    assert metric(small, 'state_bytes{deployment="network"}') <= 8 * MIB


def test_a_configuration_that_multiplies_links_is_refused(network):
    for batch in range(4):
        network.send("requests", new_objects(batch))
    dense = {location: dict.fromkeys(NETWORK["caches"], 1) for location in NETWORK["locations"]}
    assert network.put(NETWORK | {"locations": dense}).status_code == 413
    assert network.put(NETWORK | {"fill_seconds": 1}).status_code == 200


def test_the_log_replays_the_same_under_another_budget_and_state_over_budget_opens(tmp_path):
    store = f"sqlite:///{tmp_path}/state.db"
    with Service(tmp_path, store, *SMALL) as service:
        network = service.deployment("network")
        network.put(NETWORK)
        for batch in range(9):
            network.send("requests", new_objects(batch))
        plan, forgotten = network.get("plan"), network.get("stats")["forgotten_objects"]
        assert forgotten > 0
    with Service(tmp_path, store, "--deployment-memory", "2MiB") as service:
        network = service.deployment("network")
        assert (network.get("plan"), network.get("stats")["forgotten_objects"]) == (plan, forgotten)
        network.send("requests", new_objects("more", 100))
        assert metric(service, 'state_bytes{deployment="network"}') <= 2 * MIB


def test_unfinished_bodies_without_a_token_hold_little_and_starve_nobody(small, network):
    head = f"POST {network.path}/webhooks/x HTTP/1.1\r\nHost: x\r\nwebhook-signature: x\r\nContent-Length: {4 * MIB}"
    with ExitStack() as stack:
        lines = [stack.enter_context(socket.create_connection(("127.0.0.1", small.port), 20)) for _ in range(20)]
        for line in lines:
            line.sendall(head.encode() + b"\r\n\r\n" + bytes(MIB))
        eventually(lambda: metric(small, 'memory_refusals_total{budget="bodies"}') > 0)
        assert 0 < metric(small, 'memory_used_bytes{budget="bodies"}') <= 4 * MIB
        network.send("requests", new_objects(0))
        assert {line.recv(12) for line in lines} == {b"HTTP/1.1 503"}
    eventually(lambda: metric(small, 'memory_used_bytes{budget="bodies"}') == 0)


def test_a_slow_body_gives_way_to_one_that_needs_its_room(small, network):
    head = f"POST {network.path}/requests HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer t\r\nContent-Length: {30 * MIB}"
    with socket.create_connection(("127.0.0.1", small.port), 20) as slow:
        slow.sendall(head.encode() + b"\r\n\r\n" + bytes(24 * MIB))
        eventually(lambda: metric(small, 'memory_used_bytes{budget="bodies"}') == 24 * MIB)
        time.sleep(SLOW_SECONDS)
        network.send("requests", new_objects(0, 1))
        assert metric(small, 'memory_used_bytes{budget="bodies"}') >= 24 * MIB
        network.send("requests", content=json.dumps(new_objects(1, 1)).ljust(4 * MIB))
        assert slow.recv(12) == b"HTTP/1.1 503"
    eventually(lambda: metric(small, 'memory_used_bytes{budget="bodies"}') == 0)


def test_a_large_body_that_is_cut_short_says_so(network):
    reply = network.post("requests", content=b'{"object": ["a"'.ljust(7 * MIB))
    assert (reply.status_code, "cut short" in reply.text) == (400, True)


def test_gzip_bodies_are_counted_unpacked(small, network):
    body = gzip.compress(json.dumps(new_objects(0, 1)).encode().ljust(30 * MIB))
    with ThreadPoolExecutor(20) as pool:
        replies = list(pool.map(lambda _: network.post("requests", content=body), range(20)))
    assert {reply.status_code for reply in replies} == {200, 503}
    assert all("--body-memory" in reply.text for reply in replies if reply.status_code == 503)
    eventually(lambda: metric(small, 'memory_used_bytes{budget="bodies"}') == 0)


def test_endless_headers_close_the_connection(small):
    with socket.create_connection(("127.0.0.1", small.port), 20) as line, pytest.raises(ConnectionError):
        line.sendall(b"GET /healthz HTTP/1.1\r\n" + (b"a: " + b"b" * 1000 + b"\r\n") * 50_000)


def test_headers_that_never_finish_close_the_connection_but_waiting_between_calls_does_not(tmp_path):
    command = altered("from forecache import limits; limits.HEADER_SECONDS = 0.5")
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", command=command) as service, ExitStack() as stack:
        idle, reused, silent, unfinished = (HTTPConnection("127.0.0.1", service.port, timeout=20) for _ in range(4))
        for line in (idle, reused, silent, unfinished):
            stack.callback(line.close)
        for line in (idle, reused):
            line.request("GET", "/healthz")
            line.getresponse().read()
        silent.connect()
        for line in (reused, unfinished):
            line.send(b"GET /healthz HTTP/1.1\r\nHost:")
        assert [line.sock.recv(1) for line in (reused, silent, unfinished)] == [b""] * 3
        idle.request("GET", "/healthz")
        assert idle.getresponse().status == 200


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/pod/box\n", {"pod/memory.max": "268435456\n", "pod/box/memory.max": "max\n"}),
        ("4:memory:/docker/1f\n0::/\n", {"memory/memory.limit_in_bytes": "268435456\n"}),
    ],
)
def test_the_limit_comes_from_the_cgroup(tmp_path, membership, files):
    assert memory_limit(tmp_path) > 256 * MIB
    for name, text in ({"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 256 * MIB


@pytest.mark.parametrize("text", ["lots", "2", "-1GiB", "1e999GB"])
def test_a_bad_size_names_its_flag(text):
    with pytest.raises(InputError, match="--memory"):
        Budgets.from_flags(text, None, None)
