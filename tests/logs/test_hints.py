"""CMCD's `nor` in a logged URL."""

import json
from itertools import pairwise
from urllib.parse import quote

import pytest

from forecache.control.config import LogIds
from forecache.replay import trace
from forecache.traffic.ids import IdRule
from forecache.traffic.logs.entry import Entry
from forecache.traffic.logs.hints import hinted_id
from logs.reading import NEW_YEAR, record


def with_cmcd(path, data):
    return f"{path}?token=1&CMCD={quote(data, safe='')}"


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ('br=3200,nor="b.ts",ot=v', "/vod/7/b.ts"),
        ('nor="..%2F8%2Fcaf%25C3%25A9.ts"', "/vod/8/café.ts"),
        ('nor=("/other/b.ts" "c.ts"),v=2', "/other/b.ts"),
        ('nor="../../../../b.ts?token=2"', "/b.ts"),
        ('nor="https://elsewhere.example/b.ts"', ""),
        ('nor="//elsewhere.example/b.ts"', ""),
        ('nor="//["', ""),
        (f'nor="{"x" * 3000}"', ""),
        ('minor="b.ts"', ""),
        ("nor=", ""),
    ],
)
def test_a_hint_is_a_path_from_the_request_and_becomes_an_id_like_any_other(data, expected):
    assert hinted_id(Entry("", "GET", with_cmcd("/vod/7/a.ts", data), 200, 0, 1), LogIds().rule) == expected


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ('nor="b.mp4",nrr="2500-2999"', "/b.mp4#slice=2"),
        ('nrr="3000-"', "/a.mp4#slice=3"),
        ('br=(3200;v),nor=("b.mp4";r="2500-2999" "c.mp4";r="9000-9999"),v=2', "/b.mp4#slice=2"),
        ('nor=( "b.mp4";x=1;y="a;r=";r="4000-")', "/b.mp4#slice=4"),
        ('nor=("b.mp4" "c.mp4";r="9000-9999")', "/b.mp4#slice=0"),
        ('nor=("";r="3000-3999")', "/a.mp4#slice=3"),
        ('nor=("100%2525.mp4";r="0-9")', "/100%2525.mp4#slice=0"),
        ('nor=("b.mp4";r="-500")', ""),
    ],
)
def test_a_hints_range_names_a_slice_in_both_versions(data, expected):
    entry = Entry("", "GET", with_cmcd("/a.mp4", data), 206, 0, 1)
    assert hinted_id(entry, IdRule(slice=1000), is_sliced=True) == expected


def test_a_replayed_log_reads_ahead_by_its_hints(replay, write, monkeypatch):
    monkeypatch.setattr(trace, "LOG_BATCH_ROWS", 7)
    names = [first + second for first in "abcdefghij" for second in "abcdefghij"]
    urls = [f"/{name}" for name in names[:20]]
    urls += [with_cmcd(f"/{name}", f'nor="{after}"') for name, after in pairwise(names[20:])]
    log = write("access.log", "".join(record(url, msec=NEW_YEAR + 2 * n) for n, url in enumerate(urls)))
    deployment = write("d.json", json.dumps({"caches": {"edge": {"capacity": "1MB"}}, "slot": {"seconds": 10}}))
    figures = replay(log, "--deployment", deployment)["auto"]
    assert figures["read_ahead"]["hits"] == figures["utility"] > 60
