"""The commands that see and steer a deployment, against a real service."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from forecache.cli import main
from forecache.traffic.limits import PROTOCOL
from servers import Service, altered, eventually, free_port

HOSTILE = "/\x1b[2J\r\n[bold]:smile:\u202e\x9bé"
ESCAPED = r"/\x1b[2J\r\n[bold]:smile:\u202e\x9bé"
LEAVE_SCREEN = "\x1b[?1049l"
SITE = {"caches": {"ams": {"capacity": "4MB", "reactive": 0}}, "slot": {"manual": True}, "fills": {"max_origin": None}}
SMALLER = SITE | {"caches": {"ams": {"capacity": "1MB", "reactive": 0}}}


@pytest.fixture
def forecache(service, monkeypatch, capsys):
    """Returns all that the command printed, having checked its exit code."""
    monkeypatch.setenv("FORECACHE_URL", service.url)
    for variable in ("FORECACHE_TOKEN", "FORECACHE_ADMIN_TOKEN"):
        monkeypatch.delenv(variable, raising=False)

    def run(*arguments, code=0):
        status = main(list(map(str, arguments)))
        output = capsys.readouterr()
        assert status == code, output
        assert (output.out + output.err).replace("\n", "").isprintable()
        assert not code or output.err.count("\n") == 1
        return output.out + output.err

    return run


@pytest.fixture
def site(deployment):
    """Its plan holds four objects of 1 MB, whose eight requests were misses."""
    deployment.put(SITE)
    for _ in range(2):
        deployment.send("requests", {"object": ["/v/a", "/v/b", "/c", HOSTILE], "size": [1e6] * 4})
    deployment.send("slots")
    assert len(deployment.get("plan")["caches"]["ams"]["objects"]) == 4
    return deployment


@contextmanager
def at_terminal(*arguments):
    """Yields the process, a function that waits for a text to appear, and one that types."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "forecache", *map(str, arguments)]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200", "LINES": "60"}
    # A shell starts its background jobs with SIGINT ignored. A child inherits that, but not a handler.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as process:
        signal.signal(signal.SIGINT, inherited)

        def expect(text):
            seen = b""
            while text.encode() not in seen:
                assert select.select([ours], [], [], 30)[0], seen
                seen += os.read(ours, 1)

        try:
            yield process, expect, lambda text: os.write(ours, text.encode())
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def row(text, start):
    return " ".join(next(line for line in text.splitlines() if line.startswith(start)).split())


def test_status_compares_the_plans_with_an_lru_until_an_edge_reports(forecache, site):
    site.send("requests", {"object": ["/v/a"] * 2})
    site.send("slots")
    text = forecache("status", site.name, "--check")
    # The LRU missed four first requests. The plan missed eight, and then fetched all but the last one requested.
    assert row(text, "all time") == "all time 10 20.0% 60.0% -40.0 points 11.0 MB 4.00 MB +175.0%"
    assert row(text, "last ").endswith("10 20.0% 60.0% -40.0 points 11.0 MB 4.00 MB +175.0%")
    assert "No edge reports" in text
    assert row(text, "as it is").startswith("as it is 4.00 MB 60.0%")

    site.send("requests", {"object": ["/v/a"] * 4, "hit": [True, True, True, False]})
    site.send("slots")
    text = forecache("status", site.name)
    assert row(text, "all time").startswith("all time 4 75.0% 100.0% -25.0 points 1.00 MB 0 bytes")
    assert "as the edges saw them" in text
    assert " edges " in row(forecache("status"), site.name)
    found = json.loads(forecache("status", "--json"))["deployments"][site.name]
    assert (found["requests"], found["lifetime"]["hit_ratio"], found["last_hour"]["basis"]) == (14, 0.75, "edges")


def test_status_names_what_needs_attention(forecache, site):
    site.put(SITE | {"policy": {"name": "obc"}, "budget": {"per_slot": 1}})
    site.send("prices", {"prices": {"ams": 1}})
    site.send("controls", {"pin": ["/c"]})
    site.send("predictions", {"source": "guide", "predictions": [{"object": "/c"}]})
    site.send("requests", {"requests": [{"object": "/c", "count": 2000, "hit": False}]})
    site.send("slots")
    report = {"mode": "live", "bytes": 2e6, "fills": 7, "fill_failures": 3, "failed": {HOSTILE: "404"}}
    site.send("edges/ams", report | {"paused": "too slow", "purge_failure": "no access", "returning_bans": {"/x": 4}})
    text = forecache("status", site.name, "--check", code=3)
    for fault in (f"{ESCAPED} (404)", "paused: too slow", "no access", "points below an LRU's", "over budget"):
        assert fault in text
    assert "/x (4 times)" in text
    assert "Is it helping? No agent is steering. The edges' hit ratio is" in text
    metrics = site.http.get("/metrics").text
    assert f'forecache_attention{{cache="ams",deployment="{site.name}",fault="edge_paused"}} 1.0' in metrics
    assert f'forecache_attention{{account="storage",deployment="{site.name}",fault="over_budget"}} 1.0' in metrics
    assert f'forecache_attention{{deployment="{site.name}",fault="stale_plan"}} 0.0' in metrics
    assert f'forecache_helping{{answer="not_steering",deployment="{site.name}"}} 1.0' in metrics
    assert row(text, "ams") == "ams live, paused 4MB 2.00 MB - 7 - 3 -"
    assert row(text, "guide").startswith("guide 1 100.0%")
    assert ("Pinned: /c" in text, "Budget for storage" in text) == (True, True)
    assert f"{site.name}: The agent of ams has paused" in forecache("status")

    site.put(SITE | {"edge_timeout_seconds": 0.2})
    eventually(lambda: "has been silent" in forecache("status", site.name))


def test_apply_shows_the_differences_and_changes_only_when_told(forecache, site, write):
    file, plan = write("site.json", SMALLER), site.get("plan")
    text = forecache("apply", site.name, file, "--dry-run")
    assert '~ caches.ams.capacity: "4MB" -> "1MB"' in text
    assert ("ams would evict 3 objects (3.00 MB)" in text, "regret" in text) == (True, True)
    assert "--yes" in forecache("apply", site.name, file, code=3)
    assert site.get("plan") == plan
    assert "Changed" in forecache("apply", site.name, file, "--yes")
    assert len(site.get("plan")["caches"]["ams"]["objects"]) == 1
    assert "is already as" in forecache("apply", site.name, file)


def test_a_command_stops_at_a_service_that_is_too_old(forecache, site, write, monkeypatch):
    monkeypatch.setattr("forecache.commands.service.PROTOCOL", PROTOCOL + 1)
    assert "too old" in forecache("apply", site.name, write("site.json", SMALLER), "--yes", code=1)
    assert "too old" in forecache("status", code=1)
    assert site.http.get(site.path).json()["caches"]["ams"]["capacity"] == "4MB"


def test_apply_tells_a_lifted_limit_from_one_left_out(forecache, site, write):
    text = forecache("apply", site.name, write("site.json", SITE | {"fills": {}}), "--yes")
    assert '- fills.max_origin: "no limit"' in text
    assert site.http.get(site.path).json()["fills"] == {}


def test_apply_asks_at_a_terminal_and_overwrites_nobody(forecache, site, write):
    def answer(text, meanwhile=None):
        with at_terminal("apply", site.name, write("site.json", SMALLER)) as (process, expect, type_in):
            expect("[y/N]")
            if meanwhile:
                site.put(meanwhile)
            type_in(text)
            return process.wait(30), site.http.get(site.path).json()["caches"]["ams"]["capacity"]

    assert answer("\n") == (3, "4MB")
    assert answer("y\n", meanwhile=SITE | {"fill_seconds": 1}) == (1, "4MB")
    assert answer("y\n") == (0, "1MB")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"caches": {"a": {"capacity": 1},}}', "remove the comma"),
        ('{"caches": {"a": {"capacity": NaN}}}', "caches.a.capacity"),
        ('{"caches": {"a": {"capacity": 1}}, "\\u001b[2J": 1}', "[2J"),
    ],
)
def test_a_bad_file_is_named_and_creates_nothing(forecache, deployment, write, content, cause):
    text = forecache("apply", deployment.name, write("bad.json", content), code=2)
    assert ("bad.json" in text, cause in text) == (True, True)
    assert "`forecache status` lists" in forecache("status", deployment.name, code=1)


def test_objects_are_explained_by_id_prefix_and_title(forecache, site):
    site.send("titles", {"titles": {"film": {"/c": 1, "/unseen": 1}}})
    text = forecache("explain", site.name, HOSTILE)
    assert text.startswith(f"{ESCAPED}\n  Size: 1.00 MB. Demand so far: 2.\n  ams: planned.")
    text = forecache("explain", site.name, "--prefix", "/v/", "--limit", 1)
    assert (row(text, "  ams"), text.count("planned"), "--limit" in text) == ("ams 2 2.00 MB 4", 1, True)
    exact, film = json.loads(forecache("explain", site.name, "--title", "film", "--json", HOSTILE))["explanations"]
    assert exact["objects"][0]["object"] == HOSTILE
    assert {one["object"]: one["caches"]["ams"]["share"] for one in film["objects"]} == {"/c": 1, "/unseen": 0}

    site.put(SITE | {"log_ids": {"slice": "1MB"}})
    site.send("objects", {"objects": [{"object": "/long", "size": 2e6}]})
    site.send("controls", {"pin": ["/long"]})
    assert forecache("explain", site.name, "/long").count("It is pinned.") == 2


def test_controls_are_set_and_lifted(forecache, site):
    site.send("titles", {"titles": {"film": {"/c": 1}}})
    untouched = site.get("controls")
    forecache("pin", site.name, "--cache", "ams", HOSTILE, "--title", "film")
    forecache("ban", site.name, "--prefix", "/v/")
    forecache("drain", site.name, "ams")
    controls = site.get("controls")
    assert (controls["pins"].keys(), controls["banned_prefixes"]) == ({HOSTILE, "/c"}, ["/v/"])
    assert controls["drained"] == ["ams"]

    assert "by the prefix /v/" in forecache("unban", site.name, "/v/a", code=3)
    assert "(film)" in forecache("unpin", site.name, "/c", code=3)
    assert "was not banned" in forecache("unban", site.name, "/typo")
    assert forecache("unpin", site.name, HOSTILE, "film") == f"Unpinned {ESCAPED}.\nUnpinned film.\n"
    forecache("unban", site.name, "--prefix", "/v/")
    forecache("undrain", site.name, "ams")
    assert site.get("controls") == untouched

    cursor = site.get("purges")["cursor"]
    assert "a whole URL" in forecache("purge", site.name, "--", "-x", "https://cdn.example/a")
    assert '"-x"' in json.dumps(site.get("purges", after=cursor))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["purge"], "give an id, --prefix or --title"),
        (["purge", "--prefix", ""], "must not be empty"),
        (["explain", "/\udcff"], "is not UTF-8"),
        (["ban", "--title", "none"], "there is no title 'none'"),
        (["drain", "fra"], "there is no cache 'fra'"),
    ],
)
def test_a_bad_argument_is_named(forecache, deployment, arguments, cause):
    deployment.put(SITE)
    assert cause in forecache(arguments[0], deployment.name, *arguments[1:], code=2)


def test_tokens_are_obeyed_and_a_watch_waits_for_the_service_and_outlives_it(forecache, monkeypatch, tmp_path, write):
    port, admin = free_port(), "a-token-that-is-long-enough"
    monkeypatch.setattr("servers.free_port", lambda: port)
    monkeypatch.setenv("FORECACHE_URL", f"http://127.0.0.1:{port}")
    signed, environment = ("--token-file", write("token", admin)), {"FORECACHE_ADMIN_TOKEN": admin}
    assert "--service" in forecache("status", code=1)
    with at_terminal("status", "mine", "--watch", "--interval", 0.3, *signed) as (watch, expect, _):
        expect("no service answers")
        with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", environment=environment) as service:
            assert "No token was sent" in forecache("status", "--watch", code=1)
            for name in ("mine", "other"):
                assert "Created" in forecache("apply", name, write("d.json", SITE), *signed)
            expect("mine: policy auto")

            service.connect(port, admin)
            reader = service.deployment("mine").post("tokens", {"role": "reader"}).json()["token"]
            monkeypatch.setenv("FORECACHE_TOKEN", reader)
            assert list(json.loads(forecache("status", "--json"))["deployments"]) == ["mine"]
            assert "not planned" in forecache("explain", "mine", "/a")
            assert "401" in forecache("status", "other", code=1)
            assert "the role reader may not" in forecache("purge", "mine", "/a", code=1)
        expect("no service answers")
        expect("mine: policy auto")
        watch.send_signal(signal.SIGINT)
        expect(LEAVE_SCREEN)
        assert watch.wait(30) == 130


def test_a_watch_gives_a_script_json_lines_and_no_command_loads_numpy(forecache, site):
    without_numpy = altered(
        "import sys; sys.modules['numpy'] = None; from forecache.commands import apply, controls, explain"
    )
    with subprocess.Popen(
        [*without_numpy, "status", site.name, "--watch", "--json"], stdout=subprocess.PIPE
    ) as process:
        first = process.stdout.readline()
        process.kill()
    assert json.loads(first).items() >= {"name": site.name, "requests": 8}.items()
