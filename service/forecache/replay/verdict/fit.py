"""Sets a replayed LRU against the cache statuses in the log. Only a model that fits them may promise a gain."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from forecache.control.names import Numbered
from forecache.control.network import Network
from forecache.ingest.logs.reader import LogReader
from forecache.ingest.logs.sessions import session_pattern
from forecache.phrases import count
from forecache.replay.options import under
from forecache.replay.player import Player
from forecache.replay.trace import Stretch, Trace, Watcher
from forecache.replay.verdict.comparison import Comparison, total_room

TOLERANCE = 0.02
SAMPLED_ROWS = 1_000_000
REQUEST = np.dtype([("copy", "i8"), ("time", "f8"), ("ttl", "f8"), ("observed", "i1")])

Play = Callable[[Trace, list[Player], Sequence[Watcher]], object]


@dataclass
class Fit:
    # After the warm-up: the requests whose status is logged, and the share of them that each cache served.
    requests: float
    real: float
    replayed: float
    # Hits on what the real cache had before the log began. They are left out.
    inherited: int
    log: LogReader
    # The log's first requests, as `REQUEST`.
    sample: np.ndarray

    @property
    def gap(self) -> float:
        """Positive if the replay has more hits."""
        return self.replayed - self.real

    @property
    def holds(self) -> bool:
        return round(abs(self.gap), 3) <= TOLERANCE

    def __str__(self) -> str:
        inherited = f" That leaves out {count(self.inherited, 'hit')} on what it held before the log began."
        return (
            f"The model {'fits' if self.holds else 'does not fit'} your cache"
            f"{f', within {100 * TOLERANCE:g} points' * self.holds}. Of {count(self.requests, 'request')} with a "
            f"logged status, a replayed LRU serves {self.replayed:.1%}, and your cache really served {self.real:.1%}."
            f"{inherited * bool(self.inherited)}"
        )


class _Statuses:
    marks = np.empty(0)

    def __init__(self, locations: int):
        self._locations, self._seen = locations, np.zeros(0, bool)
        self.sample: list[np.ndarray] = []
        # The rows that are both an object's first and a hit.
        self.first_hits: list[np.ndarray] = []

    def look(self, stretch: Stretch) -> None:
        requests, rows = stretch.requests, np.empty(len(stretch.row), REQUEST)
        assert isinstance(requests.objects, Numbered)
        rows["copy"] = requests.objects.numbers * self._locations + requests.location
        rows["time"], rows["observed"] = requests.time, requests.observed
        rows["ttl"] = np.nan if requests.ttl is None else requests.ttl
        if stretch.row[0] <= SAMPLED_ROWS:
            self.sample.append(rows)
        copies, first = np.unique(rows["copy"], return_index=True)
        if copies[-1] >= len(self._seen):
            self._seen = np.pad(self._seen, (0, copies[-1] + 1))
        self.first_hits.append(stretch.row[first[~self._seen[copies] & (rows["observed"][first] > 0)]])
        self._seen[copies] = True


def measure_fit(trace: Trace, play: Play, log_ids: dict[str, Any] | None = None) -> Fit | None:
    """Reads the log once more, with these changes to its ids. None if no status is left to compare."""
    document = trace.network.config.document()
    config = under(document | {"log_ids": document.get("log_ids", {}) | (log_ids or {})}, "lru")
    trace, lru = copy(trace), Player("lru", config)
    trace.network = Network(config)
    comparison, statuses = Comparison({"lru": lru}), _Statuses(len(trace.network.locations))
    play(trace, [lru], [comparison, statuses])
    standings, log, inherited = comparison.finish(), trace.log, 0
    assert log
    score, warm_up = standings.baselines["lru"], standings.warm_up
    # A cache-full of fetches flushes out what was there before. And where ids have sessions, a first hit is no sign
    # of a warm cache, but of another key.
    if warm_up.fetched < total_room(config) and not session_pattern(log.ids, log.size):
        inherited = int(np.count_nonzero(np.concatenate(statuses.first_hits) > warm_up.requests))
    if (requests := score.logged - inherited) <= 0:
        return None
    real, replayed = max(score.logged_hits - inherited, 0) / requests, score.hits_where_logged / requests
    return Fit(requests, real, replayed, inherited, log, np.concatenate(statuses.sample))
