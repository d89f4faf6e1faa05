import os
import re
import runpy

import numpy as np
import pytest

from checkout import ROOT, run
from forecache.cli import main
from forecache.core.baselines.registry import EVICTION_BASELINES
from forecache.traffic.sizes import format_bytes
from playback import as_table, shoppers, viewers
from servers import program


def in_browser(page, folder):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={folder}", "--dump-dom"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    return run(program("chromium"), *flags, page.as_uri())


def test_the_page_stands_alone_and_users_text_stays_text(replay, write, tmp_path):
    trace = write("t.csv", "object\n" + "\n".join(map(str, np.random.default_rng(0).zipf(1.2, 3000) % 500)))
    hostile = "<script>document.title='owned'</script>"
    document = {"caches": {hostile: {"capacity": 30}}, "placement": "fractional", "budget": {"per_slot": 20}}
    arguments = [
        *(trace, "--deployment", write("d.json", document), "--slot", 7),
        *("--predictions", write("p.csv", f"row,object,source\n2999,1,{hostile}\n")),
    ]
    page = tmp_path / "report.html"
    figures = replay(*arguments, "--report", page)
    assert figures == replay(*arguments, "--plans", write("plans", ""))
    shown = in_browser(page, tmp_path / "profile")
    assert "<title>forecache on t.csv</title>" in shown
    assert (shown.count("&lt;script&gt;"), shown.count("<svg")) == (2, 6)
    assert f"{figures['auto']['hit_ratio']:.1%}" in shown
    assert not re.search(r'(src|href)="(?!#)', shown)


def test_the_page_and_the_table_show_what_read_ahead_did(replay, write, tmp_path, capsys):
    deployment = write("d.json", {"caches": {"c": {"capacity": "200MB"}}, "slot": {"seconds": 10}, "fill_seconds": 1})
    arguments = [str(write("t.csv", as_table(viewers(views=100)))), "--deployment", str(deployment)]
    ahead = replay(*arguments, "--report", tmp_path / "report.html")["auto"]["read_ahead"]
    assert ahead["hits"] > 100
    section = (tmp_path / "report.html").read_text().partition("What read-ahead did")[2]
    assert f"<th>auto</th><td>{ahead['fetches']:,.0f}</td><td>{ahead['hits']:,.0f}</td>" in section
    assert "<th>next-segment</th>" in section
    assert "No LRU reaches the same hit ratio" in (tmp_path / "report.html").read_text()
    assert main(["replay", *arguments, "--policy", "auto", "--policy", "lru"]) == 0
    assert re.search(rf"Bytes read ahead in vain +{format_bytes(ahead['wasted_bytes'])} +-", capsys.readouterr().out)


def test_hits_are_drawn_against_origin_bytes_where_there_is_a_source(replay, write, tmp_path):
    trace = write("t.csv", "object\n" + "\n".join(map(str, np.random.default_rng(0).zipf(1.2, 1000) % 500)))
    page = tmp_path / "report.html"
    replay(trace, "--capacity", 30, "--follow", 0.3, "--report", page)
    assert "no limit</text>" in page.read_text().partition("Hits against origin bytes")[2]


def test_it_says_so_when_forecache_loses(replay, write, tmp_path):
    trace = write("t.csv", "object\n" + "\n".join(str(row // 4) for row in range(2000)))
    replay(trace, "--capacity", 10, "--policy", "obc", "--report", tmp_path / "report.html")
    assert "forecache (obc) loses to an LRU: it serves" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("objective", "policy", "figure", "sign"),
    [("hits", "auto", "hit_ratio", 1), ("bytes", "auto", "origin_byte_ratio", -1), ("hits", "ogd", "hit_ratio", 1)],
)
def test_the_headline_follows_the_objective_and_an_lru_needs_that_disk(
    replay, write, tmp_path, objective, policy, figure, sign
):
    trace, page = write("t.csv", as_table(shoppers(4000, 1500))), tmp_path / "report.html"
    flags = "--objective", objective, "--slot", 50
    ours = replay(trace, "--capacity", "3MB", *flags, "--policy", policy, "--report", page)[policy]
    baselines = replay(trace, "--capacity", "3MB", *flags, *(f"--policy={name}" for name in EVICTION_BASELINES))
    best = max(baselines, key=lambda name: sign * baselines[name][figure])
    assert f" an LRU: it {'serves' if objective == 'hits' else 'fetches'}" in page.read_text()
    assert f"the best baseline, {best}." in page.read_text()
    needed = float(re.search(r"an LRU would need (?:only )?([\d.]+) MB in place of 3.00 MB", page.read_text())[1])
    enough, less = (replay(trace, "--capacity", f"{needed * k:f}MB", "--policy", "lru")["lru"] for k in (1, 0.97))
    assert sign * enough[figure] >= sign * ours[figure] > sign * less[figure]


def test_the_example_recommender_uses_only_the_past():
    recommend = runpy.run_path(str(ROOT / "examples" / "item_to_item.py"))["recommend"]
    past = [(f"user{user}", f"film{(user + step) % 40}") for user in range(60) for step in range(3)]
    one, other = (list(recommend(past, [("new", "film7"), ("new", second)])) for second in ("film8", "film30"))
    assert [row for row in one if row[0] <= 2] == [row for row in other if row[0] <= 2]
    assert max((row for row in one if row[0] == 2), key=lambda row: row[2])[1] == "film8"
