"""Writes the stored samples of the current format: `PYTHONPATH=tests python tests/store/write_samples.py`.

Run it again whenever a format that is not yet released gains anything. A released format's samples never change.
"""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from forecache.cli import main
from forecache.control import events
from forecache.control.agents import Standing
from forecache.control.intake import checks as intake
from forecache.control.intake.receipts import Checked
from forecache.runtime.ownership.watch import agent_command
from forecache.runtime.storage import records
from forecache.runtime.storage.journal import Command, Journal
from forecache.store.interface import Lease
from forecache.store.urls import open_store
from playback import START, viewers
from scenarios import OBJECTS, PAPER_LOCATIONS, paper_network

STORED = Path(__file__).with_name("stored")
SLOTS, SNAPSHOT_AFTER = 40, 25
# Each kind of state is made once before the snapshot, and once in the log after it.
CONTROLS = {
    5: {"ban": ["o3", {"prefix": "/gone/"}], "pin": [{"object": "logo", "caches": ["c2"]}], "purge": ["o1"]},
    10: {"pin": [{"prefix": "/live/", "caches": ["c1"]}]},
    30: {"ban": [{"title": "recalled"}], "pin": [{"title": "film", "caches": ["c2"]}], "purge": [{"prefix": "o1"}]},
}
NEWS = {
    5: {"least_reactive": 0.25, "filled": (3, 30), "suspend": {"o2": events.Suspension("403", False)}},
    30: {"filled": (1, 12), "suspend": {"o4": events.Suspension("timed out", True)}},
}


def writers(journal):
    def commit(command):
        (outcome,) = journal.commit([command])
        assert isinstance(outcome, dict), outcome

    def post(check, body, key=None):
        commit(Command(lambda controller: check(body, controller.network), key, key))

    return commit, post


def play_network(journal, policy):
    commit, post = writers(journal)
    rng, popularity = np.random.default_rng(0), 1 / np.arange(1, len(OBJECTS) + 1)
    document = paper_network(6, policy, slot={"seconds": 3600}, log_ids={"query": ["v"], "slice": "1MiB"})
    commit(Command(lambda _: Checked(events.Configure(document, time.time())), configures=True))
    post(intake.check_objects, {"objects": [{"object": name, "size": 1 + (name == "o1")} for name in OBJECTS]})
    post(intake.check_titles, {"titles": {"film": ["/film/a"], "recalled": ["/recalled/a"]}})
    post(intake.check_prices, {"prices": {"c0": 0.1}})
    commit(agent_command("c0", Standing.SHADOW))
    for slot in range(1, SLOTS + 1):
        if slot in CONTROLS:
            post(intake.check_controls, CONTROLS[slot])
        if slot in NEWS:
            commit(agent_command("c1", Standing.LIVE, NEWS[slot]))
        post(intake.check_predictions, {"source": "recsys", "predictions": [{"object": "o0"}]})
        rows = [
            {"object": str(name), "location": str(rng.choice(list(PAPER_LOCATIONS))), "hit": bool(rng.random() < 0.5)}
            for name in rng.choice(OBJECTS, 10, p=popularity / popularity.sum())
        ]
        rows[0]["time"] = 1
        post(intake.check_requests, {"requests": rows}, str(slot))
        commit(Command(lambda _: Checked(events.Close(time=time.time()))))
        if slot == SNAPSHOT_AFTER:
            journal.snapshot()


@patch("time.time", return_value=START)
def play_video(journal, _, clock):
    commit, post = writers(journal)
    document = {"caches": {"edge": {"capacity": "200MB"}}, "slot": {"seconds": 10}, "fills": {"max_origin": 1.2}}
    commit(Command(lambda _: Checked(events.Configure(document | {"fill_seconds": 1}, START)), configures=True))
    requests = viewers(views=60, qualities=1)
    for slot in range(1, SLOTS + 1):
        if slot in (5, 30):
            rendition = {"files": [f"/show{slot}/{number}.ts" for number in range(6)], "opening": 2}
            post(intake.check_titles, {"titles": {f"show{slot}": {"renditions": [rendition]}}})
        rows = [row._asdict() for row in requests if 0 <= row.time - clock.return_value < 10]
        rows += [{"object": "/guide", "size": 100, "time": clock.return_value + n, "ttl": 4} for n in range(10)]
        clock.return_value += 10
        post(intake.check_requests, {"requests": rows})
        commit(Command(lambda _: Checked(events.Close(time=time.time()))))
        if slot == SNAPSHOT_AFTER:
            journal.snapshot()


def play_fleet(journal, _):
    """The snapshot is taken within a slot, as most are. Format 3 has no shield."""
    commit, post = writers(journal)
    caches = {f"e{number}": {"capacity": 5} for number in range(3)}
    if records.FORMAT_VERSION > 3:
        caches = {name: edge | {"parent": "shield"} for name, edge in caches.items()} | {"shield": {"capacity": 5}}
    document = {"caches": caches, "slot": {"manual": True}}
    commit(Command(lambda _: Checked(events.Configure(document, START)), configures=True))
    rng, popularity = np.random.default_rng(0), 1 / np.arange(1, len(OBJECTS) + 1)
    for slot in range(1, SLOTS + 1):
        for edge in range(3):
            names = rng.choice(OBJECTS, 10, p=popularity / popularity.sum()).tolist()
            post(intake.check_requests, {"object": names, "location": [f"e{edge}"] * 10})
            if (slot, edge) == (SNAPSHOT_AFTER, 0):
                journal.snapshot()
        commit(Command(lambda _: Checked(events.Close())))
    journal.log_figures()


def write(name, play):
    sample = STORED / f"format-{records.FORMAT_VERSION}-{name}"
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/state.db"
        store = open_store(url)
        lease = Lease(name, "sample")
        store.acquire(lease, 600, create=True)
        journal = Journal(store, lease)
        journal.load()
        play(journal, name)
        sample.with_suffix(".utility").write_text(f"{journal.controller.figures(None)['utility']!r}\n")
        store.close()
        sample.with_suffix(".backup").unlink(missing_ok=True)
        assert main(["export", name, str(sample.with_suffix(".backup")), "--store", url]) == 0


if __name__ == "__main__":
    write("auto", play_network)
    write("xc", play_network)
    write("video", play_video)
    write("fleet", play_fleet)
