"""A long log is read in columns, and must mean just what it means line by line."""

import random

import msgspec
import numpy as np
import pytest

from forecache.control.config import parse_deployment
from forecache.control.network import Network
from forecache.ingest.collection import File
from forecache.ingest.faults import Faults
from forecache.ingest.logs.columnar import reading
from forecache.replay.trace import Trace
from logs.reading import SAMPLES, line, record

ODD = [
    "\n", "junk\n", "  " + line("/padded"), line("/café"), line("/a%20b//c/../d"), line("*"), line("/" + "a" * 3000),
    line("/1", agent="forecache-edge/1"), line("/2", agent='a \\"b\\"'), line("/3", agent="a" * 70_000),
    line(minute=77), line(request="POST /1 HTTP/1.1"), line(request="-", status=400), line("/4", status=404),
    line(request="GET /9 HTTP/2"), line("/9", agent="é"), line(request="GETS /9 HTTP/1.0"),
    line("/5?v=2"), line("http://a.example/6"), line("/7", 304, "-"), line("/8?CMCD=nor%3D%229%22"),
    line("/1").replace("\n", ' "HIT" rt=0.1\n'), line("/2").replace("\n", " MISS\n"),
    line("/3").replace("\n", ' "HI\n'), line()[:60] + "\n",
    line("/HIT").partition(' "-"')[0] + "\n", line("/4", sent="400 6274"), line("/5").replace("- -", "- HIT"),
    line("/1", 206, 10), line("/2", 206, 10).replace("\n", ' "bytes 0-9/50"\n'), "a.example " + line("/6"),
]  # fmt: skip


def read(path, limit, settings):
    network, faults = Network(parse_deployment({"caches": {"edge": {"capacity": 10}}} | settings)), Faults("log")
    trace = Trace([File(path, "log")], "log", network, limit, located=False)
    batches = [
        [np.asarray(column).tolist() for column in (*msgspec.structs.astuple(batch), rows)]
        for batch, rows in trace.requests(faults)
    ]
    tally = vars(trace.log.tally) | {"merged": [len(others) for others in trace.log.tally.merged.others.values()]}
    return batches, faults, tally, trace.log.sizes


@pytest.mark.parametrize(
    ("odd", "limit", "settings"),
    [
        (ODD, None, {}),
        (ODD, 1234, {"log_ids": {"query": True}, "slot": {"requests": 1}}),
        ([record("/1"), SAMPLES["combined.log"].read_text(), *ODD * 5], None, {}),
    ],
)
def test_columns_and_lines_give_the_same_requests(write, monkeypatch, odd, limit, settings):
    draw = random.Random(1)
    lines = [line(f"/{draw.randrange(300)}", sent=draw.randrange(1000)) for _ in range(3000)]
    lines[::10] = [line(f"/{draw.randrange(9)}?q={n % 70}", sent=draw.randrange(5000)) for n in range(300)]
    for extra in odd * 2:
        lines.insert(draw.randrange(50, len(lines)), extra)
    path = write("log", "".join(lines).rstrip())
    monkeypatch.setattr("forecache.replay.trace.LOG_BATCH_ROWS", 500)
    monkeypatch.setattr("forecache.replay.reading.logs.LOG_BATCH_ROWS", 500)
    monkeypatch.setattr(reading, "LEAST_CHARACTERS", 1 << 30)
    expected = read(path, limit, settings)

    parsed, parse = [], reading.Parser.parse
    monkeypatch.setattr(reading.Parser, "parse", lambda *given: parsed.append(1) or parse(*given))
    monkeypatch.setattr(reading, "LEAST_CHARACTERS", 4000)
    monkeypatch.setattr(reading, "BLOCK_CHARACTERS", 30_000)
    assert read(path, limit, settings) == expected
    assert len(parsed) < len(lines) / 2
