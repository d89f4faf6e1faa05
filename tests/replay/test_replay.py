import json

import numpy as np
import pytest

from forecache.cli import main
from forecache.ingest import tables
from scenarios import Driver, distance, one_cache, paper_network, random_slots


@pytest.fixture
def trace(write):
    return write("t.csv", "object\n" + "\n".join(map(str, np.random.default_rng(0).zipf(1.2, 3000) % 500)))


def read_plans(path):
    held = {}
    for line in path.read_text().splitlines():
        for cache, change in json.loads(line)["caches"].items():
            merged = held.get(cache, {}) | change["set"]
            held[cache] = {name: share for name, share in merged.items() if name not in change["drop"]}
        yield dict(held)


def test_predictions_come_just_before_the_slot_that_holds_their_row(replay, write, monkeypatch):
    monkeypatch.setattr(tables, "BATCH_ROWS", 7)
    document, rng = paper_network(), np.random.default_rng(0)
    slots = [slot for slot in random_slots(rng, document, "abcdefghij", 200) if len(slot["requests"]) == 3]
    rows, predictions = [], ["9999,a,l0,1,s0"]
    for slot in slots:
        for row, count in zip(slot["requests"], (1, 2, rng.integers(1, 5)), strict=True):
            row["count"] = int(count)
            rows.append("{object},{location},{count},{value}".format(**row))
        for body in slot["predictions"]:
            predictions += [
                f"{len(rows) - rng.integers(3)},{row['object']},{row['location']},{row['weight']},{body['source']}"
                for row in body["predictions"]
            ]
    document["policy"]["sigma"], plans = 0.1, write("plans", "")
    replay(
        write("t.csv", "\n".join(["object,location,count,value", *rows])),
        *("--deployment", write("d.json", document), "--slot", 4, "--plans", plans),
        *(
            "--predictions",
            write("p.csv", "\n".join(["row,object,location,weight,source", *rng.permutation(predictions)])),
        ),
    )
    driver = Driver(document)
    for slot, plan in zip(slots, read_plans(plans), strict=True):
        assert distance(plan, driver.play(slot)) < 1e-7


def test_writing_plans_changes_no_figure(replay, trace, write):
    quick = replay(trace, "--capacity", 20, "--policy", "obc")["obc"]
    full = replay(trace, "--capacity", 20, "--policy", "obc", "--plans", write("plans", ""))["obc"]
    assert full["prefetches"] > 0
    assert [quick[name] for name in ("utility", "regret")] == pytest.approx([full["utility"], full["regret"]])


def test_following_is_seeded_labelled_and_perfect_at_1(replay, trace):
    def follow(rho, seed=0):
        return replay(trace, "--capacity", 20, "--policy", "obc", "--follow", rho, "--seed", seed)["obc"]

    assert follow(0.5) == follow(0.5) != follow(0.5, seed=1)
    assert follow(0.5)["simulated_follow"] == 0.5
    assert follow(0.5)["prediction_error"] == pytest.approx(3000, rel=0.07)
    assert follow(1)["prediction_error"] == 0
    assert follow(1)["regret"] <= 0


def test_the_last_partial_slot_is_closed(replay, trace):
    (figures,) = replay(trace, "--capacity", 5, "--slot", 100, "--limit", 250).values()
    assert (figures["slots"], figures["requests"]) == (3, 250)


def test_slots_in_seconds_count_the_empty_ones(replay, refusal, write, trace):
    deployment = write("d.json", one_cache(slot={"seconds": 10}))
    timed = write("timed.csv", "time,object\n100,a\n109,a\n110,a\n105,a\n175,a\n")
    figures = replay(timed, "--deployment", deployment)["obc"]
    assert (figures["slots"], figures["utility"]) == (8, 3)
    assert "time" in refusal(trace, "--deployment", deployment)


def test_a_capacity_is_in_objects_unless_it_has_a_unit(replay, write):
    sized = write("s.csv", "object,size\n" + "a,4000\n" * 5)
    assert replay(sized, "--capacity", 1, "--policy", "obc")["obc"]["hindsight_utility"] == 5
    assert replay(sized, "--capacity", "1kB", "--policy", "obc")["obc"]["hindsight_utility"] == 5 / 4


def test_the_table_is_for_people(trace, capsys):
    assert main(["replay", str(trace), "--capacity", "20", "--follow", "0.5"]) == 0
    output = capsys.readouterr().out
    assert all(text in output for text in ("Hit ratio", "3,000", "simulated"))


def test_bad_flags_get_one_message(refusal, trace, write):
    assert "--capacity" in refusal(trace)
    assert "capacity" in refusal(trace, "--capacity", "lots")
    assert "--follow" in refusal(trace, "--capacity", 1, "--follow", "nan")
    assert "No such file" in refusal("absent.csv", "--capacity", 1)
    assert "line 1, column 2" in refusal(trace, "--deployment", write("d.json", "{,"))
    assert "one of the inputs" in refusal(trace, "--capacity", 1, "--plans", trace)


def test_prices_links_objects_and_request_utilities_come_from_files(replay, refusal, write):
    arguments = [
        write("t.csv", "object,utility.c0\na,\na,\na,\na,7\n"),
        *("--deployment", write("d.json", one_cache(policy="obc", budget={"per_slot": 1}))),
        *("--predictions", write("p.csv", "row,object\n1,a\n")),
        *("--links", write("l.csv", "slot,location,cache,utility\n3,l0,c0,5\n")),
        *("--objects", write("o.csv", "object,size,utility\na,2,10\n")),
    ]
    prices = write("prices.csv", "slot,cache,price,budget\n99,c0,9,\n4,c0,1,5\n2,c0,3,\n")
    figures = replay(*arguments, "--prices", prices)["obc"]
    assert (figures["utility"], figures["spend"], figures["budget_violation"]) == (10 * (1 + 1 + 5 + 7), 14, 10)
    assert "line 2: cache: 'mars'" in refusal(*arguments, "--prices", write("bad.csv", "slot,cache,price\n1,mars,1\n"))
