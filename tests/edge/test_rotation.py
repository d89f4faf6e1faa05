"""The follower and the saved place in the log, through rotations, restarts and a folder that cannot be written."""

import gzip
import itertools
import json
import random
import shutil
import time
from types import SimpleNamespace

import pytest

from forecache_client.edge.reading import demand, feed
from forecache_client.edge.reading.demand import Demand
from forecache_client.edge.reading.entries import LogFormat
from forecache_client.edge.reading.feed import LogFeed
from forecache_client.edge.reading.rows import Rows
from forecache_client.traffic.ids import IdRule

CONFIG = SimpleNamespace(log_format=LogFormat(), ids=IdRule())


class Reader:
    """The turns of the log's thread and of the service's, one after the other."""

    def __init__(self, log):
        self.demand, self.heard = Demand(log, "ams", log.path, log.progress, False), []
        self.feed = LogFeed(log.path, 0, [self._hear], lambda: self.is_awaited, self.demand)
        self.patience, self.is_awaited = 0.0, False

    def _hear(self, entries):
        self.heard += entries
        return self.patience

    def read(self, config=CONFIG):
        self.feed.config = config
        return self.feed.read() == 0

    def report(self, config):
        """Whether there may be more to report."""
        is_behind = self.read(config)
        if not config:
            return False
        is_full = not self.demand.has_room()
        self.demand.report(config)
        return is_behind or is_full


class Log:
    """Also stands in for the service, with its idempotency keys."""

    def __init__(self, folder):
        self.path, self.progress = folder / "a.log", folder / "progress.json"
        self.path.touch()
        self.written, self.batches, self.days = [], {}, itertools.count(20270101)

    def write(self, count):
        lines = [f"/{len(self.written) + number}" for number in range(count)]
        self.written += lines
        with self.path.open("a") as file:
            file.writelines(line + "\n" for line in lines)

    def rotate(self, dated=False, copy=False, pack=False):
        numbered = [path for path in self.path.parent.glob("a.log.*") if not dated]
        for path in sorted(numbered, key=lambda path: -int(path.name.split(".")[2])):
            _, _, number, *rest = path.name.split(".")
            path.rename(path.with_name(".".join(["a.log", str(int(number) + 1), *rest])))
        old = self.path.with_name(f"a.log-{next(self.days)}" if dated else "a.log.1")
        (shutil.copy if copy else shutil.move)(self.path, old)
        self.path.write_text("")
        if pack:
            old.with_name(old.name + ".gz").write_bytes(gzip.compress(old.read_bytes()))
            old.unlink()

    def call(self, method, route, body, headers, attempts):
        rows = json.loads(body)["requests"]
        assert self.batches.setdefault(headers["Idempotency-Key"], rows) == rows
        return {"rejected": 0}

    def start(self):
        return Reader(self)

    def drain(self, reader):
        while reader.report(CONFIG):
            pass

    def reported(self):
        return sorted(row["object"] for rows in self.batches.values() for row in rows)


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "Entry", bytes)
    monkeypatch.setattr(LogFormat, "parse", lambda _, lines: [(line,) for line in lines])
    monkeypatch.setattr(Rows, "of", lambda _, lines, config: ([{"object": line.decode()} for (line,) in lines], []))
    monkeypatch.setattr("forecache_client.edge.reading.follower.LISTING_SECONDS", 0)
    return Log(tmp_path)


@pytest.mark.parametrize("seed", range(30))
def test_each_line_is_reported_once_whatever_happens_between_reads(log, seed):
    chance, reader = random.Random(seed), log.start()
    for _ in range(12):
        for _ in range(chance.choice([0, 1, 1, 2, 3, 20 if seed < 3 else 0])):
            log.write(chance.choice([0, 1, 300]))
            log.rotate(seed % 2, chance.random() < 0.5, chance.random() < 0.5)
        log.write(chance.choice([0, 5]))
        reader = log.start() if chance.random() < 0.5 else reader
        reader.report(chance.choice([CONFIG, CONFIG, None]))
    log.drain(reader)
    assert log.reported() == sorted(log.written)


@pytest.mark.parametrize("gone", ["a.log.3", "a.log.1"])
def test_a_rotated_file_that_is_gone_is_counted(log, gone, caplog):
    reader = log.start()
    log.write(5)
    log.drain(reader)
    for _ in range(3):
        log.write(5)
        log.rotate()
    log.path.with_name(gone).unlink()
    reader = log.start()
    log.drain(reader)
    assert (len(log.reported()), reader.demand.dropped) == (15, 1)


def test_a_full_folder_and_a_restart_double_nothing(log):
    reader, draft = log.start(), log.progress.with_suffix(".new")
    log.write(100)
    log.drain(reader)
    draft.symlink_to("/dev/full")
    log.write(200)
    for attempt in (reader, reader, log.start()):
        with pytest.raises(OSError, match="No space"):
            attempt.report(CONFIG)
    draft.unlink()
    log.drain(log.start())
    assert log.reported() == sorted(log.written)


def test_the_first_releases_progress_is_resumed(log):
    log.write(5)
    log.rotate(pack=True)
    log.written.clear()
    log.written.append("/before")
    reader = log.start()
    log.path.write_text("/before\n")
    log.drain(reader)
    saved = json.loads(log.progress.read_text())
    log.progress.write_text(json.dumps({"format": 1, "positions": saved["positions"], "batch": None}))
    time.sleep(0.02)
    for _ in range(2):
        log.write(100)
        log.rotate(pack=True)
    log.drain(log.start())
    assert log.reported() == sorted(log.written)


def test_lines_that_make_many_rows_go_in_batches_within_the_limits(log, monkeypatch):
    monkeypatch.undo()
    rule, fields = IdRule(slice=1000), {"msec": 1, "request_method": "GET", "status": 200, "body_bytes_sent": 1_200_000}
    config = SimpleNamespace(log_format=LogFormat(), ids=rule, is_parent=False, location="ams")
    reader = log.start()
    log.path.write_text("".join(json.dumps(fields | {"request_uri": f"/{number}"}) + "\n" for number in range(60)))
    reader.report(config)
    assert "/59" not in log.progress.read_text()
    reader = log.start()
    while reader.report(config):
        pass
    assert sorted(map(len, log.batches.values())) == [10_800, 20_400, 20_400, 20_400]


def test_while_the_service_is_away_the_listeners_hear_on_and_then_each_line_is_parsed_once_again(log, monkeypatch):
    monkeypatch.setattr(demand, "BATCH_ROWS", 100)
    reader, parsed = log.start(), []
    for _ in range(4):
        log.write(130)
        reader.read()
        log.rotate()
    log.drain(reader)
    log.write(5)
    log.drain(reader)
    monkeypatch.setattr(LogFormat, "parse", lambda _, lines: [parsed.append(line) or (line,) for line in lines])
    log.write(10)
    log.drain(reader)
    assert (len(parsed), log.reported()) == (10, sorted(log.written))
    assert [line.decode() for line in reader.heard] == log.written


def test_a_busy_log_is_read_as_late_as_its_listeners_allow_unless_a_line_is_awaited(log):
    reader = log.start()
    reader.patience = 60.0
    log.drain(reader)

    def pause_after(lines):
        log.write(lines)
        return reader.feed.read()

    assert [pause_after(3), pause_after(0)] == [feed.LONGEST_PAUSE_SECONDS, feed.WATCH_SECONDS]
    reader.patience = 0.1
    assert pause_after(1) == 0.1
    reader.is_awaited = True
    assert (pause_after(1), len(reader.heard)) == (feed.WATCH_SECONDS, 5)


def test_long_lines_fill_a_batch_sooner(log, monkeypatch):
    monkeypatch.setattr(demand, "BATCH_ROWS", 100)
    reader = log.start()
    with log.path.open("a") as file:
        file.write(f"/{'x' * 9 * demand.LINE_BYTES}\n" * 30)
    log.drain(reader)
    assert list(map(len, log.batches.values())) == [10, 10, 10]


def test_a_backlog_asks_to_be_reported_only_while_enough_of_it_waits(log, monkeypatch):
    monkeypatch.setattr(demand, "BATCH_ROWS", 100)
    reader, asked = log.start(), []
    reader.demand.on_batch = lambda: asked.append(len(log.written))
    for lines in (10, 10, 10):
        log.write(lines)
        reader.read()
    reader.demand.report(CONFIG)
    log.write(10)
    reader.report(CONFIG)
    assert (asked, log.reported()) == ([30], sorted(log.written))
