"""Generated input for the API and for the parsers. Every run is seeded."""

import gzip
import io
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecache import limits
from forecache.api.bodies import unzip
from forecache.errors import ForecacheError, InputError
from forecache.ingest import cells
from forecache.ingest.documents import parse_json
from forecache.ingest.headers import Wanted
from forecache.ingest.tables import read_table
from forecache.ingest.text import as_text
from forecache.runtime.storage import backup
from forecache.traffic.sizes import parse_bytes
from scenarios import Driver, paper_network
from servers import Service

seeded = settings(max_examples=500)
PIECES = [
    b"object",
    b"size",
    b"time",
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"1",
    b"1.5",
    b"\xff\xfe",
    b"\0",
    b"\x1f\x8b",
    b" ",
    b"-",
    b"/",
    b":",
    b"e999",
]
file_like = st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=40).map(b"".join)


def test_schemathesis_finds_no_server_error_and_no_undocumented_reply(tmp_path):
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db") as service:
        service.deployment("demo").put({"caches": {"ams": {"capacity": 9}}, "locations": {"nl": {"ams": 1}}})
        (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.name" = "demo"\n')
        checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", "--seed", "1"]
        command += ["--checks", checks, "--max-examples", "15", "--phases", "examples,coverage,fuzzing"]
        command += ["--exclude-method", "DELETE"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"})
        assert run.returncode == 0, run.stdout[-6000:]
        assert "Traceback" not in service.log.read_text()


@seeded
@given(st.sampled_from([b"", b"object,size,time\n", b"object;size;time\n"]), file_like)
def test_any_file_is_a_table_or_an_input_error(header, content):
    with suppress(InputError), as_text(io.BytesIO(header + content), "file") as text:
        for batch in read_table(text, "file", Wanted(["object"], ["size", "time"])):
            assert {len(column) for column in batch.columns.columns.values()} == {len(batch.lines)}


@seeded
@given(st.text("0123456789.,:/-+ TZeGBiJan'", max_size=30))
def test_any_cell_is_a_number_or_a_value_error(text):
    for parse in (cells.parse_time, parse_bytes, lambda cell: cells.parse_number(cell, ";", True)):
        with suppress(ValueError):
            assert isinstance(parse(text), float)


@seeded
@given(st.lists(st.binary(max_size=200), min_size=1, max_size=4), st.integers(1, 40), st.binary(max_size=5))
def test_gzip_is_unpacked_whole_or_refused(members, cut, noise):
    packed = b"".join(map(gzip.compress, members))
    assert unzip(packed) == b"".join(members)
    for parse in (unzip, parse_json, lambda data: list(backup._read(io.BytesIO(backup.MAGIC + data)))):
        with suppress(ForecacheError):
            parse(packed[:-cut] + noise)


@pytest.mark.parametrize("policy", ["auto", "obc", "oec", "xc", "ogd"])
@pytest.mark.parametrize("seed", range(12))
def test_no_accepted_number_makes_a_figure_infinite(policy, seed):
    rng = np.random.default_rng(seed)

    def extreme(least=0.0):
        return max(float(rng.choice([0, 5e-324, limits.NEGLIGIBLE, 1, limits.LARGEST])), least)

    document = paper_network(policy=policy, budget={"per_slot": extreme(), "hard": seed % 3 == 0})
    document["caches"] = {name: {"capacity": extreme(limits.SMALLEST)} for name in document["caches"]}
    document["locations"] = {place: {c: extreme() for c in reach} for place, reach in document["locations"].items()}
    document |= {"objective": ["hits", "bytes"][seed % 2], "placement": ["whole", "fractional"][seed // 2 % 2]}
    if seed > 7:
        document["policy"] |= {"sigma": extreme(1e-15), "a": float(rng.choice([1e-40, 1e40]))}
    driver = Driver(document)
    for _ in range(12):
        rows = [{"object": int(rng.integers(6)), "location": f"l{rng.integers(4)}"} for _ in range(6)]
        driver.play(
            {
                "predictions": [{"predictions": [row | {"weight": extreme()} for row in rows[:2]]}],
                "prices": {"prices": {name: extreme() for name in document["caches"]}},
                "requests": [
                    row | {"count": int(extreme(1)), "value": extreme(), "size": extreme(limits.SMALLEST)}
                    for row in rows[2:]
                ],
            }
        )
        json.dumps([driver.controller.figures(None), driver.controller.plan().document()], allow_nan=False)
    json.dumps(driver.figures(), allow_nan=False)
