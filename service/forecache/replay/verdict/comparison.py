"""The runs behind a verdict, and their scores once the cache is warm."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forecache.control.config import Deployment
from forecache.core.baselines.registry import BASELINES
from forecache.replay.options import under
from forecache.replay.player import Player
from forecache.replay.trace import Stretch
from forecache.replay.verdict.scores import Score

OBJECTIVES = ("hits", "bytes")
# The rows at which the warm-up may end. Each is a tenth past the last, because the log's length is not known.
MARKS = np.unique(np.geomspace(1, 1e12, 290).astype(np.int64))


class Variant(NamedTuple):
    policy: str
    objective: str
    reads_ahead: bool


class WarmUp(NamedTuple):
    requests: float
    # What a baseline had fetched by its end and by the log's, in the unit of capacity.
    fetched: float
    fetched_in_all: float


@dataclass
class Standings:
    # Of the policy that the verdict is about.
    config: Deployment
    subject: Variant | None
    # Since the warm-up. A variant that read nothing ahead is listed as one that does not.
    variants: dict[Variant, Score]
    baselines: dict[str, Score]
    warm_up: WarmUp
    late_requests: int
    # Whether read-ahead met playlists or segments of video.
    has_video: bool = False


def subject_of(asked: dict[str, Player]) -> Player:
    return next((player for name, player in asked.items() if name not in BASELINES), next(iter(asked.values())))


def rivals_of(asked: dict[str, Player], *, reads_ahead: bool) -> dict[str, Player]:
    """The baselines that were not asked for."""
    document = subject_of(asked).config.document()
    names = [name for name, kind in BASELINES.items() if name not in asked and (reads_ahead or not kind.fetches_next)]
    return {name: Player(name, under(document, name)) for name in names}


class Comparison:
    """If only baselines are asked for, it plays nothing more."""

    marks = MARKS

    def __init__(self, asked: dict[str, Player]):
        self._asked, self._subject = asked, subject_of(asked)
        self._variants = {_variant(player.config): player for name, player in asked.items() if name not in BASELINES}
        self.rivals: dict[str, Player] = {}
        if self._variants:
            for config in _variations(self._subject.config.document()):
                self._variants.setdefault(_variant(config), Player(config.policy.name, config, counts_fills=True))
            self.rivals = rivals_of(asked, reads_ahead=any(variant.reads_ahead for variant in self._variants))
        self._baselines = {name: player for name, player in (asked | self.rivals).items() if name in BASELINES}
        self.players = [*self._variants.values(), *self._baselines.values()]
        # Until a cache is full, all that evict fetch the same, so any can tell when it is.
        self._gauge = next(self._baselines[name] for name in BASELINES if name in self._baselines)
        self._earlier = [dict.fromkeys(self.players, Score())]
        self._passed = 0

    def look(self, stretch: Stretch) -> None:
        passed = int(np.searchsorted(MARKS, stretch.row[-1], side="right"))
        if passed > self._passed and self._fetched(self._earlier[-1]) < total_room(self._subject.config):
            self._passed = passed
            self._earlier.append({player: Score.of(player.controller.figures(None)) for player in self.players})

    def finish(self) -> Standings:
        config, gauge = self._subject.config, self._gauge
        figures = {player: player.finish(hindsight=False) for player in self.players}
        final = {player: Score.of(found) for player, found in figures.items()}
        fills = self._fetched(final) > total_room(config)
        most = final[gauge].requests / 2 if fills else 0
        start = next(scores for scores in reversed(self._earlier) if scores[gauge].requests <= most)
        warm = {
            player: score.since(start[player]) if start[gauge].requests else score for player, score in final.items()
        }

        def as_played(player: Player) -> Variant:
            ahead = figures[player]["read_ahead"]
            return _variant(player.config)._replace(reads_ahead=bool(ahead and ahead["fetches"]))

        variants: dict[Variant, Score] = {}
        for player in self._variants.values():
            variants.setdefault(as_played(player), warm[player])
        # Where no sequence was found, fetching the next number is no rival, whatever it happens to hit.
        sequences = any(variant.reads_ahead for variant in variants)
        baselines = {
            name: warm[player]
            for name, player in self._baselines.items()
            if sequences or name in self._asked or not BASELINES[name].fetches_next
        }
        subject = as_played(self._subject) if variants else None
        warm_up = WarmUp(start[gauge].requests, self._fetched(start), self._fetched(final))
        has_video = any(player.controller.following.has_seen_video for player in self._variants.values())
        return Standings(
            config, subject, variants, baselines, warm_up, figures[self._subject]["late_requests"], has_video
        )

    def _fetched(self, scores: dict[Player, Score]) -> float:
        return scores[self._gauge].fetched(self._subject.config.unit)


def total_room(config: Deployment) -> float:
    return sum(cache.room for cache in config.caches.values())


def _variant(config: Deployment) -> Variant:
    return Variant(config.policy.name, config.objective, config.reads_ahead)


def _variations(document: dict[str, Any]) -> list[Deployment]:
    """Under each objective: as written, and without read-ahead."""
    changes = [{"objective": objective} | ahead for objective in OBJECTIVES for ahead in ({}, {"read_ahead": False})]
    return [under(document | change, document["policy"]["name"]) for change in changes]
