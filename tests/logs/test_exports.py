"""Logs that are kept as tables."""

import csv
import io
import json

import pyarrow as pa
import pyarrow.parquet
import pytest

from forecache.cli import main
from logs.reading import SAMPLES


@pytest.fixture
def played(write, capsys):
    """The requests, objects, bytes and observed hit ratio, and all that was said."""

    def run(*contents, flags=()):
        files = [str(write(f"export-{number}", content)) for number, content in enumerate(contents)]
        assert main(["replay", *files, "--capacity", "50GB", "--policy", "lru", "--json", *flags]) == 0
        out, err = capsys.readouterr()
        got = json.loads(out)["results"]["lru"]
        sent = sum(location["bytes"] for location in got["locations"].values())
        return (got["requests"], got["objects"], sent, got["observed_hit_ratio"]), " ".join((out + err).split())

    return run


def as_parquet(table):
    pyarrow.parquet.write_table(table, packed := io.BytesIO())
    return packed.getvalue()


def as_csv(table):
    rows = table.flatten().to_pylist()
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("saved", [as_csv, as_parquet])
@pytest.mark.parametrize("name", ["akamai", "azure", "cloudfront", "fastly", "google", "nginx"])
def test_an_export_gives_the_figures_of_its_json(played, name, saved):
    records = [json.loads(text) for text in SAMPLES[f"{name}.jsonl"].read_text().splitlines()]
    table = pa.Table.from_struct_array(pa.array(records))
    assert played(saved(table))[0] == (5, 2, 15_600, 0.6)


def test_cloudfronts_parquet(played):
    def hour(time, results):
        same = {"date": "2027-01-01", "time": time, "cs_method": "GET", "cs_Host": "d1.cloudfront.net"}
        same |= {"cs_uri_stem": "/a", "sc_status": "200", "sc_bytes": "1300", "sc_content_len": "-"}
        rows = [same | {"x_host_header": host, "x_edge_result_type": result} for host, result in results]
        return as_parquet(pa.Table.from_pylist([rows[0] | {"sc_content_len": "1000"}, rows[1] | {"sc_bytes": "9"}]))

    files = [hour(f"0{n}:00:00", [("a.example", "Miss"), (host, "Hit")]) for n, host in enumerate(["a.example"] * 2)]
    assert played(*files)[0] == (4, 1, 4000, 0.5)
    assert played(hour("00:00:00", [("a.example", "Miss"), ("b.example", "Miss")]), flags=["--ids", "host"])[0][1] == 2


def test_azures_export_as_the_portal_saves_it(played):
    header = '\ufeff"TimeGenerated [UTC]",requestUri_s,httpStatusCode_s,responseBytes_s,isReceivedFromClient_b\r\n'
    row = '"1/13/2027, 9:00:00.250 AM",https://cdn.example/a,200,"1,500",{}\r\n'
    assert played(header + "".join(map(row.format, ["true", "false", "TRUE"])))[0] == (2, 1, 3000, None)


ROWS = "0,/a?v=1,200,100\n1,/gone,404,7\n2,/a?v=2,200,100\n"


@pytest.mark.parametrize(
    ("header", "columns", "objects"),
    [
        ("time,url,status,bytes\n", None, 1),
        ("time,object,status,size\n", None, 2),
        ("at,key,status,n\n", "object=key,size=n", 1),
        ("at,key,Result,n\n", "object=key,size=n,status=Result", 1),
        ("", "object=2,status=3,size=4", 1),
    ],
)
def test_a_table_with_a_status_but_no_method_counts_only_successes(played, header, columns, objects):
    assert played(header + ROWS, flags=["--columns", columns] if columns else [])[0] == (2, objects, 200, None)


@pytest.mark.parametrize("text", ["object,status\na,new\nb,1\n", "object,status,count\na,200,1\nb,404,1\n"])
def test_a_status_that_is_not_used_is_noted(played, text):
    figures, said = played(text)
    assert figures[0] == 2
    assert "The column status is not used" in said


def test_a_bad_row_is_named_without_its_cell(played):
    figures, said = played(f"time,url,status,bytes\n{ROWS}3,/b,200,host.example\nTotal,,,207\n")
    assert figures[0] == 2
    assert "line 5: bytes: the cell is not a number; line 6: is a row of totals" in said


@pytest.mark.parametrize(
    "text",
    [
        "day,object,size\nMon,7,10\nMon,8,20\nTotal,15,30\n\n",
        "object;size\na;10\nb;20\nGrand Total (2 rows);30\n",
        "object,size\na,10\nb,20\nTotal,\n",
        "object,seconds\na,10\nb,20\nTOTAL:,30\n",
    ],
)
def test_a_last_row_of_totals_is_no_request(refusal, write, text):
    assert "line 4: is a row of totals" in refusal(write("t.csv", text), "--capacity", 1)


def test_a_spreadsheets_days_are_refused_with_the_cause(refusal, write):
    text = "time,url,status\n46400.375,/a,200\n46400.3750578704,/a,200\n"
    assert "time: the cell is a spreadsheet's count of days" in refusal(write("t.csv", text), "--capacity", 1)
