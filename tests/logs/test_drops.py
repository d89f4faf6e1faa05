"""`log_ids.drop`, and named parameters in any letter case."""

import hashlib

import pytest

from forecache.cli import main
from forecache.ingest.logs.sessions import session_pattern
from forecache_client.edge.filling.viewers import for_follower
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.traffic.ids import IdRule

# Each with its pattern, and a path with the places of its session and of its segment.
SITES = [
    (r"_w\d+", "/vod/film/media_w{n:010}_{segment}.ts"),
    (r"^/s/[0-9a-f]+", "/s/{word}/vod/film/{segment}.ts"),
    (r"^/[\w-]{22,}/\d{10}", "/A{word}/17{n:08}/film/{segment}.ts"),
    (r"/exp=[^/]+", "/exp=17{n:08}~acl=%2f*~hmac={word}/film/{segment}.ts"),
    (r"[0-9a-f]{32}", "/vod/film/{word}/{segment}.ts"),
    (r"^/[0-9a-f]{32}/", "/{word}/film/{segment}.ts"),
    (r";jsessionid=\w+", "/film/{segment}.ts;jsessionid={word}"),
]


def path(form, n, segment):
    return form.format(n=n, word=hashlib.md5(b"%d" % n).hexdigest(), segment=segment)


def log_of(urls):
    return "".join(f'::1 - - [01/Jan/2027:00:00:00 +0000] "GET {url} HTTP/1.1" 200 {size}\n' for url, size in urls)


@pytest.mark.parametrize(("pattern", "form"), SITES)
def test_viewers_share_their_ids_and_a_follower_gets_the_session_back(pattern, form):
    rule = IdRule(drop=(pattern,))
    (name,) = {rule.file_id("", path(form, n, "b10")) for n in range(3)}
    assert name.startswith("/")
    assert "//" not in name
    viewer = ViewerRequest("a.example", path(form, 1, "a9").encode() + b"?t=1")
    assert for_follower(name, viewer, rule).url == path(form, 1, "b10").encode() + b"?t=1"


@pytest.mark.parametrize("form", [form for _, form in SITES])
def test_the_suggested_pattern_merges_the_viewers(form):
    urls = [path(form, n, segment) for n in range(5) for segment in range(4)]
    pattern, merged = session_pattern([IdRule().file_id("", url) for url in urls], [100, 200, 300, 400] * 5)
    assert (merged, len({IdRule(drop=(pattern,)).file_id("", url) for url in urls})) == (16, 4)


def test_a_titles_id_is_no_session():
    ids = [path("/vod/{word}/{segment}.ts", n, segment) for n in range(5) for segment in range(4)]
    assert session_pattern(ids, range(100, 120)) is session_pattern(ids, [100] * 20) is None


def test_the_replay_gives_the_flag_and_takes_it(write, replay, capsys):
    log = write("a.log", log_of((path(SITES[0][1], n, segment), 10) for n in range(3) for segment in range(2)))
    assert main(["replay", str(log), "--capacity", "1MB", "--policy", "lru"]) == 0
    assert r"--drop '_w\d{5,}'" in " ".join("".join(capsys.readouterr()).split())
    assert replay(log, "--capacity", "1MB", "--policy", "lru", "--drop", r"_w\d+", "--drop", "x")["lru"]["objects"] == 2


def test_no_pattern_takes_exponential_time_and_a_bad_one_is_named(write, refusal):
    assert IdRule(drop=("(a+)+$",)).file_id("", "/" + "a" * 500 + "b") == "/" + "a" * 500 + "b"
    assert "--drop" in refusal(write("a.log", log_of([("/a", 1)])), "--capacity", "1MB", "--drop", r"(a)\1")


def test_query_flags_add_up_and_names_match_in_any_case(write, replay):
    log = write("a.log", log_of((f"/a?{query}", 1) for query in ("w=1&f=a", "F=a&W=1&t=2", "w=1&f=A", "w=2&f=a")))
    assert (
        replay(log, "--capacity", "1MB", "--policy", "lru", "--ids", "query=w", "--ids", "query=f")["lru"]["objects"]
        == 3
    )
