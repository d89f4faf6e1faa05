"""Traces as they are kept: compressed, archived, rotated, in binary tables, and under other columns' names."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest

from forecache import limits
from forecache.cli import main
from forecache.ingest.packing import zstd
from logs.reading import NEW_YEAR, line

LINES = [line(f"/{n * n % 7}", sent=100 + n * n % 7 * 50 + n, minute=n).encode() for n in range(30)]
LOG = b"".join(LINES)
ROTATED = {"access.log": b"".join(LINES[20:]), "access.log.1": b"".join(LINES[9:20])}
ROTATED["access.log.2.gz"] = gzip.compress(b"".join(LINES[:9]))
ROWS = [(NEW_YEAR + 7 * n, 10 + n * n % 7, 100 + n * n % 7 * 50) for n in range(30)]
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstd.compress]


def table(header="time,object,size\n", separator=",", rows=ROWS):
    return header + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def tar(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def parquet(**columns):
    packed = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), packed)
    return packed.getvalue()


@pytest.fixture
def run(replay, write):
    deployment = write("d.json", {"caches": {"c": {"capacity": "500B"}}, "slot": {"seconds": 10}})
    return lambda *given: replay(*given, "--deployment", deployment, "--policy", "lru")


@pytest.fixture
def folder(tmp_path, write):
    def fill(files):
        (tmp_path / "logs").mkdir()
        for name, content in files.items():
            write(f"logs/{name}", content)
        return tmp_path / "logs"

    return fill


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compressed_files(run, refusal, write, compress):
    assert run(write("packed", compress(LOG[:999]) + compress(LOG[999:]))) == run(write("log", LOG))
    assert "damaged or cut short" in refusal(write("cut", compress(LOG)[:-9]), "--capacity", 1)


@pytest.mark.parametrize("pack", [tar, zipped, lambda files: zstd.compress(tar(files))])
def test_archives(run, write, pack):
    others = {"../README": b"Our logs", "__MACOSX/._access.log": LINES[0], "empty.log": b""}
    assert run(write("packed", pack(ROTATED | others))) == run(write("log", LOG))


def test_what_an_archive_may_hold(refusal, write, monkeypatch):
    assert "is a spreadsheet" in refusal(write("x", zipped({"[Content_Types].xml": b""})), "--capacity", 1)
    assert "cannot be unpacked" in refusal(write("x", tar({"log": LOG})[:1500]), "--capacity", 1)
    monkeypatch.setattr(limits, "SMALL_ARCHIVE_BYTES", 1 << 20)
    assert "limit of 1 MiB" in refusal(write("x", bz2.compress(tar({"log": bytes(2 << 20)}))), "--capacity", 1)
    monkeypatch.setattr(limits, "TRACE_FILES", 2)
    assert "more files than the limit" in refusal(write("x", tar(ROTATED)), "--capacity", 1)


def test_rotated_files_are_played_oldest_first(run, write, folder):
    logs = folder(ROTATED | {"error.log": b"2027/01/01 [error] 7#7: no file", "forecache-peers.log": LOG})
    assert run(logs) == run(*(logs / name for name in ROTATED)) == run(write("log", LOG))


@pytest.mark.parametrize("flags", [[], ["--limit", 11]])
def test_files_that_overlap_are_merged(run, write, monkeypatch, flags):
    edges = [write(f"edge{n}", b"".join(LINES[n::3])) for n in (2, 0, 1)]
    tables = [write(f"part{n}", table(rows=ROWS[n::3])) for n in (2, 0, 1)]
    monkeypatch.setattr("forecache.ingest.tables.BATCH_ROWS", 4)
    assert run(*tables, *flags) == run(write("table", table()), *flags)
    ours, whole = run(*edges, *flags)["lru"], run(write("log", LOG), *flags)["lru"]
    assert [ours[name] for name in ("requests", "slots", "late_requests")] == [whole["requests"], whole["slots"], 0]


def test_tables_without_times_go_by_their_names(replay, folder):
    parts = folder({"part-10.csv": "object\nc\n", "part-8.csv": "object\na\nb\n", "part-9.csv": "object\nb\nc\n"})
    assert replay(parts, "--capacity", 1, "--policy", "lru")["lru"]["hit_ratio"] == 2 / 5


def test_notes_name_late_rows_bad_lines_and_what_is_left_out(folder, capsys):
    logs = folder({"joined": b"".join(LINES[20:] + LINES[:20]) + b"junk\n", "notes.txt": "Our logs"})
    assert main(["replay", str(logs), "--capacity", "1", "--policy", "lru", "--json"]) == 0
    notes = capsys.readouterr().err
    assert "not in time order: 20 of 30 requests (67%) are late by more than 10 seconds, from request 11 on" in notes
    assert "line 31: " in notes
    assert f"(in {logs}/joined)" in notes
    assert f"{logs}/notes.txt." in notes


def test_files_must_agree(refusal, write):
    first = write("a", table())
    assert "must be of one kind" in refusal(first, write("b", LOG), "--capacity", 1)
    assert "has the column size" in refusal(first, write("b", table("time,object,x\n")), "--capacity", 1)


TIMES, OBJECTS, SIZES = map(list, zip(*ROWS, strict=True))
RECORDS = b"".join(struct.pack("<IQIq", *row, -1) for row in ROWS)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (table("time,object,bytes\n"), []),
        (table("time,object,Object_Size\n"), []),
        (table("ts\tLBN\tobject\n", "\t"), ["--columns", "time=ts,object=lbn,size=object"]),
        (table("# by a script\n", "  "), ["--columns", "time=1,object=2,size=3"]),
        (table("", ";"), ["--columns", "time=1,object=2,size=3"]),
        (parquet(time=TIMES, object=OBJECTS, size=SIZES), []),
        (
            parquet(At=pa.array(TIMES, pa.timestamp("s", "CET")), object=list(map(str, OBJECTS)), bytes=SIZES),
            ["--columns", "time=at"],
        ),
        (zstd.compress(RECORDS), ["--format", "oracleGeneral"]),
    ],
    ids=range(8),
)
def test_other_tables_read_like_the_usual_one(run, write, content, flags):
    usual = run(write("usual", table()))
    assert usual["lru"]["locations"]["c"]["bytes"] == sum(SIZES)
    assert run(write("other", content), *flags) == usual


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (table(), ["--columns", "size=length"], "the header lacks length"),
        (table(), ["--columns", "colour=size"], "a table has no column 'colour'"),
        (table(""), ["--columns", "object=4"], "its columns count from 1 to 3"),
        (table(""), ["--columns", "size=3"], "must also give the position of object"),
        (parquet(url=OBJECTS), [], "has no column object"),
        (parquet(object=["a", None]), [], "line 2: object"),
        (parquet(object=OBJECTS)[:-9], [], "cannot be read as Parquet"),
        (RECORDS[:-1], ["--format", "oracleGeneral"], "cut short inside record 30"),
        (LOG, ["--format", "oracleGeneral"], "is not in the format oracleGeneral"),
    ],
    ids=range(9),
)
def test_other_tables_name_their_faults(refusal, write, content, flags, message):
    assert message in refusal(write("other", content), "--capacity", 1, *flags)
