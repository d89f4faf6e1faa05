"""How often, and how soon, a listed follower is asked for. Each is tried, whether or not it is fetched.

Evidence is kept for each *context*, such as the opening or a request that came in its turn: for the site, and for each
title. A title starts from the site's, and soon goes by its own, so one list that nobody plays in order spoils no other.
"""

from dataclasses import dataclass

from forecache_client.edge.recent import Recent

# A follower must be asked for within this time, beyond the length of what comes before it.
PATIENCE_SECONDS = 30.0
LONGEST_WAIT = 300.0
RECENT_TRIALS = 200.0
# The site's evidence counts as so many of a title's own trials.
PRIOR_TRIALS = 3.0
PACE_WEIGHT = 0.1
# A live stream can hardly be played out of order, so this context starts as if a few trials had succeeded.
LIVE = "live"


@dataclass(slots=True)
class Evidence:
    """A trial counts as soon as it begins, so that those still open cannot pass for successes."""

    trials: float = 0.0
    followed: float = 0.0
    # Seconds until the follower is asked for, for each second of the segment. It is small while a buffer fills.
    pace: float = 1.0


@dataclass(slots=True)
class Trial:
    evidence: tuple[Evidence, Evidence]
    began: float
    seconds: float
    # Of the viewer who is awaited.
    pace: float
    is_followed: bool = False


class Trust:
    def __init__(self, is_hopeful: bool = False) -> None:
        """If it `is_hopeful`, every context starts as a live stream's does."""
        self._head_start = 2 * PRIOR_TRIALS * is_hopeful
        self._site: dict[str, Evidence] = {LIVE: Evidence(2 * PRIOR_TRIALS, 2 * PRIOR_TRIALS)}
        self._trials: Recent[Trial] = Recent(LONGEST_WAIT)

    def chance(self, context: str, own: dict[str, Evidence]) -> float:
        site, title = self._evidence(context, own)
        return (title.followed + PRIOR_TRIALS * site.followed / (site.trials + 1)) / (title.trials + PRIOR_TRIALS)

    def share(self, context: str) -> float:
        """Of the site's own trials, without a head start."""
        site = self._site.get(context, Evidence())
        return max(site.followed - self._head_start, 0.0) / (site.trials + 1)

    def usual_pace(self, context: str) -> float:
        return self._site.get(context, Evidence()).pace

    def expect(
        self, key: str, context: str, own: dict[str, Evidence], now: float, seconds: float, pace: float
    ) -> Trial | None:
        """Two viewers who wait for one follower make one trial. Returns it if it is new."""
        if (trial := self._awaiting(key, now)) and not trial.is_followed:
            return None
        self._trials.note(key, now, trial := Trial(self._evidence(context, own), now, seconds, pace))
        for evidence in trial.evidence:
            kept = RECENT_TRIALS / max(evidence.trials, RECENT_TRIALS)
            evidence.trials, evidence.followed = kept * evidence.trials + 1, kept * evidence.followed
        return trial

    def arrive(self, key: str, now: float) -> float | None:
        """The viewer's pace, or None if the request was not awaited."""
        if (trial := self._awaiting(key, now)) is None:
            return None
        if not trial.is_followed:
            trial.is_followed = True
            pace = min(max(now - trial.began, 0.0) / trial.seconds, 1.0) if trial.seconds else trial.pace
            trial.pace = (trial.pace + pace) / 2
            for evidence in trial.evidence:
                evidence.followed = min(evidence.followed + 1, evidence.trials)
                evidence.pace += PACE_WEIGHT * (pace - evidence.pace)
        return trial.pace

    def _awaiting(self, key: str, now: float) -> Trial | None:
        trial = self._trials.get(key, now)
        return trial if trial and now - trial.began <= PATIENCE_SECONDS + trial.seconds else None

    def _evidence(self, context: str, own: dict[str, Evidence]) -> tuple[Evidence, Evidence]:
        site = self._site.setdefault(context, Evidence(self._head_start, self._head_start))
        return site, own.setdefault(context, Evidence())
