"""CMCD's `nor` in a logged URL."""

import json
from itertools import pairwise
from urllib.parse import quote

import pytest

from forecache.control.config import LogIds
from forecache.replay import trace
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


def test_a_replayed_log_reads_ahead_by_its_hints(replay, write, monkeypatch):
    monkeypatch.setattr(trace, "LOG_BATCH_ROWS", 7)
    names = [first + second for first in "abcdefghij" for second in "abcdefghij"]
    urls = [f"/{name}" for name in names[:20]]
    urls += [with_cmcd(f"/{name}", f'nor="{after}"') for name, after in pairwise(names[20:])]
    log = write("access.log", "".join(record(url, msec=NEW_YEAR + 2 * n) for n, url in enumerate(urls)))
    deployment = write("d.json", json.dumps({"caches": {"edge": {"capacity": "1MB"}}, "slot": {"seconds": 10}}))
    figures = replay(log, "--deployment", deployment)["auto"]
    assert figures["read_ahead"]["hits"] == figures["utility"] > 60
