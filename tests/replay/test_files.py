"""Files as people save them."""

import gzip

import pytest

from forecache.ingest.cells import parse_number, parse_time

CLEAN = "object,size,value\ncafé,1500,1.5\nb,20,2\ncafé,1500,0.25\nb,20,1\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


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
    ],
    ids=range(11),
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
        (b"PK\x03\x04", "spreadsheet"),
        (gzip.compress(b"object\n" + b"a\n" * 999, mtime=0)[:-9], "cut short"),
    ],
    ids=range(10),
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
        "12/31/2026 11:59 PM", "31/Dec/2026:23:59:00 +0000", "Dec 31, 2026 23:59",
    ],
)  # fmt: skip
def test_spellings_of_a_time(text):
    assert parse_time(text) == 1798761540


@pytest.mark.parametrize("text", ["01/02/2026 10:00", "23:59", "yesterday", "2026-12-31 23:59 XYZ"])
def test_an_ambiguous_time_is_refused(text):
    with pytest.raises(ValueError, match="2026-12-31 23:59:00"):
        parse_time(text)


def test_spellings_of_a_number():
    assert {parse_number(text, ";", False) for text in ("1.234.567,5", "1,234,567.5", "1'234'567.5")} == {1234567.5}
