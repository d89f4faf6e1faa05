"""Files as people save them."""

import gzip
import io
import json
import unicodedata

import pytest

from forecache.cli import main
from forecache.ingest.cells import parse_number, parse_time
from forecache.ingest.headers import Wanted
from forecache.ingest.tables import BATCH_ROWS, read_table

CLEAN = "object,size,value\ncafé,1500,1.5\nb,20,2\ncafé,1500,0.25\nb,20,1\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(text, column):
    """The column's values, with the fault in the place of each bad row's."""
    return [
        batch.columns.faults.get(row, value)
        for batch in read_table(io.StringIO(text), "t.csv", Wanted(["object"], ["time", "size", "value", "count"]))
        for row, value in enumerate(batch.columns.columns[column])
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        gzip.compress(CLEAN.encode(), mtime=0),
        "sep=;\n" + SEMICOLONS.replace("1500", "1 500"),
        "Requests in May,,\n\n" + CLEAN.replace("\nb", "\n,,\n\nb") + "\n",
        CLEAN.replace("object,size,value", ' Object ,"SIZE", Value').replace("1500", '"1,500"'),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\ncafé,1500,0", "\nobject,size,value\ncafé , 1500, 0").rstrip(),
        SEMICOLONS.replace("1500", "1.500"),
        CLEAN.replace(",", ";").replace("1500", "1,500"),
        CLEAN.replace("\ncafé,1500,0", '\n\ufeff"object","size","value"\ncafé,1500,0') + "\x1a",
        f"```csv\n{CLEAN}```\n",
    ],
    ids=range(15),
)
def test_reads_like_the_clean_file(replay, write, content):
    def run(text):
        plans = write("plans", "")
        return replay(write("t.csv", text), "--capacity", "1kB", "--plans", plans), plans.read_text()

    assert run(content) == run(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("object\n", "has no requests"),
        ("url\na\n", "no header names the column object"),
        ("object,size\na,1\n\nb,big\nc,0\n", "2 bad lines: line 4: size: 'big' is not a number; line 5: size"),
        ("object,size\na,1\nb,1,5\n", "line 3: has 3 fields, but the header has 2"),
        ("object;size\na;1.500\n", "could be thousands or a fraction"),
        ('object\na\n"b\nc\n', "line 3"),
        ("object,object\na,b\n", "appears twice"),
        (b"PK\x03\x04", "the archive cannot be unpacked"),
        (gzip.compress(b"object\n" + b"a\n" * 999, mtime=0)[:-9], "cut short"),
        ("object;value\na;1.200\n", "line 2: value: '1.200' could be thousands or a fraction"),
        ("object,value,\na,1,5,\n", "line 2: has 4 fields"),
        ("object,count\na,2\nb,3\nTotal,5\n", "1 bad line: line 4: is a row of totals"),
        ("object\n7\n1.23457E+11\n", "line 3: object: '1.23457E+11' has lost digits"),
        (b"object\n" + b"a\n" * 99 + "b\n".encode("utf-16-le"), "line 101: object: has a NUL"),
        (b"{\\rtf1\\ansi\nobject\\\n", "rich text"),
    ],
    ids=range(16),
)
def test_what_cannot_be_read_names_the_cause(refusal, write, content, message):
    assert message in refusal(write("t.csv", content), "--capacity", 1)


def test_bad_lines_can_be_skipped(replay, write):
    (figures,) = replay(write("t.csv", "object,count\na,1\nb,x\nc,2\n"), "--capacity", 1, "--skip-bad-lines").values()
    assert figures["requests"] == 3


@pytest.mark.parametrize(
    "text",
    [
        "1798761540", "1798761540000", "2026-12-31T23:59:00Z", "2027-01-01 00:59:00+01:00", "31.12.2026 23:59",
        "12/31/2026 11:59 PM", "31/Dec/2026:23:59:00 +0000", "Dec 31, 2026 23:59", "20261231235900",
        "202612312359", "31. 12. 2026 23:59", "23:59 31/12/26", "2026/12/31 23:59", "31-Dec-26 23:59", "1,798,761,540",
        "Fri Jan 01 2027 00:59:00 GMT+0100 (Central European Standard Time)", "2027-01-01 00:59 UTC+1",
    ],
)  # fmt: skip
def test_spellings_of_a_time(text):
    assert parse_time(text) == 1798761540


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2026 10:00", "Sun 01/02/2026", "10:00 01/02/2026", "26-03-01 10:00", "23:59", "yesterday",
        "2026-12-31 23:59 XYZ", "31 Dec 2026 23:59 +99:00",
    ],
)  # fmt: skip
def test_an_ambiguous_time_is_refused(text):
    with pytest.raises(ValueError, match="2026-12-31 23:59:00"):
        parse_time(text)


def test_spellings_of_a_number():
    assert {parse_number(text, ";", False) for text in ("1.234.567,5", "1,234,567.5", "1'234'567.5")} == {1234567.5}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("object;value\na;1.200\nb;0,75\n", [1200, 0.75]),
        ("object;value\na;1,200\nb;0.75\n", [1200, 0.75]),
        ("object;value\na;1.200\nb;0.75\n", [1.2, 0.75]),
        ("object;value\na;1,200\n", [1.2]),
        ("object,value\na,1.200\n", [1.2]),
        ("object\tvalue\na\t1.200\n", [1.2]),
        ('object,value\na,"1,200"\nb,"0,75"\n', [1.2, 0.75]),
        ("object;value;size\na;1.200;1.000.000\n", [1200]),
        ("object;value;size\na;1.200;0,5\nb;0.75;1\n", [1.2, 0.75]),
    ],
)
def test_other_cells_show_the_decimal_mark(text, values):
    assert read(text, "value") == values


@pytest.mark.parametrize(
    "odd",
    [
        " b ,\xa02 ", "b,big", "b,1,5", "b", "b,", ",2", "", ",", "object,size", "\ufeffb,2", '"b,c","1,500"',
        '"b\nc",2', "NA,2", "b\0,2", "\x1a", "1.23457E+11,2",
    ],
)  # fmt: skip
@pytest.mark.parametrize("before", [0, 3, 7])
def test_full_batches_read_like_a_short_table(monkeypatch, odd, before):
    def rows():
        text = io.StringIO("object,size\n" + "a,1\r\n" * before + f"{odd}\n" + "é,3\n" * 20)
        return [
            (line, batch.columns.faults.get(row), *(column[row] for column in batch.columns.columns.values()))
            for batch in read_table(text, "t.csv", Wanted(["object"], ["size"]))
            for row, line in enumerate(batch.lines)
        ]

    expected = rows()
    monkeypatch.setattr("forecache.ingest.tables.BATCH_ROWS", 8)
    assert rows() == expected


def test_what_one_batch_showed_holds_for_the_next():
    text = "object;value;time\na;0,5;13/01/2026\n" + "a;1;13/01/2026\n" * BATCH_ROWS + "a;1.200;01/02/2026\n"
    assert (read(text, "value")[-1], read(text, "time")[-1]) == (1200, parse_time("2026-02-01"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("01/02/2026 13/02/2026", "2026-02-01 2026-02-13"),
        ("01/02/2026 01/13/2026", "2026-01-02 2026-01-13"),
        ("01.02.2026 01.13.2026", "2026-01-02 2026-01-13"),
        ("20260102000000 20260113000000", "2026-01-02 2026-01-13"),
        ("46082.123456 46083.654321 46084.000417", "46082.123456 46083.654321 46084.000417"),
        ("46082.25 46083.5", "46082.25 46083.5"),
    ],
)
def test_a_column_of_times(written, meant):
    text = "object,time\n" + "".join(f"a,{time}\n" for time in written.split())
    assert read(text, "time") == list(map(parse_time, meant.split()))


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("01/02/2026 13/02/2026 02/13/2026", "the day or the month first"),
        ("46082.59513889 46083.5", "a spreadsheet's count of days"),
        ("20260301 20260302", "a day or seconds"),
        ("1.79876E+12", "lost digits"),
    ],
)
def test_times_that_would_be_misread_are_bad_lines(written, message):
    assert message in read("object,time\n" + "".join(f"a,{time}\n" for time in written.split()), "time")[0]


def test_ids_that_only_look_like_a_total_or_a_header_are_kept():
    assert read("object,count\na,2\nb,3\nTotal,4\n", "object") == ["a", "b", "Total"]
    assert read("object\na\nobject\n\ufeffobject\n", "object") == ["a", "object"]
    assert read("```\nobject\na```\n```\n", "object") == ["a```"]


@pytest.mark.parametrize("role", ["predictions", "objects", "titles"])
@pytest.mark.parametrize(("forms", "noted"), [(["NFD"], True), (["NFC"], False), (["NFC", "NFD"], False)])
def test_an_id_whose_accent_is_composed_unlike_the_traces_gets_a_note(write, capsys, role, forms, noted):
    rows = "".join(f"1,film,{unicodedata.normalize(form, 'café')},5\n" for form in forms)
    table = write("side.csv", "row,title,object,size\n" + rows)
    assert main(["replay", str(write("t.csv", CLEAN)), "--capacity", "1", f"--{role}", str(table), "--json"]) == 0
    assert (r"side.csv: 'cafe\u0301' is not the trace's 'caf\xe9'" in capsys.readouterr().err) == noted


NETWORK = {
    "caches": {"zürich": {"capacity": 2000}, "fra": {"capacity": 1500}},
    "locations": {"genève": {"zürich": 1, "fra": 0.5}},
    "policy": {"name": "oec"},
    "budget": {"per_slot": 100},
}
DEPLOYMENT = json.dumps(NETWORK, indent=2, ensure_ascii=False)
SIDE_INPUTS = {
    "predictions": "row,object,location,weight\n2,film,genève,1200\n3,b,genève,0.5\n",
    "prices": "slot,cache,price,budget\n2,zürich,0.25,1200\n",
    "links": "slot,location,cache,utility\n2,genève,fra,1200\n3,genève,fra,0.75\n",
    "objects": "object,size,utility\nb,1200,1.5\n",
    "titles": "title,object,weight\nfilm,c,1200\nfilm,b,0.75\n",
}


def as_european_sheet(table):
    header, _, rows = table.replace(",", ";").replace(".", ",").replace("1200", "1.200").partition("\n")
    return f"sep=;\nExport;;\n\n{header.upper()}\n;;\n{rows}".replace("\n", "\r\n").encode("cp1252")


def as_unicode_text(table):
    return unicodedata.normalize("NFD", table.replace(",", "\t").replace("\n", "\r")).encode("utf-16")


@pytest.mark.parametrize("save", [as_european_sheet, as_unicode_text])
@pytest.mark.parametrize("role", SIDE_INPUTS)
def test_side_inputs_read_like_the_clean_ones(replay, write, role, save):
    def run(tables):
        flags = [part for name, table in tables.items() for part in (f"--{name}", write(name, table))]
        return replay(write("t.csv", CLEAN), "--deployment", write("d.json", DEPLOYMENT), *flags)

    clean = run(SIDE_INPUTS)
    assert run(SIDE_INPUTS | {role: save(SIDE_INPUTS[role])}) == clean
    assert run(SIDE_INPUTS | {role: SIDE_INPUTS[role].replace("1200", "1.2")}) != clean


@pytest.mark.parametrize("role", SIDE_INPUTS)
def test_a_side_input_names_its_bad_line_or_its_missing_column(refusal, write, role):
    def run(table):
        return refusal(
            write("t.csv", CLEAN), "--deployment", write("d.json", DEPLOYMENT), f"--{role}", write(role, table)
        )

    assert f"{role} has 1 bad line: line 2: " in run(SIDE_INPUTS[role].replace("1200", "n/a"))
    expected = "no header names the column" if role == "objects" else "line 1: the header lacks"
    assert f"{role}: {expected} {SIDE_INPUTS[role].partition(',')[0]}" in run("x" + SIDE_INPUTS[role])


@pytest.mark.parametrize(
    "content",
    [
        DEPLOYMENT.replace("\n", "\r\n").encode("utf-8-sig"),
        DEPLOYMENT.encode("utf-16"),
        DEPLOYMENT.encode("cp1252"),
        unicodedata.normalize("NFD", DEPLOYMENT),
    ],
    ids=range(4),
)
def test_a_deployment_reads_like_the_clean_one(replay, write, content):
    def run(text):
        prices = write("prices", SIDE_INPUTS["prices"])
        return replay(write("t.csv", CLEAN), "--deployment", write("d.json", text), "--prices", prices)

    assert run(content) == run(DEPLOYMENT)


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ('"caches"', '// ours\r"caches"', "line 2, column 3", "no comments"),
        ('"caches"', "“caches”", "line 2, column 3", "straight double quotes"),
        ('"oec"', '"oec”', "line 17", "straight double quotes"),
        ('"caches"', "'caches'", "line 2", "straight double quotes"),
        ('  "caches"', '\xa0"caches"', "line 2, column 1", "unusual space"),
        ("2000", "2000,", "line", "comma"),
        ("2000", "2,000", "line 4", "without grouping"),
        ("0.5", "0,5", "line 13", "decimal point"),
        ("100", '100, "hard": True', "line 20", "lower case"),
        ("\n}", "", "line 21", "cut short"),
        (DEPLOYMENT, "", "line 1", "empty"),
        ("capacity", "Capacity", "caches.zürich.Capacity", "lower case"),
        ('"fra": {', '"zürich": {', "'zürich'", "appears twice"),
        ('"fra": {', '"\\ud800": {', "d.json: caches", "printable"),
    ],
    ids=range(14),
)
def test_a_slip_in_a_deployment_is_named(refusal, write, old, new, place, cause):
    message = refusal(write("t.csv", CLEAN), "--deployment", write("d.json", DEPLOYMENT.replace(old, new)))
    assert place in message
    assert cause in message


def test_paths_that_cannot_be_read(refusal, monkeypatch):
    assert "cannot read" in refusal("x" * 300, "--capacity", 1)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert "only one of the files can be -" in refusal("-", "--capacity", 1, "--predictions", "-")
