"""The extra runs behind a report: the baselines, other capacities and other limits on origin bytes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from forecache.control.config import Deployment
from forecache.core.baselines.registry import BASELINES, EVICTION_BASELINES
from forecache.ingest.faults import Faults
from forecache.replay.options import under
from forecache.replay.player import Figures, Player
from forecache.replay.trace import Stretch, Trace

POINTS = 30
SWEEP = (0.25, 0.5, 1, 2, 4)
MAX_ORIGINS = (1, 1.5, 3, None)
# A network's best in hindsight is solved at every point only while that is quick.
QUICK_PATHS = 20_000


@dataclass
class Findings:
    # The policy that the report is about.
    subject: str
    config: Deployment
    # By policy, its figures at each point. The last are the final ones.
    series: dict[str, list[Figures]]
    # By policy, then by the factor on every capacity.
    sweep: dict[str, dict[float, Figures]]
    # By `fills.max_origin`, tightest first. Empty if there was nothing to spend it on.
    by_max_origin: dict[float | None, Figures]


class Study:
    def __init__(self, asked: dict[str, Player], trace: Trace, *, predicted: bool):
        self._subject = next(
            (player for name, player in asked.items() if name not in BASELINES), next(iter(asked.values()))
        )
        document = self._subject.config.document()
        reads_ahead = self._subject.config.reads_ahead
        rivals = [name for name in (BASELINES if reads_ahead else EVICTION_BASELINES) if name not in asked]
        self._prefetching_rivals = [name for name in rivals if BASELINES[name].fetches_next]
        self._compared = asked | {name: Player(name, under(document, name)) for name in rivals}
        self._swept = {
            (name, factor): Player(name, under(_scaled(self._subject.config, factor), name), counts_fills=True)
            for name in dict.fromkeys([self._subject.policy, "lru"])
            for factor in SWEEP
            if factor != 1
        }
        self._predicted, self._limited = predicted, _limited(self._subject) if predicted or reads_ahead else {}
        others = [player for player in self._limited.values() if player is not self._subject]
        self.players = [*self._compared.values(), *self._swept.values(), *others]
        self._series: dict[str, list[Figures]] = {name: [] for name in self._compared}
        rows = max((int(numbers[-1]) for _, numbers in trace.requests(Faults(trace.name))), default=0)
        self._marks = np.linspace(0, rows, POINTS + 1)[1:-1]
        self._passed = 0

    def cut(self, stretch: Stretch) -> Iterator[Stretch]:
        """Split a stretch at the end of each slot in which a point falls."""
        marked = np.searchsorted(
            stretch.row, self._marks[(self._marks >= stretch.row[0]) & (self._marks <= stretch.row[-1])]
        )
        ends = np.searchsorted(stretch.slot, stretch.slot[marked], side="right")
        for start, end in pairwise(np.unique([0, *ends, len(stretch.row)]).tolist()):
            yield stretch.part(slice(start, end))

    def look(self, stretch: Stretch) -> None:
        passed = int(np.searchsorted(self._marks, stretch.row[-1], side="right"))
        if passed > self._passed:
            self._passed = passed
            for name, player in self._compared.items():
                controller = player.controller
                quick = controller.state.catalogue.one_cache or controller.state.catalogue.path_count < QUICK_PATHS
                solved = controller.solve_hindsight() if player is self._subject and quick else None
                self._series[name].append(controller.figures(solved))

    def finish(self) -> Findings:
        sweep: dict[str, dict[float, Figures]] = {}
        for name, player in self._compared.items():
            self._series[name].append(player.finish(hindsight=player is self._subject))
        for (name, factor), player in self._swept.items():
            sweep.setdefault(name, {1: self._series[name][-1]})[factor] = player.finish(hindsight=False)
        # Where no sequence was found, fetching the next number is no rival, whatever it happens to hit.
        if self._prefetching_rivals and not self._series[self._subject.policy][-1]["read_ahead"]["fetches"]:
            for name in self._prefetching_rivals:
                del self._series[name]
        limited = {limit: player.finish(hindsight=False) for limit, player in self._limited.items()}
        if not (self._predicted or any(found["read_ahead"]["fetches"] for found in limited.values())):
            limited = {}
        return Findings(self._subject.policy, self._subject.config, self._series, sweep, limited)


def _limited(subject: Player) -> dict[float | None, Player]:
    """The subject under each `fills.max_origin`, if it obeys that."""
    if subject.policy in BASELINES or not subject.config.limits_origin:
        return {}
    document, own = subject.config.document(), subject.config.fills.max_origin
    players: dict[float | None, Player] = {}
    for limit in sorted({own, *MAX_ORIGINS}, key=lambda limit: limit or math.inf):
        changed = document | {"fills": document.get("fills", {}) | {"max_origin": limit}}
        players[limit] = subject if limit == own else Player(subject.policy, under(changed, subject.policy))
    return players


def _scaled(config: Deployment, factor: float) -> dict[str, Any]:
    document = config.document()
    for name, cache in document["caches"].items():
        cache["capacity"] = config.caches[name].room * factor
    return document
