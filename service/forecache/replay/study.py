"""The extra runs behind a report: the baselines, other capacities and other limits on origin bytes."""

import math
from dataclasses import dataclass

import numpy as np

from forecache.control.config import Deployment
from forecache.core.baselines.registry import BASELINES
from forecache.ingest.faults import Faults
from forecache.replay.options import scaled, under
from forecache.replay.player import Figures, Player
from forecache.replay.trace import Stretch, Trace
from forecache.replay.verdict.comparison import rivals_of, subject_of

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
    def __init__(self, asked: dict[str, Player], played: dict[str, Player], trace: Trace, *, predicted: bool):
        """`played` are the rivals that a verdict plays in any case."""
        self._subject = subject_of(asked)
        reads_ahead = self._subject.config.reads_ahead
        rivals = {name: played.get(name, rival) for name, rival in rivals_of(asked, reads_ahead=reads_ahead).items()}
        self._prefetching_rivals = [name for name in rivals if BASELINES[name].fetches_next]
        self._compared = asked | rivals
        self._swept = {
            (name, factor): Player(name, under(scaled(self._subject.config, factor), name), counts_fills=True)
            for name in dict.fromkeys([self._subject.policy, "lru"])
            for factor in SWEEP
            if factor != 1
        }
        self._predicted, self._limited = predicted, _limited(self._subject) if predicted or reads_ahead else {}
        others = [player for player in self._limited.values() if player is not self._subject]
        self.players = [*self._compared.values(), *self._swept.values(), *others]
        self._series: dict[str, list[Figures]] = {name: [] for name in self._compared}
        rows = max((int(numbers[-1]) for _, numbers in trace.requests(Faults(trace.name))), default=0)
        self.marks = np.linspace(0, rows, POINTS + 1)[1:-1]
        self._passed = 0

    def look(self, stretch: Stretch) -> None:
        passed = int(np.searchsorted(self.marks, stretch.row[-1], side="right"))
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
