import gzip
import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

from forecache.cli import main
from logs.reading import SAMPLES, line

COMMAND = [sys.executable, "-m", "forecache", "replay"]
OBJECTS = np.random.default_rng(0).zipf(1.2, 3000) % 400
BUSY_LOG = "".join(line(f"/{n}", sent=1000 + n) for n in OBJECTS)


@pytest.fixture
def screen(capsys):
    def run(*arguments):
        assert main(["replay", *map(str, arguments)]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize("name", SAMPLES)
def test_a_log_is_found_by_content(replay, write, name):
    misnamed = write("trace.csv", gzip.compress(SAMPLES[name].read_bytes()))
    figures = replay(misnamed, "--capacity", "50GB", "--policy", "lru")["lru"]
    # Squid's log says that one copy had expired. Its revalidation is a miss that fetches no body.
    expired = name == "squid.log"
    assert (figures["requests"], figures["expired"], figures["hit_ratio"]) == (5, expired, (3 - expired) / 5)
    assert figures["byte_hit_ratio"] == pytest.approx(10_300 / 15_600)


def test_a_log_gives_the_figures_of_the_same_table(replay, write):
    table = "object,size\n" + "".join(f"/{n},{1000 + n}\n" for n in OBJECTS)
    from_log, from_table = (replay(write("trace", text), "--capacity", "30kB") for text in (BUSY_LOG, table))
    assert from_log == from_table


def test_gzip_on_standard_input_prints_only_json():
    log = gzip.compress(SAMPLES["combined.log"].read_bytes()) + gzip.compress(line()[:50].encode())
    done = subprocess.run([*COMMAND, "-", "--capacity", "50GB", "--json"], input=log, capture_output=True, check=True)
    assert json.loads(done.stdout)["results"]["auto"]["requests"] == 5
    assert b"standard input has 1 bad line: line 10" in done.stderr
    assert b"203.0.113" not in done.stderr


def test_a_terminal_is_told_of_the_wait():
    ours, theirs = pty.openpty()
    command = [*COMMAND, SAMPLES["common.log"], "--capacity", "50GB"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        shown = b""
        while b"compiles" not in shown:
            shown += os.read(ours, 1024)
        assert run.poll() is None
        run.kill()
    os.close(ours)


def test_a_cache_that_holds_everything_is_said_to_leave_nothing_to_gain(screen):
    text = screen(SAMPLES["combined.log"], "--capacity", "50GB")
    assert "Read 5 requests for 2 objects" in text
    assert "Skipped 4 lines on purpose" in text
    assert "really served 60.0%" in text
    assert "All that was requested (5.30 kB) fits" in text


def test_slots_in_seconds_follow_the_logs_times(replay, write):
    deployment = write("site.json", {"caches": {"edge": {"capacity": "1MB"}}, "slot": {"seconds": 2}})
    assert replay(SAMPLES["cloudflare.jsonl"], "--deployment", deployment)["auto"]["slots"] == 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (line(status=404), "no requests. Skipped 1 line on purpose: 1 unsuccessful"),
        (gzip.compress(BUSY_LOG.encode())[:-30], "gzip data is damaged or cut short"),
        ("203.0.113.7 2027-01-01 /a 200\n" * 3, "access log in a known format"),
        ("::ffff:203.0.113.7,2027-01-01,/a,200\n" * 3, "access log in a known format"),
        ("alices-laptop.example 2027-01-01 /a 200\n" * 3, "access log in a known format"),
    ],
    ids=["only skipped", "cut gzip", "unknown format", "unknown format with commas", "a host's name"],
)
def test_a_log_that_cannot_be_used_says_why_and_shows_no_address(refusal, write, content, cause):
    message = refusal(write("access.log", content), "--capacity", "50GB")
    assert cause in message
    assert "203.0.113" not in message
    assert "laptop" not in message


def test_a_header_with_other_names_is_shown(refusal, write):
    assert "starts with 'url,bytes'" in refusal(write("trace.csv", "url,bytes\n/a,1\n"), "--capacity", 1)
