import json
import re
import time

import pytest

from forecache.cli import main
from forecache.core.baselines.registry import EVICTION_BASELINES
from forecache.replay.player import Player
from forecache.replay.verdict.judging import conclude
from forecache.replay.verdict.scores import Score
from forecache.traffic.sizes import format_bytes
from playback import as_table, shoppers, viewers

AS_THE_SERVICE = ("--slot", "10s", "--fill-seconds", 1)
# Thumbnails and full pictures, so that the objectives differ.
SHOP = [request._replace(size=(2000, 100_000)[request.size % 2]) for request in shoppers(4000, 1500, rate=5)]


def as_log(requests, status=lambda row: ""):
    return "".join(
        f"203.0.113.7 - - [{time.strftime('%d/%b/%Y:%H:%M:%S', time.gmtime(at))} +0000] "
        f'"GET {name} HTTP/1.1" 200 {sent} "-" "player"{status(row)}\n'
        for row, (at, name, sent) in enumerate(requests)
    )


@pytest.fixture
def screen(capsys):
    def run(*arguments):
        assert main(["replay", *map(str, arguments)]) == 0
        printed = capsys.readouterr().out
        assert max(len(line) for line in printed.splitlines() if "/" not in line) <= 80
        return " ".join(printed.split())

    return run


def test_the_figures_are_those_of_real_replays_less_their_warm_up(screen, replay, write):
    flags = write("access.log", as_log(SHOP)), "--capacity", "10MB"
    text = screen(*flags)
    skipped = int(re.search(r"leave out the warm-up: the first (\d+) requests", text)[1])
    assert 10e6 <= sum({name: sent for _, name, sent in SHOP[:skipped]}.values()) < 14e6

    def warm(policy, objective):
        more = *flags, *AS_THE_SERVICE, "--policy", policy, "--objective", objective
        early, late = (Score.of(replay(*more, "--limit", limit)[policy]) for limit in (skipped, len(SHOP)))
        return (late.hits - early.hits) / (len(SHOP) - skipped), late.origin_bytes - early.origin_bytes

    def row(label, figures):
        return rf"{label} {figures[0]:.1%} (\S+ points )?{format_bytes(figures[1])}"

    baselines = {name: warm(name, "hits") for name in EVICTION_BASELINES}
    for_hits, for_bytes = max(baselines, key=lambda k: baselines[k][0]), min(baselines, key=lambda k: baselines[k][1])
    assert for_hits != for_bytes
    assert re.search(row("LRU", baselines["lru"]), text)
    for goal, objective, best in (("most hits", "hits", for_hits), ("fewest origin bytes", "bytes", for_bytes)):
        ours, theirs = row("forecache", warm("auto", objective)), row(f"{best}, best baseline", baselines[best])
        assert re.search(rf"For the {goal} {ours} \S+ {theirs}", text)
    assert "read-ahead" not in text
    assert "manifests" not in text


def test_read_ahead_is_shown_apart_and_the_deployment_can_be_put(screen, write, deployment):
    log = write("access.log", as_log(viewers(views=60)))
    text = screen(log, "--capacity", "200MB", "--ids", "query=v")
    ahead, plain = re.search(r"forecache with read-ahead ([\d.]+)%.*? forecache ([\d.]+)%", text).groups()
    assert float(ahead) > float(plain) + 20
    assert "An edge reads that in the manifests, so it will do better" in text
    printed = text[text.index("{") :]
    assert deployment.http.put(deployment.path, content=printed).status_code == 201
    assert json.loads(printed) == {
        "caches": {"cache": {"capacity": "200MB"}},
        "policy": {"name": "auto"},
        "slot": {"seconds": 10},
        "fill_seconds": 1,
        "log_ids": {"query": ["v"]},
    }
    again = screen(log, "--deployment", write("d.json", printed))
    assert again.endswith(text[text.index("Played by") : text.index("{")] + again[again.index("{") :])


def test_flags_and_a_deployment_come_before_the_verdicts_defaults(screen, write):
    log = write("access.log", as_log(SHOP[:200]))
    site = write("d.json", {"caches": {"c": {"capacity": "1MB"}}, "slot": {"seconds": 5}, "fill_seconds": 0})
    assert "slots of 5 s, and 0 s for a fill" in screen(log, "--deployment", site)
    text = screen(log, "--deployment", site, "--slot", "2.5s", "--fill-seconds", 3, "--objective", "bytes")
    assert ("slots of 2.5 s, and 3 s for a fill" in text, '"objective": "bytes"' in text) == (True, True)
    text = screen(log, "--deployment", site, "--slot", 7, "--fill-seconds", 3)
    assert ("slots of 7 requests" in text, "--fill-seconds has no effect" in text) == (True, True)


def test_json_and_tables_keep_a_slot_for_each_request(screen, replay, write):
    assert replay(write("access.log", as_log(SHOP[:200])), "--capacity", "1MB")["auto"]["slots"] == 200
    assert "Slots 200" in screen(write("t.csv", as_table(SHOP[:200])), "--capacity", "1MB")


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (as_log(SHOP[:200][::-1]), "newest lines first"),
        ('{"request_uri": "/a", "status": 200, "body_bytes_sent": 5}\n' * 200, "Not every line of the log has a time"),
    ],
    ids=["reversed", "untimed"],
)
def test_a_log_that_cannot_go_by_its_times_goes_by_its_lines(screen, write, log, cause):
    text = screen(write("access.log", log), "--capacity", "1MB")
    assert all(words in text for words in ("Read 200 requests", cause, "slots of 1 request"))


def test_it_says_when_the_cache_never_warms(screen, write):
    log = write("access.log", as_log(SHOP[:400]))
    assert "too short to warm the cache" in screen(log, "--capacity", "12MB")
    text = screen(log, "--capacity", "1GB")
    assert ("fits in the cache" in text, "forecache gains nothing over an LRU" in text) == (True, True)


def test_a_baseline_alone_plays_nothing_more(screen, write, monkeypatch):
    started, start = [], Player.start
    monkeypatch.setattr(Player, "start", lambda self, *more: (started.append(self.policy), start(self, *more)))
    text = screen(write("access.log", as_log(SHOP[:200])), "--capacity", "1MB", "--policy", "lru")
    assert started == ["lru"]
    assert "no cache statuses by which to check the model" in text


def test_a_loss_and_more_origin_traffic_are_said_plainly():
    ours, lru, arc = (Score(100, hits, 2e9, 0, origin) for hits, origin in ((60, 1.5e9), (50, 1e9), (70, 1.2e9)))
    assert conclude("forecache", ours, {"lru": lru, "arc": arc}, "hits", 1.5).endswith(
        "but fetches 1.50 GB from the origin against 1.00 GB (50.0% more). It loses to the best baseline, arc."
    )
    assert "forecache loses to an LRU" in conclude("forecache", ours, {"lru": lru, "arc": arc}, "bytes", 1.5)
    assert "forecache beats an LRU" in conclude("forecache", ours, {"lru": lru}, "hits", 1.5)
    assert "forecache partly beats an LRU" in conclude("forecache", ours, {"lru": lru}, "hits", 1.2)


@pytest.mark.parametrize("flag", ["--slot=0s", "--slot=10m", "--slot=nans", "--fill-seconds=-1", "--objective=speed"])
def test_a_bad_flag_is_named(refusal, flag):
    assert flag.partition("=")[0] in refusal("access.log", "--capacity", 1, flag)
