"""The size of an id that many URLs share."""

import random

import pytest

from forecache.control.config import parse_deployment
from forecache.control.network import Network
from forecache.ingest.logs.reader import LogReader
from forecache.traffic.logs.requests import Past
from logs.reading import line, read, record

SMALL = [1000 + n for n in range(99)]


def replies(url, sizes):
    return "".join(line(url.format(n), sent=sent) for n, sent in enumerate(sizes))


@pytest.mark.parametrize("path", ["/cgi-bin/search", "/index.php", "/"])
def test_a_script_whose_replies_differ_by_the_query_gets_their_mean(path):
    sizes = [*SMALL, 900_000]
    random.Random(0).shuffle(sizes)
    assert read(replies(path + "?q={}", sizes)).sizes == {path: 10_000}


@pytest.mark.parametrize(
    "log",
    [
        replies("/film.mp4?token={}", [900_000, *SMALL]),
        replies("/download?token={}", [900_000, 10, 20]),
        replies("/download?token={}", [900_000, 900_000, *SMALL]),
        replies("/download?id=7", [900_000, *SMALL]),
        replies("/download?token={}", SMALL) + line("/download", sent=900_000) + replies("/download?t={}", SMALL),
        record("/download?token=a", sent_http_content_length=900_000) + replies("/download?token={}", SMALL),
    ],
    ids=["a file", "few replies", "whole twice", "one query", "no query", "stated"],
)
def test_broken_off_replies_do_not_shrink_a_file_with_tokens(log):
    assert list(read(log).sizes.values()) == [900_000]


def test_a_log_that_comes_a_line_at_a_time_gives_the_same_size():
    network, past, sizes = Network(parse_deployment({"caches": {"edge": {"capacity": 10}}})), Past(), {}
    for text in replies("/search?q={}", [900_000, *SMALL]).splitlines():
        reader = LogReader(network, pytest.fail, 0, past=past, known_size=lambda name: sizes.get(name, 0))
        list(reader.batches([(1, text)], 10))
        sizes.update(reader.sizes)
    assert sizes == {"/search": 10_000}
