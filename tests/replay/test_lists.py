"""Simulated viewers are shown lists, and the replay must judge those as the service does."""

import numpy as np
import pytest

from forecache.cli import main
from forecache.ingest import tables
from scenarios import Driver

BEGIN = 1e9
DOCUMENT = {"caches": {"c": {"capacity": 120}}, "slot": {"requests": 4}}
TITLES = {f"t{n}": [f"/{n}/a", f"/{n}/b"] for n in range(400)}


@pytest.fixture
def run(write):
    """The replay's arguments; and for each slot, the bodies of predictions and the requests."""
    random, offered, slots = np.random.default_rng(0), {}, []
    lines = ["row,object,weight,source,key,ttl_slots"]
    for slot in range(200):
        viewers = random.choice(6, 2, replace=False).tolist()
        watched = [offered[v][0] if v in offered and random.random() < 0.7 else f"t{slot}" for v in viewers]
        bodies = []
        for at, viewer in enumerate(random.choice(6, 2).tolist()):
            titles = [f"t{n}" for n in random.choice(400, 3, replace=False)]
            offered[viewer], scale, life = titles, 0.25 * (1 + viewer), int(random.integers(4, 9))
            rows = [{"object": titles[k], "weight": scale / (k + 1)} for k in (2, 0, 1)]
            key = f"v{viewer}" if viewer else None
            bodies.append({"source": "recs", "key": key, "ttl_slots": life, "predictions": rows})
            lines += [f"{4 * slot + 1 + at},{row['object']},{row['weight']},recs,{key or ''},{life}" for row in rows]
        slots.append((bodies, [name for title in watched for name in TITLES[title]]))
    trace = write("t.csv", "\n".join(["object", *(name for _, names in slots for name in names)]))
    titles = write("titles.csv", "\n".join(["title,object", *(f"{t},{n}" for t in TITLES for n in TITLES[t])]))
    files = "--deployment", write("d.json", DOCUMENT), "--titles", titles
    return (trace, *files, "--predictions", write("p.csv", "\n".join(lines))), slots


@pytest.mark.parametrize("timing", [{}, {"slot": {"seconds": 2}, "fill_seconds": 0.5, "read_ahead": False}])
def test_the_replay_equals_the_service(run, replay, write, monkeypatch, timing):
    monkeypatch.setattr(tables, "BATCH_ROWS", 50)
    driver, lines = Driver(DOCUMENT | timing, time=BEGIN), ["object,time"]
    driver.post("titles", {"titles": TITLES})
    for slot, (bodies, names) in enumerate(run[1]):
        if timing:
            driver.wait(BEGIN + 2 * slot)
        for body in bodies:
            driver.post("predictions", body)
        for at, name in enumerate(names):
            driver.now = BEGIN + (2 * slot + 0.4 * at)
            driver.request(name, **({"time": driver.now} if timing else {}))
            lines.append(f"{name},{driver.now}")
    if timing:
        driver.close()
        write("t.csv", "\n".join(lines))
        write("d.json", DOCUMENT | timing)
    served, replayed = driver.figures(), replay(*run[0])["auto"]
    source = served["sources"]["recs"]
    assert source["hits"] > 0
    assert source["chance_by_rank"][0] > 3 * source["chance_by_rank"][2]
    assert replayed["sources"]["recs"] == source
    assert (replayed["hit_ratio"], replayed["prefetches"]) == (served["hit_ratio"], served["prefetches"])


def test_the_output_shows_what_the_lists_were_worth(run, capsys):
    assert main(["replay", *map(str, run[0])]) == 0
    assert "Under auto, the lists of recs won" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cells", "cause"), [("k,0", "ttl_slots: must be"), ("k,2000000", "ttl_slots: is more"), ("k" * 256 + ",1", "key:")]
)
def test_a_bad_life_or_key_is_refused(refusal, write, cells, cause):
    predictions = write("p.csv", f"row,object,key,TTL Slots\n1,a,{cells}")
    assert cause in refusal(write("t.csv", "object\na"), "--capacity", 1, "--predictions", predictions)
