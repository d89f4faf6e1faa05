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
from forecache.ingest.headers import Wanted
from forecache.ingest.packing import zstd
from forecache.ingest.tables import read_table
from logs.reading import NEW_YEAR, line

LINES = [line(f"/{n * n % 7}", sent=100 + n * n % 7 * 50 + n, minute=n).encode() for n in range(30)]
LOG = b"".join(LINES)
ROTATED = {"access.log": b"".join(LINES[20:]), "access.log.1": b"".join(LINES[9:20])}
ROTATED["access.log.2.gz"] = gzip.compress(b"".join(LINES[:9]))
ROWS = [(NEW_YEAR + 7 * n, 10 + n * n % 7, 100 + n * n % 7 * 50) for n in range(30)]
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstd.compress]


def table(header="time,object,size\n", separator=",", rows=ROWS):
    return header + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 64]) + data[at:][1:]


def tar(files, form=tarfile.PAX_FORMAT):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=form) as archive:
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


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_later_stream_that_is_damaged_is_refused(refusal, write, compress):
    first, second = compress(LOG), compress(LOG)
    for rest in (flipped(second, 0), flipped(second, 5 if compress is bz2.compress else 2), second[:3], b"junk"):
        path = write("packed", first + rest)
        assert f"{path}: its" in refusal(path, "--capacity", 1)
    if compress is not gzip.compress:
        assert "zeros stand" in refusal(write("packed", first + bytes(7) + second), "--capacity", 1)


def test_padding_and_long_names_are_no_damage(run, write):
    whole, packed = run(write("log", LOG)), bz2.compress(tar({"./log": LOG}))
    for content in (
        lzma.compress(LOG[:999]) + bytes(70_000) + lzma.compress(LOG[999:]) + bytes(4),
        packed.ljust(10240, b"\0"),
        b"\x50\x2a\x4d\x18\x04\0\0\0skip" + zstd.compress(LOG),
        lzma.compress(zipped({"log": LOG})),
        tar({"é" * 2000: LOG}) + bytes(1 << 20),
        tar({"a/" * 2000 + "log": LOG}, tarfile.GNU_FORMAT),
    ):
        assert run(write("packed", content)) == whole


TAR, ZIP = tar({"a": LINES[0], "b": LINES[1]}), zipped({"a": LINES[0], "b": LINES[1]})
DAMAGED_ARCHIVES = {
    "a bad second header": flipped(TAR, 1030),
    "a cut second header": TAR[:1100],
    "a cut between members": TAR[:1024],
    "a second header of zeros": TAR[:1024] + bytes(512) + TAR[1536:],
    "joined tars": TAR + TAR,
    "a wrong checksum": flipped(gzip.compress(TAR + bytes(1 << 17)), -6),
    "no checksum": lzma.compress(TAR + bytes(1 << 17))[:-4],
    "a huge GNU name": tar({"a": LOG, "b" * 70_000: LOG}, tarfile.GNU_FORMAT),
    "a huge pax name": tar({"b" * 70_000: LOG}),
    "a bad zip member": flipped(ZIP, 50),
    "a bad zip directory": flipped(ZIP, ZIP.index(b"PK\x01\x02") + 32),
    "joined zips": ZIP + ZIP,
}


@pytest.mark.parametrize("content", DAMAGED_ARCHIVES.values(), ids=DAMAGED_ARCHIVES)
def test_a_damaged_archive_is_refused(refusal, write, content):
    path = write("packed", content)
    assert f"{path}: the archive cannot be unpacked" in refusal(path, "--capacity", 1)


def test_damage_is_found_beyond_the_limit_and_in_what_is_left_out(refusal, write):
    path = write("log", flipped(gzip.compress(LOG * 900), -6))
    assert f"{path}: its gzip data is damaged" in refusal(path, "--capacity", 1, "--limit", 1, "--ids", "host")
    for content in (flipped(gzip.compress(LOG), 0), flipped(gzip.compress(b"no log at all\n" * 50_000), -6)):
        assert "packed/b.gz: " in refusal(write("packed", tar({"a": LOG, "b.gz": content})), "--capacity", 1)


def test_an_endless_line_is_refused(refusal, write, monkeypatch):
    endless, message = b"a" * (1 << 20) + b"a\n", "has a line longer than the limit of 1 MiB"
    assert message in refusal(write("table", b"object\na\n" + endless), "--capacity", 1)
    monkeypatch.setattr(limits, "PACKED_LINE_BYTES", 1 << 20)
    assert message in refusal(write("log", gzip.compress(LOG + endless)), "--capacity", 1)


def test_long_rows_come_in_small_batches(monkeypatch):
    monkeypatch.setattr("forecache.ingest.tables.BATCH_BYTES", 1000)
    batches = read_table(["object\n", *["a" * 99 + "\n"] * 70], "table", Wanted(["object"], []))
    assert [batch.columns.length for batch in batches] == [32, 32, 6]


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
