"""Read-ahead by the manifest, with a clock and a server that the test drives."""

import json
import time
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecache_client import CachePlan, Plan, ReadAheadRules
from forecache_client.edge.ahead import reader, titles
from forecache_client.edge.ahead.listing import read_listing
from forecache_client.edge.ahead.tokens import follower_url
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.reading.rows import Rows
from forecache_client.edge.steering import Fetched, Manifest
from forecache_client.traffic.ids import IdRule

LIMITS = {"slot_seconds": 10, "bytes_per_slot": None, "windows": None}
COUNTING = {"sequences": [{"pattern": "*/*/*{n}.ts", "step": 1, "ahead": [1]}], "openings": {}, "hints": False}


def hls(names, end="#EXT-X-ENDLIST", seconds=2):
    return "\n".join(["#EXTM3U", *(f"#EXTINF:{seconds},\n{name}" for name in names), end])


class Edge:
    """It stands for the clock, the queue and the steering."""

    def __init__(self, monkeypatch, ids=None, fill_seconds=0.01, file_size=1000):
        self.now, self.texts, self.fetched, self.readings = 1e9, {}, [], 0
        self.fill_seconds, self.file_size, self.is_cached = fill_seconds, file_size, True
        clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now, thread_time=time.thread_time)
        monkeypatch.setattr(reader, "time", clock)
        self.pace = SimpleNamespace(fills=0, fill_bytes=0, places_ahead=1, refund_fetch=lambda: None)
        rules = ReadAheadRules.read(COUNTING | {"limits": LIMITS})
        self.config = CacheConfig(1 << 30, False, False, "ams", 30, ids or IdRule(), read_ahead=rules)
        self.ahead = reader.ReadAhead("ams", self, self)
        plan = Plan(1, "v", {"ams": CachePlan({}, 1 << 30, {})}, {}, {}, frozenset(), {}, (), rules)
        self.ahead.follow("live", self.config, plan)

    def add(self, name, claim, places):
        self.claim = claim
        return SimpleNamespace(wake=lambda: None)

    def has(self, name):
        return any(follower.name == name for follower in self.fetched)

    def fetch_ahead(self, follower):
        self.fetched.append(follower)
        self.now += self.fill_seconds
        return Fetched(1000, self.file_size)

    def read_manifest(self, name, viewer):
        self.readings, self.last_read = self.readings + 1, viewer.url
        return Manifest(
            self.texts[name].replace("QUERY", viewer.url.decode().partition("?")[2]).encode(), self.is_cached
        )

    def get(self, url, wait=2.0, status="MISS", span=None):
        """Returns what that request made the agent fetch."""
        self.now, before = self.now + wait, len(self.fetched)
        line = {"msec": self.now, "request_uri": url, "http_host": "a.example", "status": 206 if span else 200}
        line |= {"request_method": "GET", "upstream_cache_status": status, "http_forecache_agent": ""}
        line |= {"body_bytes_sent": span[1] - span[0] + 1 if span else self.file_size}
        line |= {"sent_http_content_range": "bytes {}-{}/{}".format(*span, self.file_size)} if span else {}
        parsed = self.config.log_format.parse([json.dumps(line).encode()])
        self.ahead.see(list(parsed[0]))
        self.rows = Rows("ams").of(parsed, self.config)[0]
        while job := self.claim():
            job()
        return [
            (follower.url or b"").decode() if "#" not in follower.name else follower.name
            for follower in self.fetched[before:]
        ]

    def play(self, title, names):
        self.texts[f"/{title}/index.m3u8"] = hls(names)
        return [self.get(f"/{title}/{name}") for name in ("index.m3u8", *names)]

    def learn(self):
        for title in range(4):
            self.play(f"earlier{title}", list("abcdefgh"))
        return self


def test_a_manifest_gives_the_opening_each_follower_and_the_end_and_overrules_arithmetic(monkeypatch):
    edge = Edge(monkeypatch).learn()
    assert edge.play("t", ["7.ts", "3.ts", "4.ts"]) == [["/t/7.ts"], ["/t/3.ts"], ["/t/4.ts"], []]
    edge.get("/t/7.ts")
    assert edge.rows[0]["next"] == "/t/3.ts"
    edge.get("/unlisted/1.ts")
    assert edge.fetched[-1].name == "/unlisted/2.ts"


def test_a_list_that_nobody_plays_in_order_costs_nothing_and_spoils_no_other(monkeypatch):
    edge = Edge(monkeypatch).learn()
    edge.texts["/jukebox/index.m3u8"] = hls(f"{n}.mp3" for n in range(1000))
    edge.get("/jukebox/index.m3u8")
    assert not [url for n in range(200) for url in edge.get(f"/jukebox/{n * 37 % 1000 + 5}.mp3")]
    assert edge.play("t", list("abc"))[1:3] == [["/t/b"], ["/t/c"]]


@pytest.mark.parametrize(("fill_seconds", "depth"), [(0.01, 1), (2.5, 2)])
def test_depth_covers_the_fill_time(monkeypatch, fill_seconds, depth):
    edge = Edge(monkeypatch).learn()
    edge.play("long", [f"x{n}" for n in range(40)])
    for _ in range(200):
        edge.ahead._following.note_fill(fill_seconds)
    assert len(edge.play("t", list("abcdef"))[0]) == depth


def test_a_manifest_is_read_once_for_each_change(monkeypatch):
    edge = Edge(monkeypatch)
    edge.texts["/t/index.m3u8"] = hls("ab")
    for viewer in range(50):
        edge.get(f"/t/index.m3u8?token={viewer}", status="HIT" if viewer else "MISS")
    assert edge.readings == 1
    edge.is_cached = False
    for viewer in range(59):
        edge.get(f"/t/index.m3u8?token={viewer}")
    assert (edge.readings, edge.ahead.describe()["read_ahead_manifests"]) == (3, 1)


def test_a_live_segment_is_fetched_when_it_is_listed_while_its_rendition_is_watched(monkeypatch):
    edge, fetched = Edge(monkeypatch).learn(), []
    for newest in range(5, 20):
        for rendition in ("hd", "sd"):
            hint = f'#EXT-X-PRELOAD-HINT:TYPE=PART,URI="{newest + 1}.0.ts"'
            edge.texts[f"/{rendition}/i.m3u8"] = hls((f"{n}.ts" for n in range(newest - 5, newest + 1)), hint)
            fetched += edge.get(f"/{rendition}/i.m3u8?_HLS_msn={newest}&_HLS_part=0", 1, "EXPIRED")
            assert edge.last_read == f"/{rendition}/i.m3u8".encode()
        if newest < 12:
            assert newest == 5 or fetched[-1] == f"/hd/{newest}.ts"
            fetched += edge.get(f"/hd/{newest - 3}.ts", 0, "HIT")
    assert fetched == [f"/hd/{n}.ts" for n in range(3, 15)]
    assert all(follower.is_whole for follower in edge.fetched[-5:])
    edge.get("/hd/20.ts")
    assert edge.fetched[-1].name == "/hd/14.ts"


def test_a_new_agent_follows_a_live_viewer_at_once_even_behind_a_short_window(monkeypatch):
    edge, fetched = Edge(monkeypatch), []
    for newest in range(3, 12):
        edge.texts["/i.m3u8"] = hls([f"{n}.ts" for n in range(newest - 2, newest + 1)], "")
        fetched += edge.get("/i.m3u8", 2, "EXPIRED")
        fetched += edge.get(f"/{max(newest - 3, 1)}.ts", 0)
        assert newest == 3 or fetched[-1] == f"/{newest}.ts"
    assert fetched == [f"/{n}.ts" for n in range(2, 12)]


@pytest.mark.parametrize(("end", "asked"), [('#EXT-X-PART:URI="p"', "4.ts"), ("", "init.mp4")])
def test_a_live_viewer_who_takes_only_parts_or_has_not_begun_gets_no_segments(monkeypatch, end, asked):
    edge = Edge(monkeypatch)
    for title in range(5):
        edge.texts[f"/{title}/i.m3u8"] = hls("ab").replace("\n", '\n#EXT-X-MAP:URI="init.mp4"\n', 1)
        for name in ("i.m3u8", "init.mp4", "a", "b"):
            edge.get(f"/{title}/{name}")
    for newest in range(5, 9):
        edge.texts["/i.m3u8"] = hls((f"{n}.ts" for n in range(newest + 1)), end).replace(
            "\n", '\n#EXT-X-MAP:URI="init.mp4"\n', 1
        )
        assert not edge.get("/i.m3u8", 2, "EXPIRED") + (edge.get(f"/{asked}", 0) if newest == 5 else [])


def test_a_follower_is_all_of_its_slices_or_those_of_its_range(monkeypatch):
    edge = Edge(monkeypatch, IdRule(slice=1024), file_size=3000).learn()
    assert edge.play("t", list("ab"))[1] == [f"/t/b#slice={n}" for n in range(3)]
    edge.file_size, edge.texts["/r/index.m3u8"] = 9000, hls(["#EXT-X-BYTERANGE:1500\nall.mp4"] * 6)
    edge.get("/r/index.m3u8")
    assert [edge.get("/r/all.mp4", span=(n * 1500, n * 1500 + 1499)) for n in range(2)] == [
        ["/r/all.mp4#slice=2"],
        ["/r/all.mp4#slice=3", "/r/all.mp4#slice=4"],
    ]


def test_dash_goes_on_into_the_next_period_and_opens_the_renditions_that_are_played(monkeypatch):
    def period(name):
        template = f'<SegmentTemplate duration="2" initialization="{name}$RepresentationID$i" media="{name}$RepresentationID$$Number$"/>'  # noqa: E501
        return f'<Period duration="PT4S"><AdaptationSet>{template}<Representation id="{name}l"/><Representation id="{name}h"/></AdaptationSet></Period>'  # noqa: E501

    edge = Edge(monkeypatch)
    for title in range(6):
        edge.texts[f"/{title}/f.mpd"] = f"<MPD>{period('a')}{period('b')}</MPD>"
        fetched = [edge.get(f"/{title}/{name}") for name in ("f.mpd", "aahi", "aah1", "aah2", "bbhi", "bbh1", "bbh2")]
    assert fetched == [["/5/aahi", "/5/aah1"], [], ["/5/aah2"], ["/5/bbhi", "/5/bbh1"], [], ["/5/bbh2"], []]


@pytest.mark.parametrize(
    ("asked", "listed", "follower", "is_public", "url"),
    [
        ("/1?t=me", "/1", "/2", True, "/2?t=me"),
        ("/1?t=me", "/1?t=you", "/2?t=you", False, "/2?t=me"),
        ("/1?sig=a", "/1?sig=a", "/2?sig=b", False, "/2?sig=b"),
        ("/1?at=0&t=me", "/1?at=0&t=you", "/2?at=6&t=you", False, "/2?at=6&t=me"),
        ("/s/aa/1", "/s/bb/1", "/s/bb/2", False, "/s/aa/2"),
        ("/s/aa/1", "/1", "/2", True, "/s/aa/2"),
        ("/s/aa/1", "/s/aa/1", "/s/cc/2", False, "/s/cc/2"),
        # Each of these would take another viewer's token.
        ("/1", "/1", "/2?t=paid", False, None),
        ("/1", "/1?t=paid", "/2?t=paid", False, None),
        ("/1", "/s/bb/1", "/s/bb/2", False, None),
        ("/1?sig=mine", "/1?sig=a", "/2?sig=b", False, None),
        ("/s/aa/1", "/s/bb/1", "/s/cc/2", False, None),
    ],
)
def test_a_follower_has_its_own_viewers_token(asked, listed, follower, is_public, url):
    found = follower_url(asked.encode(), listed.encode(), follower.encode(), is_public, IdRule(drop=(r"^/s/\w+",)))
    assert found == (url and url.encode())


def test_where_each_segment_is_signed_for_its_viewer_each_ones_manifest_is_read(monkeypatch):
    edge = Edge(monkeypatch).learn()
    edge.texts["/t/index.m3u8"] = hls(f"{name}?sig={name}QUERY" for name in "abcd")
    for viewer in ("one", "two"):
        edge.get(f"/t/index.m3u8?{viewer}")
    edge.get("/t/a?sig=atwo")
    assert edge.get("/t/b?sig=btwo") == ["/t/c?sig=ctwo"]


def test_old_manifests_give_way(monkeypatch):
    monkeypatch.setattr(titles, "MOST_BYTES", 50_000)
    edge = Edge(monkeypatch)
    for title in range(100):
        edge.play(title, list("abc"))
    known = edge.ahead._following.titles
    assert len(known._places) == 3 * len(known._titles) < 60


@settings(max_examples=200)
@given(
    st.lists(
        st.sampled_from(
            ["//b.example", "http://", "a.example", "/", "..", "x", "?", "#", "%2f", " ", "é", "@", ":", "\\", "["]
        )
    )
)
def test_whatever_a_playlist_lists_is_a_path_on_its_own_host(words):
    try:
        listing = read_listing(
            ViewerRequest("a.example", b"/v/i.m3u8"), hls(["".join(words)]).encode(), IdRule(host=True), {}, 0
        )
    except ValueError:
        return
    for item in listing.chains[""]:
        assert (item.name[:10], item.url[:1], item.url.isascii(), b" " in item.url) == ("a.example/", b"/", True, False)
        assert "".join(words[:1]) != "//b.example" or "@" in words
