"""Writes the stored samples of the current format: `PYTHONPATH=tests python tests/store/write_samples.py`.

Run it again whenever a format that is not yet released gains anything. A released format's samples never change.
"""

import tempfile
import time
from pathlib import Path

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


def play(journal, policy):
    def commit(command):
        (outcome,) = journal.commit([command])
        assert isinstance(outcome, dict), outcome

    def post(check, body, key=None):
        commit(Command(lambda controller: check(body, controller.network), key, key))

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


def write(policy):
    sample = STORED / f"format-{records.FORMAT_VERSION}-{policy}"
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/state.db"
        store = open_store(url)
        lease = Lease(policy, "sample")
        store.acquire(lease, 600, create=True)
        journal = Journal(store, lease)
        journal.load()
        play(journal, policy)
        sample.with_suffix(".utility").write_text(f"{journal.controller.figures(None)['utility']!r}\n")
        store.close()
        sample.with_suffix(".backup").unlink(missing_ok=True)
        assert main(["export", policy, str(sample.with_suffix(".backup")), "--store", url]) == 0


if __name__ == "__main__":
    write("auto")
    write("xc")
