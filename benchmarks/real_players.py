"""Plays real media with hls.js and dash.js in Chromium, through plain and attached servers with a slow origin.

It needs ffmpeg, Chromium, nginx, Varnish, and a folder in which `npm install hls.js dashjs` was run.

One clip of 30 seconds is encoded, and then packaged in segments of 2 seconds. Each view has a folder of its own, so the
cache has seen none of it. In a round, every packaging plays through every server at once. The first round is left out
of the figures, since the agent starts with no evidence that followers are asked for. The players keep their defaults,
but for a buffer of 10 seconds, since they would otherwise fetch the whole clip at once.

A hit is a segment that reached the browser in under half of the origin's delay, since a server's log also counts one
that waited for a fetch under way. The origins count the bytes, with those of the manifests.
"""

import argparse
import re
import shlex
import statistics
import subprocess
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple

# First, because it puts the tests' servers on the path.
import attach  # noqa: F401

# isort: split
from playwright.sync_api import sync_playwright

from edge.ordinary import LOG_IDS, OrdinaryNginx, OrdinaryVarnish
from edge.rig import open_folder
from edge.site import Site
from servers import Service, program

SECONDS, BUFFER_SECONDS = 30, 10
SLICE, CAPACITY = 32 << 10, 256 << 20
ENCODE = (
    f"-f lavfi -i testsrc2=size=96x54:rate=10,noise=alls=40:allf=t -f lavfi -i sine=sample_rate=24000 -t {SECONDS} "
    "-c:v libx264 -preset ultrafast -pix_fmt yuv420p -b:v 130k -g 20 -sc_threshold 0 -c:a aac -b:a 24k clip.mp4"
)
HLS, DASH = "-f hls -hls_time 2", "-f dash -seg_duration 2"
ON_DEMAND = f"{HLS} -hls_playlist_type vod"
# ffmpeg's own would also offer the sound alone, as a variant.
MASTER = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound",NAME="sound",DEFAULT=YES,URI="track1.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=180000,CODECS="avc1.42c00a,mp4a.40.2",AUDIO="sound"
track0.m3u8
"""


class Packaging(NamedTuple):
    label: str
    manifest: str
    options: str


PACKAGINGS = {
    "ts": Packaging("HLS, TS", "index.m3u8", f"{ON_DEMAND} index.m3u8"),
    "fmp4": Packaging(
        "HLS, fMP4 with separate audio",
        "master.m3u8",
        f"{ON_DEMAND} -hls_segment_type fmp4 -var_stream_map 'v:0,agroup:sound a:0,agroup:sound' track%v.m3u8",
    ),
    "ranges": Packaging("HLS, one file in slices", "index.m3u8", f"{ON_DEMAND} -hls_flags single_file index.m3u8"),
    "number": Packaging("DASH by number", "index.mpd", f"{DASH} -use_timeline 0 index.mpd"),
    "time": Packaging("DASH by time", "index.mpd", f"{DASH} -media_seg_name '$RepresentationID$-$Time$.m4s' index.mpd"),
    "live": Packaging("Live HLS", "index.m3u8", f"{HLS} -hls_list_size 6 index.m3u8"),
}
UNSLICED = [name for name in PACKAGINGS if name != "ranges"]
SERVERS = (
    (OrdinaryNginx, {}, UNSLICED),
    (OrdinaryNginx, {"slice": SLICE}, ["ranges"]),
    (OrdinaryVarnish, {}, UNSLICED),
)
PLAY = """([urls, seconds, buffer]) => Promise.all(urls.map(async (url, number) => {
    // Players that start in one instant would wait for each other's scripts.
    await new Promise(go => setTimeout(go, 400 * number));
    const video = document.body.appendChild(document.createElement("video")), began = performance.now();
    const view = {first_frame: null, stalls: 0};
    video.muted = video.autoplay = true;
    video.onloadeddata = () => view.first_frame ??= (performance.now() - began) / 1000;
    video.onplaying = () => video.onwaiting = () => view.stalls++;
    const player = url.endsWith(".mpd") ? dashjs.MediaPlayer().create()
        : new Hls({maxBufferLength: buffer, maxMaxBufferLength: buffer});
    if (url.endsWith(".mpd")) {
        player.updateSettings({streaming: {buffer: {bufferTimeDefault: buffer, bufferTimeAtTopQuality: buffer}}});
        player.initialize(video, url, true);
    } else {
        player.on(Hls.Events.ERROR, (_, error) => view.error = `${error.details}: ${error.error}`);
        player.loadSource(url);
        player.attachMedia(video);
    }
    view.has_ended = await new Promise(done => {
        const played = () => video.played.length && video.currentTime - video.played.start(0);
        video.ontimeupdate = () => played() > seconds - 1 && done(true);
        setTimeout(() => done(false), 2000 * seconds);
    });
    const folder = new URL(".", url).href;
    const isSegment = one => one.name.startsWith(folder) && /(ts|m4s|mp4)$/.test(one.name) && one.responseStart;
    view.waits = performance.getEntriesByType("resource").filter(isSegment)
        .map(one => (one.responseEnd - one.requestStart) / 1000);
    player.destroy();
    video.remove();
    return view;
}))"""


class SlowOrigin(ThreadingHTTPServer):
    """Serves /PACKAGING/ROUND/FILE from the packaging's folder."""

    request_queue_size = 256

    def __init__(self, media: Path, delay: float):
        super().__init__(("127.0.0.1", 0), Handler)
        self.port, self.media, self.delay = self.server_address[1], media, delay
        # By packaging, and without the first round.
        self.sent, self.errors, self.counting = Counter[str](), Counter[str](), threading.Lock()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *error: object) -> None:
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: SlowOrigin

    def do_GET(self) -> None:
        found, origin = re.fullmatch(r"/(\w+)/(\d+)/([\w.-]+)", self.path), self.server
        packaging, turn, name = found.groups() if found else ("", "0", "")
        time.sleep(origin.delay)
        file = origin.media / packaging / name
        status, body = (200, file.read_bytes()) if file.is_file() else (404, b"")
        lifetime = 1 if (packaging, name) == ("live", "index.m3u8") else 3600
        headers = {"Access-Control-Allow-Origin": "*", "Timing-Allow-Origin": "*"}
        headers["Cache-Control"] = f"max-age={lifetime}" if body else "no-store"
        if body and (span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")):
            first, last = int(span[1]), min(int(span[2]), len(body) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(body)}"
            status, body = 206 if first <= last else 416, body[first : last + 1]
        headers["Content-Length"], body = str(len(body)), body if self.command == "GET" else b""
        with origin.counting:
            origin.sent[packaging] += len(body) * (turn != "0")
            origin.errors[packaging] += status >= 400 and turn != "0"
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    do_HEAD = do_GET

    def log_message(self, *arguments: Any) -> None:
        pass


class Lane(NamedTuple):
    """One packaging through one server."""

    packaging: str
    edge: Any
    origin: SlowOrigin

    def url(self, turn: int) -> str:
        """A browser opens at most six connections to a host, so each packaging has its own."""
        name = self.packaging
        return f"http://{name}.localhost:{self.edge.port}/{name}/{turn}/{PACKAGINGS[name].manifest}"


def package(media: Path, running: ExitStack) -> None:
    def ffmpeg(options: str) -> list[str]:
        return [program("ffmpeg"), "-nostdin", "-v", "error", *shlex.split(options)]

    media.mkdir()
    subprocess.run(ffmpeg(ENCODE), cwd=media, check=True)
    for name, packaging in PACKAGINGS.items():
        (folder := media / name).mkdir()
        remux = f"-i ../clip.mp4 -map 0 -c copy -avoid_negative_ts make_zero {packaging.options}"
        if name == "live":
            encoder = running.enter_context(subprocess.Popen(ffmpeg(f"-re -stream_loop -1 {remux}"), cwd=folder))
            running.callback(encoder.terminate)
        else:
            subprocess.run(ffmpeg(remux), cwd=folder, check=True)
    (media / "fmp4/master.m3u8").write_text(MASTER)


def start_lanes(root: Path, running: ExitStack, delay: float) -> list[tuple[Lane, Lane]]:
    """In pairs: the plain one, then the attached one."""
    service, pairs = running.enter_context(Service(root, f"sqlite:///{root}/state.db")), []
    for number, (kind, sliced, packagings) in enumerate(SERVERS):
        deployment, cache = service.deployment(f"site{number}"), f"edge{number}"
        deployment.put({"caches": {cache: {"capacity": CAPACITY}}, "log_ids": LOG_IDS | sliced}).raise_for_status()
        theirs, mine = (running.enter_context(SlowOrigin(root / "media", delay)) for _ in range(2))
        plain = running.enter_context(kind(root / f"plain{number}", theirs, CAPACITY, **sliced))
        site = Site(root, running, mine, service, deployment)
        ours = site.edge(kind, cache, CAPACITY, **sliced)
        site.agent(ours, *ours.plain_flags, "--interval-seconds", 0.5, "--report-seconds", 5)
        pairs += [(Lane(name, plain, theirs), Lane(name, ours, mine)) for name in packagings]
    return pairs


def play(lanes: list[Lane], players: Path, rounds: int) -> dict[Lane, list[dict[str, Any]]]:
    views = defaultdict(list)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        # Only a page that came from loopback may ask loopback.
        page.goto(f"http://127.0.0.1:{lanes[0].origin.port}/page/0/index.html")
        page.evaluate("performance.setResourceTimingBufferSize(1e6)")
        for script in ("hls.js/dist/hls.min.js", "dashjs/dist/modern/umd/dash.all.min.js"):
            page.add_script_tag(path=players / "node_modules" / script)
        for turn in range(rounds + 1):
            # Neither server of a pair always starts first.
            order = lanes[:: -1 if turn % 2 else 1]
            played = page.evaluate(PLAY, [[lane.url(turn) for lane in order], SECONDS, BUFFER_SECONDS])
            for lane, view in zip(order, played, strict=True):
                assert view["has_ended"], f"{lane.url(turn)} did not play to its end: {view}"
                views[lane] += [view] if turn else []
    return views


def row(pair: tuple[Lane, Lane], views: dict[Lane, list[dict[str, Any]]]) -> str:
    (plain, ours), name = pair, pair[0].packaging

    def waits(lane: Lane) -> list[float]:
        return [wait for view in views[lane] for wait in view["waits"]]

    def hit_ratio(lane: Lane) -> float:
        return statistics.mean(wait < lane.origin.delay / 2 for wait in waits(lane))

    cells = (
        PACKAGINGS[name].label,
        plain.edge.kind,
        " / ".join(f"{hit_ratio(lane):.0%}" for lane in pair),
        " / ".join(f"{statistics.mean(waits(lane)):.2f}" for lane in pair),
        f"{ours.origin.sent[name] / plain.origin.sent[name]:.2f}",
        " / ".join(f"{statistics.median(view['first_frame'] for view in views[lane]):.1f}" for lane in pair),
        " / ".join(str(sum(view["stalls"] for view in views[lane])) for lane in pair),
        " / ".join(str(lane.origin.errors[name]) for lane in pair),
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("players", type=Path, help="the folder that has node_modules")
    parser.add_argument("--rounds", type=int, default=3, help="after the first")
    parser.add_argument("--delay", type=float, default=0.5, help="seconds before each of the origin's replies")
    flags = parser.parse_args()
    with open_folder() as root, ExitStack() as running:
        package(root / "media", running)
        (root / "media/page").mkdir()
        (root / "media/page/index.html").write_text("<!doctype html><body>")
        pairs = start_lanes(root, running, flags.delay)
        views = play([lane for pair in pairs for lane in pair], flags.players, flags.rounds)
        print("Each pair is plain / attached, times are in seconds, and origin bytes are attached over plain.\n")
        print("| Packaging | Server | Hits | Mean wait | Origin bytes | First frame | Stalls | Origin errors |")
        print("|---" * 8 + "|", *(row(pair, views) for pair in pairs), sep="\n")


if __name__ == "__main__":
    main()
