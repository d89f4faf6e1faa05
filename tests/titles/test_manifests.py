"""`forecache title`. ffmpeg 5.1 wrote the samples, for ten seconds of test pattern in segments of two."""

import json
import re
import shutil
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecache import limits
from forecache.cli import main
from forecache.traffic.manifests import dash, hls
from servers import Service, free_port

SAMPLES = Path(__file__).parent / "samples"
NUMBERED = '<SegmentTemplate media="$Number$" duration="2"/>'
LAST = '<SupplementalProperty schemeIdUri="http://dashif.org/guidelines/last-segment-number" value="{}"/>'
ENDED = "#EXTM3U\n{}\n#EXT-X-ENDLIST\n"


def mpd(inside, attributes='mediaPresentationDuration="PT6S"'):
    return f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {attributes}>{inside}</MPD>'


def period(addressing, inside=""):
    representation = f'<Representation id="v" bandwidth="800">{inside}</Representation>'
    return f"<Period><AdaptationSet>{addressing}{representation}</AdaptationSet></Period>"


def timeline(entries):
    return f'<SegmentTemplate media="$Time$"><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>'


@pytest.fixture
def command(capsys):
    def run(*arguments):
        status = main(["title", *map(str, arguments)])
        output = capsys.readouterr()
        return status, output.err or output.out

    return run


@pytest.fixture
def read(command):
    """The renditions and the sizes that would be posted."""

    def run(manifest, *flags):
        status, output = command("d", "film", manifest, "--print", "--ids", "path", "--url", "/v/m", *flags)
        assert status == 0, output
        bodies = {route: body for line in output.splitlines() for route, body in json.loads(line).items()}
        return bodies["titles"]["film"]["renditions"], {row["object"]: row["size"] for row in bodies.get("objects", [])}

    return run


@pytest.fixture
def origin(tmp_path):
    """Serves a copy of the samples, and keeps the headers that it is sent."""
    shutil.copytree(SAMPLES, tmp_path / "site")

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *message):
            server.heard.append(self.headers)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")) as server:
        server.heard, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_hls_with_alternative_audio_and_initialization_segments(read):
    renditions, _ = read(SAMPLES / "hls/master.m3u8")
    assert [(one["share"], one["opening"], len(one["files"])) for one in renditions] == [(0.5, 5, 8)] * 2 + [(1, 5, 9)]
    assert renditions[1]["files"][:4] == ["/v/m", "/v/1/index.m3u8", "/v/1/init_1.mp4", "/v/1/seg_000.m4s"]


@pytest.mark.parametrize(
    ("sample", "segments"),
    [
        ("number", [f"/v/chunk-stream1-0000{n}.m4s" for n in range(1, 6)]),
        ("time", [f"/v/c-1-{n * 20480}.m4s" for n in range(5)]),
    ],
)
def test_dash_templates(read, sample, segments):
    renditions, _ = read(SAMPLES / sample / "film.mpd")
    assert [one["share"] for one in renditions] == [0.5, 0.5, 1]
    assert renditions[1] == {"files": ["/v/m", "/v/init-stream1.m4s", *segments], "share": 0.5, "opening": 4}


@pytest.mark.parametrize(
    ("sample", "file", "size"),
    [("hls-ranges/film.m3u8", "/v/film.m4s", 29762), ("ranges/film.mpd", "/v/film-stream2.mp4", 33980)],
)
def test_byte_ranges_are_one_file_whose_size_gives_its_slices(read, sample, file, size):
    renditions, sizes = read(SAMPLES / sample, "--slice", "1KiB")
    assert (renditions[-1]["files"], sizes[file]) == (["/v/m", file], size)
    assert read(SAMPLES / sample)[1] == {}


@pytest.mark.parametrize(
    ("text", "files"),
    [
        (mpd(period(timeline('<S t="1" d="1" r="-1"/><S t="3" d="2" r="-1"/>'))), ["1", "2", "3", "5"]),
        (
            mpd(period('<SegmentTemplate media="$Bandwidth$$$$Number%02d$"/>', '<SegmentTemplate duration="4"/>')),
            ["800$01", "800$02"],
        ),
        (mpd(period('<SegmentTemplate media="$Number$" duration="1" startNumber="0" endNumber="1"/>'), ""), ["0", "1"]),
        (
            mpd(
                "<BaseURL>a/</BaseURL><BaseURL>mirror/</BaseURL>"
                + period(
                    "<BaseURL>\n b/ </BaseURL>",
                    '<SegmentList><Initialization sourceURL="i"/><SegmentURL media="../s"/></SegmentList>',
                )
            ),
            ["a/b/i", "a/s"],
        ),
        (
            "\ufeff" + ENDED.format("#EXTINF:2,\r\ncaf%C3%A9.ts?t=1\r\n#EXT-X-GAP\r\n#EXTINF:2,\r\ngap.ts"),
            ["café.ts"],
        ),
        (mpd(period(LAST.format(2) + NUMBERED)), ["1", "2"]),
        (mpd(period(NUMBERED.replace('"2"', '"2.5"'))), ["1", "2", "3"]),
        (mpd(period(NUMBERED).replace("<Period>", '<Period id="intro" start="P1DT2H">')), ["1", "2", "3"]),
        (
            mpd(period(timeline('<S d="1" r="1"/><S n="9" d="1" r="1"/>').replace("Time$", "Number$"))),
            ["1", "2", "9", "10"],
        ),
        (mpd(period(timeline('<S d="4" k="2"/>').replace("Time$", "Time$.$SubNumber$"))), ["0.1", "0.2"]),
        (
            mpd(period(timeline('<Pattern id="a"><P d="3" r="1"/><P d="2"/></Pattern><S t="10" p="a" pE="1" r="3"/>'))),
            ["10", "13", "15", "18"],
        ),
        (
            mpd(period(timeline('<Pattern t="1" r="1"><S d="3"/><S d="2"/></Pattern><S d="1"/>'))),
            ["1", "4", "6", "9", "11"],
        ),
        (
            mpd(period(NUMBERED), 'mediaPresentationDuration="PT6.1S"').replace(
                "Set>", 'Set mimeType="image/jpeg">', 1
            ),
            ["1", "2", "3"],
        ),
        (ENDED.format('#EXT-X-DEFINE:NAME="d",VALUE="a,b"\n#EXTINF:2\n{$d}/1.ts'), ["a,b/1.ts"]),
    ],
)
def test_addressing(read, write, text, files):
    assert read(write("m", text))[0][0]["files"] == ["/v/m", *(f"/v/{name}" for name in files)]


def test_variables_come_from_the_master_and_the_url_and_a_backup_is_passed_over(read, write):
    write("a", ENDED.format('#EXT-X-DEFINE:IMPORT="d"\n#EXTINF:2,\n{$d}/s_w123456.ts'))
    variants = "".join(f"#EXT-X-STREAM-INF:BANDWIDTH=1\n{url}\n" for url in ("https://other.example/v/a", "a"))
    master = write("m", '#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM="d"\n' + variants)
    (rendition,), _ = read(master, "--url", "/v/m?d=hd", "--drop", r"_w\d+")
    assert (rendition["files"], rendition["share"]) == (["/v/m", "/v/a", "/v/hd/s.ts"], 1)


WORDS = ["-1", "0", "1.5", "9" * 23, "", "x", "$Time$", "$", "PT1S", "../", "//[", "{$d}", "\n", '"', "<", "dynamic"]


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(SAMPLES.rglob("*.m[3p]*"))),
    st.lists(st.tuples(st.integers(0, 999), st.sampled_from(WORDS)), max_size=4),
)
def test_any_changed_manifest_is_read_or_refused(sample, changes):
    words = re.split(r'([":,\n])', sample.read_text())
    for at, word in changes:
        words[2 * at % len(words)] = word
    text = "".join(words)
    with suppress(ValueError):
        if sample.suffix == ".m3u8":
            pieces = hls.read_playlist("/v/m", text).pieces
        else:
            pieces = [
                piece for track in dash.Presentation("/v/m", text, 1e9).tracks() for piece in islice(track.pieces, 50)
            ]
        assert all(piece.seconds >= 0 and len(piece.url) < 9000 for piece in pieces)


def test_only_the_first_period_opens_a_title(read, write):
    first = period('<SegmentTemplate media="a$Number$" duration="2"/>')
    second = first.replace("a$", "b$").replace("<Period>", '<Period start="PT4S">')
    assert read(write("m", mpd(first + second)))[0] == [
        {"files": ["/v/m", "/v/a1", "/v/a2"], "share": 1, "opening": 3},
        {"files": ["/v/m", "/v/b1"], "share": 1, "opening": 0},
    ]


def test_a_segment_base_is_measured_on_disk_or_at_the_server(read, write, origin):
    write("site/a.mp4", bytes(5000))
    local = write("site/a.mpd", mpd(period("", '<BaseURL>a.mp4</BaseURL><SegmentBase indexRange="0-9"/>')))
    for manifest in (local, f"{origin.url}/a.mpd"):
        assert read(manifest, "--slice", "1KiB")[1] == {"/v/a.mp4": 5000}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("title,object", "neither HLS"),
        ("#EXTM3U\n#EXTINF:2,\na.ts", "live stream"),
        (ENDED.format("#EXTINF:long,\na.ts"), "'long'"),
        (ENDED.format("#EXTINF:2,\n#EXT-X-BYTERANGE:all\na.ts"), "not a byte range"),
        (ENDED.format("#EXTINF:2,\nfile:///a.ts"), "not an HTTP URL"),
        (ENDED.format("#EXTINF:2,\n" + "a" * 3000), "limit of 2048"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nmissing.m3u8", "missing.m3u8: No such file"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nm", "lists no segments"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhttp://cdn.example/a", "another server"),
        ("#EXTM3U\n" + "#" * 5000, "larger than"),
        ("<html></html>", "not 'html'"),
        ("<MPD>\n<Period>", "line 2"),
        ('<!DOCTYPE MPD [<!ENTITY a "b">]><MPD>&a;</MPD>', "DOCTYPE"),
        (mpd("", 'type="dynamic"'), "live stream"),
        (mpd(period("")), "Representation 'v': it has no SegmentTemplate"),
        (mpd(period(timeline('<S d="0" r="-1"/>'))), "duration above 0"),
        (mpd(period(timeline('<S d="1" r="999999999999"/>'))), "limit of 100 segments"),
        (mpd(period('<SegmentTemplate media="$Number$" duration="1"/>'), ""), "no end"),
        (mpd(period('<SegmentTemplate media="$Number%0999999d$" duration="1"/>')), "has no value"),
        (mpd(period(NUMBERED.replace('"2"', '"two"'))), "duration: 'two' is not a number"),
        (mpd(period(NUMBERED), 'mediaPresentationDuration="6s"'), "MPD@mediaPresentationDuration: '6s'"),
        (mpd(period(LAST.format(0) + NUMBERED)), "it has no segments"),
        (mpd("<a>" * 40), "deeper than"),
        (ENDED.format("#EXTINF:2,\n{$who}.ts"), "line 3: the variable 'who'"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_manifest_is_refused_by_name(command, write, monkeypatch, text, message):
    monkeypatch.setattr(limits, "MANIFEST_BYTES", 4000)
    monkeypatch.setattr("forecache.traffic.limits.MANIFEST_FILES", 100)
    manifest = write("m", text)
    status, output = command("d", "film", manifest, "--print", "--ids", "path", "--url", "/m")
    assert (status, message in output, str(manifest.parent) in output) == (2, True, True), output


def test_a_title_is_declared_with_the_deployments_ids_and_the_token_goes_to_the_service_alone(
    command, origin, write, tmp_path
):
    token = "a-token-that-is-long-enough"
    environment = {"FORECACHE_ADMIN_TOKEN": token}
    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", environment=environment) as service:
        service.connect(service.port, token)
        deployment = service.deployment("d")
        deployment.put({"caches": {"c": {"capacity": "1MB"}}, "log_ids": {"host": True, "slice": "16KiB"}})

        def declare(path, *flags, name="d"):
            return command(name, "film", origin.url + path, "--service", service.url, *flags)

        signed = "--token-file", write("token", token + "\n")
        assert declare("/hls/master.m3u8", *signed) == (0, "Declared film. Renditions: 3. Files: 23.\n")
        assert declare("/hls-ranges/film.m3u8", *signed, "--url", "https://CDN.example/f/m")[0] == 0
        deployment.send("controls", {"pin": [{"title": "film"}]})
        assert deployment.get("plan")["caches"]["c"]["objects"].keys() == {
            f"cdn.example/f/{name}" for name in ("m", "film.m4s#slice=0", "film.m4s#slice=1")
        }
        assert {headers["Authorization"] for headers in origin.heard} == {None}

        assert "FORECACHE_TOKEN" in declare("/hls/master.m3u8")[1]
        assert "GET other with 404" in declare("/hls/master.m3u8", *signed, name="other")[1]
        assert "/none: the server answered 404" in declare("/none", *signed)[1]
        assert "redirects are not followed" in declare("/hls", *signed)[1]


def test_what_is_not_a_service_is_explained(command, origin):
    def failure(url):
        return command("d", "film", SAMPLES / "hls/master.m3u8", "--url", "/m", "--service", url)[1]

    assert "no service answers" in failure(f"http://127.0.0.1:{free_port()}")
    assert "not as forecache does" in failure(origin.url)
    assert "is not a service's URL" in failure("service")
