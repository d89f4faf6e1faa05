"""Drives a running service with simulated viewers of video, and then with a simulated recommender."""

import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from forecache import limits
from forecache.commands.service import Service
from forecache.errors import NotFoundError
from forecache.playback import START, viewers

# The seconds here are the viewers', of which SPEED pass in a real one.
SPEED = 20
REPORT_SECONDS = 2
LINE_SECONDS = 10
# A long run gets fresh viewers after so many lines, so that it need not generate them all at once.
LINES_OF_AN_AUDIENCE = 100
VIDEO_DEPLOYMENT = {"caches": {"edge": {"capacity": "1GB"}}, "slot": {"seconds": 5 / SPEED}, "fill_seconds": 1 / SPEED}
VIDEO_TITLES = 300
VIEWS_A_SECOND = 8

DEPLOYMENT = {
    "caches": {"ams": {"capacity": 400}, "fra": {"capacity": 400}},
    "locations": {"nl": {"ams": 1.0, "fra": 0.4}, "de": {"fra": 1.0}},
    "slot": {"manual": True},
}
TITLES = 2000
SLOT_REQUESTS = 40
SLOTS_PER_LINE = 10
FOLLOWED = 0.7


def run_demo(url: str, name: str, lines: int) -> None:
    video = name[: limits.NAME_LENGTH - len("-video")] + "-video"
    with Service(url) as service:
        played = _play_video(service, video, lines)
        print()
        _recommend(service, name, lines)
    print(f"\nThe status page at {service.url}/ shows both deployments. The figures are also at")
    for path in (f"v1/deployments/{video}/stats", f"v1/deployments/{name}/stats", "metrics"):
        print(f"  {service.url}/{path}")
    _print_gain(played)


def _print_gain(played: np.ndarray) -> None:
    requests, hits, lru_hits, _, origin, lru_origin = played
    if requests and lru_origin:
        print(
            f"\nIn the simulated video's second half, forecache served {hits / requests:.0%} of requests from cache "
            f"and an LRU {lru_hits / requests:.0%}.\n{requests - hits:,.0f} requests waited for the origin instead of "
            f"{requests - lru_hits:,.0f}, for {origin / lru_origin:.2f} times the LRU's origin bytes."
        )


def _make_anew(service: Service, name: str, deployment: dict[str, Any]) -> None:
    with suppress(NotFoundError):
        service.call("DELETE", name)
    service.call("PUT", name, deployment)


def _play_video(service: Service, name: str, lines: int) -> np.ndarray:
    """Read-ahead goes by the clock, so the viewers play in real time, only faster. Returns the second half's totals."""
    _make_anew(service, name, VIDEO_DEPLOYMENT)
    print(f"Simulated viewers of {VIDEO_TITLES} HLS titles at one cache, at {SPEED} times their speed.")
    print("forecache is told nothing about the titles. It learns which segment follows which, and reads it ahead.\n")
    print("              hit ratio      origin bytes a byte")
    print("requests  forecache    LRU    forecache    LRU")
    totals = [np.zeros(6)]
    for part in range(0, lines, LINES_OF_AN_AUDIENCE):
        seconds = min(lines - part, LINES_OF_AN_AUDIENCE) * LINE_SECONDS
        # With a tenth to spare, so that the requests last to the end.
        views = round(1.1 * (seconds + LINE_SECONDS) * VIEWS_A_SECOND)
        requests = deque(viewers(views=views, titles=VIDEO_TITLES, length=60, rate=VIEWS_A_SECOND, seed=part))
        began = time.time()
        for second in range(REPORT_SECONDS, seconds + 1, REPORT_SECONDS):
            time.sleep(max(began + second / SPEED - time.time(), 0))
            rows = []
            while requests and requests[0].time < START + second:
                request = requests.popleft()
                rows.append(request._asdict() | {"time": began + (request.time - START) / SPEED})
            service.call("POST", f"{name}/requests", {"requests": rows})
            if second % LINE_SECONDS == 0:
                totals.append(_print_video_line(service.call("GET", f"{name}/stats"), totals[-1]))
    return totals[-1] - totals[lines // 2]


def _print_video_line(stats: dict[str, Any], before: np.ndarray) -> np.ndarray:
    """Shows what has happened since the totals were as `before`, and returns them."""
    (seen,) = stats["locations"].values()
    fetched = (stats["origin_byte_ratio"] or 0) * seen["bytes"]
    totals = np.array(
        [
            seen["requests"],
            seen["hits"],
            seen["lru_hits"],
            seen["bytes"],
            fetched,
            seen["bytes"] - seen["lru_hit_bytes"],
        ]
    )
    requests, hits, lru_hits, sent, origin, lru_origin = totals - before
    if requests:
        ratios = f"{hits / requests:9.3f}  {lru_hits / requests:5.3f}    {origin / sent:9.3f}  {lru_origin / sent:5.3f}"
        print(f"{seen['requests']:8.0f}  {ratios}", flush=True)
    return totals


def _recommend(service: Service, name: str, lines: int) -> None:
    random = np.random.default_rng(0)
    popularity = np.arange(1, TITLES + 1) ** -1.0

    def draw() -> list[dict[str, Any]]:
        titles = random.choice(TITLES, SLOT_REQUESTS, p=popularity / popularity.sum())
        return [{"object": f"title-{title}", "location": str(random.choice(["nl", "de"]))} for title in titles]

    _make_anew(service, name, DEPLOYMENT)
    print(f"Simulated Zipf requests for {TITLES} titles at two caches. Each line is {SLOTS_PER_LINE} slots.\n")
    print("requests  hit ratio  origin fetches a request")
    # The requests, hits and origin fetches up to the last line.
    before = np.zeros(3)
    for line in range(lines):
        if line == lines // 2:
            print(f"A simulated recommender joins, and viewers follow it {FOLLOWED:.0%} of the time:")
        for _ in range(SLOTS_PER_LINE):
            asked = draw()
            if line >= lines // 2:
                named = [row if random.random() < FOLLOWED else other for row, other in zip(asked, draw(), strict=True)]
                body = {"source": "recsys", "predictions": [row | {"weight": FOLLOWED} for row in named]}
                service.call("POST", f"{name}/predictions", body)
            service.call("POST", f"{name}/requests", {"requests": asked})
            service.call("POST", f"{name}/slots")
        stats = service.call("GET", f"{name}/stats")
        now = stats["requests"] * np.array([1, stats["hit_ratio"], stats["origin_ratio"]])
        _, hits, origin = (now - before) / (now[0] - before[0])
        before = now
        print(f"{stats['requests']:8}  {hits:9.3f}  {origin:6.3f}  {'#' * round(hits * 50)}", flush=True)
