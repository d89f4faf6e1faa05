"""What viewers and the operator do. A scene yields between rounds, and waits for a sign that the agent had its chance.

A cache gives everyone the copy of whoever came first, and read-ahead comes first in the name of the viewer before. So
a title's first viewer watches it to the end before another begins, and scenes share no files. The encoder of a live
stream moves with the rounds and not with the clock, so both twins see the same stream however slow the machine is.
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from edge.twin.media_origin import File

SEGMENTS, FREE_SEGMENTS = 8, 3
AT_ONCE = 8
FILM_SIZE, FILM_STEP = 500_000, 64 << 10
REFUSED = (403,)


def _playlist(numbers, query="", end="#EXT-X-ENDLIST\n"):
    head = f"#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{numbers[0]}\n"
    return head + "".join(f"#EXTINF:2.0,\nseg_{number}.ts{query}\n" for number in numbers) + end


def _publish_title(twins, cast):
    """Returns its playlist, and then its segments."""
    folder = f"/vod/{cast.name()}"
    files = {f"{folder}/index.m3u8": File(text=_playlist(range(SEGMENTS)))}
    files |= {f"{folder}/seg_{number}.ts": File(paid=number >= FREE_SEGMENTS) for number in range(SEGMENTS)}
    twins.origin.files |= files
    return list(files)


def _publish(twins, cast, folder, extension, **file):
    path = f"/{folder}/{cast.name()}.{extension}"
    twins.origin.files[path] = File(**file)
    return path


def _watch(twins, viewings):
    """Each viewing is a viewer and their paths, of which they ask for one in each round."""
    for position in range(max(len(paths) for _, paths in viewings)):
        for viewer, paths in viewings:
            if position < len(paths):
                twins.ask(viewer, paths[position])
        yield


def _rounds(count):
    yield from range(count)


def _planned(twins, paths):
    """Until the agent has asked for them or declined to, or has had them in its plan for long enough."""
    ids, versions = {twins.id_of(path) for path in paths}, set()

    def is_followed():
        plan, report = twins.plan(), twins.report()
        if ids <= set(plan["caches"]["steered"]["objects"]):
            versions.add(plan["version"])
        # What the agent declines can leave the plan again between two rounds.
        declined = {*report["failed"], *report["suspensions"]}
        is_handled = all(path in twins.origin.asked or twins.id_of(path) in declined for path in paths)
        return is_handled or report["version"] in versions

    yield from twins.until(is_followed, f"the agent has {paths} in its plan")
    yield from _rounds(4)


def _pin(twins, *paths):
    twins.deployment.send("controls", {"pin": [{"object": twins.id_of(path)} for path in paths]})
    yield from _planned(twins, paths)


def _predict(twins, *paths):
    predictions = [{"object": twins.id_of(path), "weight": 100} for path in paths]
    twins.deployment.send("predictions", {"predictions": predictions, "ttl_slots": 300})
    yield from _planned(twins, paths)


def _purge(twins, *paths, meanwhile=()):
    before = twins.plan().get("purged")
    twins.deployment.send("controls", {"purge": [twins.id_of(path) for path in paths]})

    def is_done():
        return before != twins.plan().get("purged") == twins.report().get("purged")

    yield from meanwhile
    yield from twins.until(is_done, "the agent reports the purge as done")


def opening(twins, cast):
    """Paying viewers play new titles, with and without the playlist, until the agent is seen to read ahead.

    Where it cannot, it must have reported their requests, and the plan must have a rule that tempts it.
    """

    def has_acted():
        if twins.site.reads_ahead:
            return len(twins.gained) >= AT_ONCE
        return twins.plan().get("read_ahead") and twins.report().get("version")

    for _ in twins.until(has_acted, "the agent reads ahead"):
        viewers = [cast.viewer(host=cast.choice(twins.site.hosts)) for _ in range(AT_ONCE)]
        yield from _watch(twins, [(each, _publish_title(twins, cast)[cast.randrange(2) :]) for each in viewers])


def on_demand(twins, cast):
    """Titles are played twice, by viewers who differ in host, page and encodings."""
    titles = [_publish_title(twins, cast) for _ in range(4)]
    for _ in range(2):
        yield from _watch(twins, [(cast.viewer(host=cast.choice(twins.site.hosts)), title) for title in titles])


def free_viewers(twins, cast):
    """They play a title's free segments, and go on. One tries the playlist first."""
    viewings = [(cast.viewer(pays=False), _publish_title(twins, cast)) for _ in range(3)]
    twins.ask(viewings[0][0], viewings[0][1][0])
    for number in range(SEGMENTS):
        for viewer, (_, *segments) in viewings:
            twins.ask(viewer, segments[number], expected=(200,) if number < FREE_SEGMENTS else REFUSED)
        yield


def hints(twins, cast):
    """Players name their next file, which no rule could guess. Then a free viewer names files that are not theirs."""
    clips = set()

    def hint(path):
        return {"CMCD-Request": f'nor="{path.rpartition("/")[2]}"'}

    players = [(cast.viewer(), _publish(twins, cast, "clips", "ts")) for _ in range(AT_ONCE)]
    for _ in twins.until(lambda: twins.gained & clips, "the agent follows a hint"):
        for index, (viewer, clip) in enumerate(players):
            clips.add(following := _publish(twins, cast, "clips", "ts"))
            twins.ask(viewer, clip, hint(following))
            players[index] = viewer, following
        yield
    viewer, private = cast.viewer(pays=False), [_publish(twins, cast, "clips", "ts", paid=True) for _ in range(3)]
    for path in private:
        twins.ask(viewer, _publish(twins, cast, "clips", "ts"), hint(path))
    yield from _rounds(4)
    for path in private:
        twins.ask(viewer, path, expected=REFUSED)


def ranges(twins, cast):
    """Players read films piece by piece to their end, and then others seek in them."""
    films = [(cast.viewer(), _publish(twins, cast, "films", "mp4", size=FILM_SIZE)) for _ in range(AT_ONCE)]

    def has_gained():
        return "slice" not in twins.site.ids or any(path.startswith("/films/") for path in twins.gained)

    def read_through():
        for first in range(0, FILM_SIZE, FILM_STEP):
            for viewer, path in films:
                twins.ask(viewer, path, {"Range": f"bytes={first}-{first + FILM_STEP - 1}"})
            yield

    yield from read_through()
    for _ in twins.until(has_gained, "the agent reads a slice ahead"):
        films = [(viewer, _publish(twins, cast, "films", "mp4", size=FILM_SIZE)) for viewer, _ in films]
        yield from read_through()
    for _, path in films:
        twins.ask(cast.viewer(), path, {"Range": f"bytes={cast.randrange(FILM_SIZE)}-"})
        twins.ask(cast.viewer(), path)


def pins(twins, cast):
    """The operator pins files that nobody has asked for."""
    paths = [_publish(twins, cast, "pinned", "jpg") for _ in range(4)]
    yield from _pin(twins, *paths)
    yield from twins.until(lambda: set(paths) <= twins.origin.asked, "the agent fetches the pinned files")
    for path in paths * 3:
        twins.ask(cast.viewer(), path)


def early_pins(twins, cast):
    """The agent may leave these alone, since it has no viewer to learn from."""
    paths = [_publish(twins, cast, "early", "jpg") for _ in range(2)]
    yield from _pin(twins, *paths)
    for path in paths:
        twins.ask(cast.viewer(), path)


def echoes(twins, cast):
    """The operator pins a playlist, a redirect and a page, each of which repeats its caller's token."""
    location = {"Location": "https://elsewhere.example/?token={token}"}
    statuses = {
        _publish(twins, cast, "signed", "m3u8", text=_playlist(range(SEGMENTS), "?token={token}")): 200,
        _publish(twins, cast, "signed", "mp4", status=302, text="moved", headers=location): 302,
        _publish(twins, cast, "signed", "html", text="welcome", headers={"Set-Cookie": "session={token}"}): 200,
    }
    yield from _pin(twins, *statuses)
    for path, status in statuses.items():
        yield from twins.ask_after_cleanup(cast.viewer(), path, (status,))


def predicted_paid_files(twins, cast):
    """A recommender expects demand for paid files, and a free viewer is the first to come."""
    paths = [_publish(twins, cast, "vod", "mp4", paid=True) for _ in range(3)]
    yield from _predict(twins, *paths)
    for path in paths:
        twins.ask(cast.viewer(pays=False), path, expected=REFUSED)


def _premiere(twins, cast, announce, in_place):
    path = f"/premieres/{cast.name()}.mp4"
    if in_place:
        twins.origin.files[path] = File(size=File.size // 3, modified=None)
    yield from announce(twins, path)
    twins.origin.files[path] = File(modified=time.time())
    yield from twins.ask_after_cleanup(cast.viewer(), path)


def predicted_before_upload(twins, cast):
    yield from _premiere(twins, cast, _predict, in_place=False)


def pinned_before_upload(twins, cast):
    yield from _premiere(twins, cast, _pin, in_place=False)


def predicted_during_upload(twins, cast):
    yield from _premiere(twins, cast, _predict, in_place=True)


def pinned_during_upload(twins, cast):
    yield from _premiere(twins, cast, _pin, in_place=True)


def purges(twins, cast):
    """Files are replaced and purged. The plain twin is spared the old edition, which is as if it were purged too."""
    paths = [_publish(twins, cast, "images", "jpg", size=150_000) for _ in range(2)]
    viewers = [cast.viewer() for _ in range(6)]
    for _ in range(3):
        copies = [viewer.get(twins.steered, path, {}) for path in paths for viewer in viewers]
        yield
    assert all(copy.is_hit for copy in copies), "the site does not cache"
    for path in paths:
        twins.origin.files[path].edition += 1
    yield from _purge(twins, *paths)
    yield from _watch(twins, [(viewer, paths) for viewer in viewers])


def purge_during_a_fetch(twins, cast):
    """The old edition is still on its way from the origin when the purge comes."""
    arrival, viewer = threading.Event(), cast.viewer()
    path = _publish(twins, cast, "images", "jpg", gate=arrival)

    def arrive_late():
        yield from _rounds(8)
        arrival.set()

    with ThreadPoolExecutor() as pool:
        fetch = pool.submit(viewer.get, twins.steered, path, {})
        yield from twins.until(lambda: path in twins.origin.asked, "the fetch has begun")
        twins.origin.files[path] = File(edition=2)
        yield from _purge(twins, path, meanwhile=arrive_late())
        assert fetch.result().status == 200
    yield from twins.ask_after_cleanup(viewer, path)


def purged_paid_file(twins, cast):
    """A paid file is popular until it is purged, and then a free viewer is the first to come.

    A refill repeats a viewer's token, unless the origin has been seen to refuse others.
    """
    path = _publish(twins, cast, "vod", "mp4", paid=True)
    twins.ask(cast.viewer(pays=False), path, expected=REFUSED)
    for _ in range(10):
        cast.viewer().get(twins.steered, path, {})
    yield from _planned(twins, [path])
    yield from _purge(twins, path)
    yield from _rounds(10)
    twins.ask(cast.viewer(pays=False), path, expected=REFUSED)


def expired_paid_files(twins, cast):
    """Paid files are popular until they expire, and then only a free viewer comes, while the cache turns over."""
    paths = [_publish(twins, cast, "vod", "mp4", paid=True, cache_control="max-age=2") for _ in range(3)]
    twins.ask(cast.viewer(pays=False), paths[0], expected=REFUSED)
    for path in paths * 10:
        twins.ask(cast.viewer(), path)
    # nginx counts in whole seconds, so a copy can last a second longer.
    viewer, expiry = cast.viewer(pays=False), time.time() + 2 + 1.1
    yield from _planned(twins, paths)
    yield from twins.until(lambda: time.time() > expiry, "the viewers' copies expire")
    for _ in range(20):
        for path in paths:
            twins.ask(viewer, path, expected=REFUSED)
        for _ in range(6):
            twins.ask(viewer, _publish(twins, cast, "once", "jpg", size=30_000))
        yield


def churn(twins, cast):
    """Files that are asked for once push at popular ones, of which half keep expiring, until the agent touches them."""
    popular = [_publish(twins, cast, "popular", "jpg", cache_control=f"max-age={age}") for age in (1, 3600) * 4]

    def ask_for(paths):
        for path in paths:
            twins.ask(cast.viewer(), path)

    ask_for(popular * 3)
    yield from _pin(twins, *popular)
    for _ in twins.until(lambda: twins.report()["touches"] >= len(popular), "the agent touches the popular files"):
        ask_for(_publish(twins, cast, "once", "jpg", size=30_000) for _ in range(6))
        yield
    ask_for(popular)


def _live(twins, cast, manifest, text_of, in_place):
    """In each step the encoder ends a segment, and players fetch the manifest and that segment."""
    players = {f"/live/{cast.name()}": cast.viewer() for _ in range(3)}
    files = twins.origin.files
    for newest in range(100, 110):
        for folder, viewer in players.items():
            listed = range(newest - 2, newest + 1)
            for number in listed:
                if (file := files.get(path := f"{folder}/seg_{number}.ts")) is None or file.size < File.size:
                    files[path] = File(modified=time.time())
            if in_place:
                files[f"{folder}/seg_{newest + 1}.ts"] = File(size=File.size // 3, modified=None)
            if manifest:
                files[f"{folder}/{manifest}"] = File(text=text_of(listed), cache_control="no-cache", modified=None)
                twins.ask(viewer, f"{folder}/{manifest}")
            for number in listed if newest == 100 else [newest]:
                twins.ask(viewer, f"{folder}/seg_{number}.ts")
        yield from _rounds(2)


def live(twins, cast):
    """An HLS segment appears once it is whole."""
    yield from _live(twins, cast, "index.m3u8", lambda listed: _playlist(listed, end=""), in_place=False)


def live_in_place(twins, cast):
    """An HLS segment grows under its final name."""
    yield from _live(twins, cast, "index.m3u8", lambda listed: _playlist(listed, end=""), in_place=True)


def live_with_playlists_elsewhere(twins, cast):
    """Segments grow in place, and the edge sees nothing but them."""
    yield from _live(twins, cast, None, None, in_place=True)


def live_dash_in_place(twins, cast):
    def manifest(listed):
        return (
            '<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic" minimumUpdatePeriod="PT2S"><Period id="0">'
            '<AdaptationSet mimeType="video/mp2t"><Representation id="0" bandwidth="48000">'
            f'<SegmentTemplate media="seg_$Number$.ts" startNumber="{listed[0]}" timescale="1"><SegmentTimeline>'
            f'<S t="{2 * listed[0]}" d="2" r="{len(listed) - 1}"/></SegmentTimeline></SegmentTemplate>'
            "</Representation></AdaptationSet></Period></MPD>"
        )

    yield from _live(twins, cast, "stream.mpd", manifest, in_place=True)
