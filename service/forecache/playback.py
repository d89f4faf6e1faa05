"""Simulated viewers of video, under several ways of naming segments."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

START = 1_800_000_000.0
HEIGHTS = (360, 720, 1080)
BYTES_A_SECOND = (90_000, 280_000, 600_000)


class Request(NamedTuple):
    time: float
    object: str
    size: int


def slug(title: int) -> str:
    """Titles have names of their own, with no number in common."""
    letters = random.Random(title)
    return "".join(letters.choices("abcdefghijklmnopqrstuvwxyz", k=letters.randint(5, 9)))


def digest(*parts: int) -> str:
    return f"{random.Random(str(parts)).getrandbits(48):012x}"


def cut_at(title: int, n: int, seconds: float) -> int:
    """When a segment starts, in a title that is cut at uneven key frames."""
    return round((n + random.Random(str((title, n))).random() / 2) * seconds * 90_000)


# For each scheme: a title's playlist, and the id of a segment, which counts from 0.
Scheme = tuple[Callable[[int], str] | None, Callable[[int, int, int, float], str]]
SCHEMES: dict[str, Scheme] = {
    "hls": (
        lambda title: f"/vod/{title}/master.m3u8",
        lambda title, quality, n, seconds: f"/vod/{title}/{HEIGHTS[quality]}p/seg_{n + 1:05}.ts",
    ),
    "hls-tracks": (
        lambda title: f"/hls/{slug(title)}.mp4/master.m3u8",
        lambda title, quality, n, seconds: f"/hls/{slug(title)}.mp4/seg-{n + 1}-v{quality + 1}-a1.ts",
    ),
    "hls-named": (
        lambda title: f"/out/{slug(title)}/{slug(title)}.m3u8",
        lambda title, quality, n, seconds: f"/out/{slug(title)}/{slug(title)}_{HEIGHTS[quality]}_{n:03}.ts",
    ),
    "dash-number": (
        lambda title: f"/dash/{title}/manifest.mpd",
        lambda title, quality, n, seconds: f"/dash/{title}/chunk-stream{quality}-{n + 1:05}.m4s",
    ),
    "dash-time": (
        lambda title: f"/dash/{title}/manifest.mpd",
        lambda title, quality, n, seconds: f"/dash/{title}/video{quality}/t{round(n * seconds * 90_000)}.m4s",
    ),
    "slices": (
        None,
        lambda title, quality, n, seconds: f"/films/{slug(title)}-{HEIGHTS[quality]}.mp4#slice={n}",
    ),
}
# No arithmetic gives these segments' followers.
UNNUMBERED: dict[str, Scheme] = {
    "hashed": (
        lambda title: f"/vod/{title}/master.m3u8",
        lambda title, quality, n, seconds: f"/vod/{title}/{HEIGHTS[quality]}p/{digest(title, quality, n)}.ts",
    ),
    "uneven-time": (
        lambda title: f"/dash/{title}/manifest.mpd",
        lambda title, quality, n, seconds: f"/dash/{title}/video{quality}/t{cut_at(title, n, seconds)}.m4s",
    ),
    "spans": (
        lambda title: f"/tv/{title}/index.m3u8",
        lambda title, quality, n, seconds: (
            f"/tv/{title}/{quality}/{cut_at(title, n, seconds)}_{cut_at(title, n + 1, seconds)}.ts"
        ),
    ),
}


def viewers(
    scheme: str = "hls",
    views: int = 200,
    titles: int = 100,
    seconds: float = 4.0,
    length: float = 120.0,
    rate: float = 0.5,
    qualities: int = 3,
    seed: int = 0,
) -> list[Request]:
    """Requests in time order. Titles are of about `length` seconds, and `rate` views start each second."""
    draw, (playlist, segment) = random.Random(seed), (SCHEMES | UNNUMBERED)[scheme]
    chosen = draw.choices(range(1, titles + 1), [rank**-0.9 for rank in range(1, titles + 1)], k=views)
    requests, arrival = [], START
    for title in chosen:
        now = arrival = arrival + draw.expovariate(rate)
        segments = math.ceil(length * random.Random(-title).uniform(0.4, 1.6) / seconds)
        quality, n = draw.randrange(qualities), 0
        if playlist:
            requests.append(Request(now, playlist(title), 800))
        for fetched in range(1 + int(draw.expovariate(seconds / length))):
            # A player fills its buffer in a hurry, and then keeps pace with the picture.
            now += draw.uniform(0.1, 0.7) if fetched < 2 else draw.gauss(seconds, seconds / 12)
            name = segment(title, quality, n, seconds)
            size = BYTES_A_SECOND[quality] * seconds * random.Random(name).uniform(0.75, 1.25)
            requests.append(Request(now, name, round(size)))
            quality = draw.randrange(qualities) if draw.random() < 0.02 else quality
            n += draw.randint(4, 30) if draw.random() < 0.01 else 1
            if n >= segments:
                break
    return sorted(request for request in requests if request.time <= arrival)
