"""The capacity at which an LRU does as well as another policy, found by playing LRUs."""

from collections.abc import Callable

import numpy as np

from forecache.replay.options import scaled, under
from forecache.replay.player import Player
from forecache.replay.study import Findings
from forecache.replay.verdict.comparison import total_room
from forecache.replay.verdict.scores import Score
from forecache.replay.verdict.units import three_digits

TRIED_AT_ONCE = 7
TOLERANCE = 1.02


def lru_disk(findings: Findings, play: Callable[[list[Player]], object]) -> float | None:
    """The least found for all caches together, or None if none is enough. `play` reads the trace once."""
    config, goal = findings.config, Score.of(findings.series[findings.subject][-1])
    known = {factor: Score.of(figures) for factor, figures in findings.sweep["lru"].items()}
    whole = total_room(config)
    if not goal.against(known[1]).lead(config.objective):
        return whole
    if not whole:
        return None
    merits = {factor * whole: score.merit(config.objective) for factor, score in known.items()}
    wanted = goal.merit(config.objective)

    def attempt(rooms: set[float]) -> None:
        players = {room: Player("lru", under(scaled(config, room / whole), "lru")) for room in rooms}
        play(list(players.values()))
        for room, player in players.items():
            merits[room] = Score.of(player.finish(hindsight=False)).merit(config.objective)

    if max(merits.values()) < wanted:
        # At this size, even the smallest cache holds all that was ever fetched.
        smallest = min(cache.room for cache in config.caches.values() if cache.room)
        attempt({three_digits(1.01 * known[1].fetched(config.unit) * whole / smallest)})
        if max(merits.values()) < wanted:
            return None
    while True:
        enough = min(room for room, merit in merits.items() if merit >= wanted)
        too_small = max((room for room in merits if room < enough), default=min(enough, whole / 1000))
        between = np.geomspace(too_small, enough, TRIED_AT_ONCE + 2)[1:-1]
        # Each is played just as it would be printed.
        rooms = {float(np.ceil(three_digits(room))) for room in between} - merits.keys()
        if enough / too_small <= TOLERANCE or not rooms:
            return enough
        attempt(rooms)
