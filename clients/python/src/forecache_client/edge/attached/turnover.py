"""Measures how deep and how old a copy gets before the server drops it.

The deployment's capacity is only the operator's word. The cache may be smaller, may be shared with traffic that is not
in this log, or may drop what has been idle, as nginx's `inactive` does. Each request for a copy that should be there is
a trial: at its depth and its age, it was there or it was not.
"""

from collections import deque
from operator import itemgetter

TRIALS_KEPT = 4000
# Copies also go for reasons of their own, such as a purge by other means. A limit must explain this many misses more
# than those, and than this share of the trials beyond it.
EVIDENCE = 3.0
TOLERANCE = 0.03
# Once nothing speaks for a limit, it rises by this factor for each so many trials.
RECOVERY = 1.02
TRIALS_PER_RECOVERY = 200

# Depths beyond the capacity are judged in bands of this share of it, up to this many, each by its last trials.
BAND = 0.125
BANDS = 32
BAND_TRIALS = 200

# The depth, the age, and whether the copy was gone.
Trial = tuple[float, float, bool]
DEPTH, AGE = 0, 1


class Turnover:
    def __init__(self, capacity: float, idle_seconds: float):
        self._capacity = capacity
        self.depth, self.age = capacity, idle_seconds
        # So many more trials push the last miss out of those that are kept.
        self._until_no_miss = 0
        # The greatest age at which a copy was still there.
        self._oldest_survivor = 0.0
        self._trials: deque[Trial] = deque(maxlen=TRIALS_KEPT)
        self._unjudged = self._unjudged_misses = 0
        self._survivals: list[deque[bool]] = [deque(maxlen=BAND_TRIALS) for _ in range(BANDS)]
        # How far past the capacity a copy gets on average: nginx evicts only every ten seconds.
        self.overshoot = 0.0
        # Up to this depth a copy may still be there.
        self.horizon = 2 * capacity

    def note(self, depth: float, age: float, gone: bool) -> None:
        if depth <= self._capacity:
            self._trials.append((depth, age, gone))
            self._unjudged += 1
            if not gone and age > self._oldest_survivor:
                self._oldest_survivor = age
            self._until_no_miss = TRIALS_KEPT if gone else self._until_no_miss - 1
            self._unjudged_misses += gone and depth < self.depth and age < self.age
        elif depth < self.horizon:
            self._survivals[int((depth / self._capacity - 1) / BAND)].append(not gone)

    def update(self) -> None:
        self._update_limits()
        # A mean is the area under the chance of survival. A band with few trials counts for less.
        survived, bands = 0.0, 0
        for band in self._survivals:
            survived, bands = survived + sum(band) / (len(band) + 1), bands + 1
            if sum(band) + 1 < TOLERANCE * len(band) or bands >= 1 / BAND + 2.5 * survived:
                break
        self.overshoot, self.horizon = survived * BAND * self._capacity, (1 + bands * BAND) * self._capacity

    def _update_limits(self) -> None:
        recovers = self._unjudged >= TRIALS_PER_RECOVERY
        if not (recovers or self._unjudged_misses):
            return
        self._unjudged, self._unjudged_misses = 0 if recovers else self._unjudged, 0
        # Depth and age rise together, so each is judged within the other's limit, and only the better account is taken.
        trials = self._trials if self._until_no_miss > 0 else ()
        by_depth = _find_limit([trial for trial in trials if trial[AGE] < self.age], DEPTH)
        by_age = _find_limit([trial for trial in trials if trial[DEPTH] < self.depth], AGE)
        if by_age[0] > max(by_depth[0], EVIDENCE):
            self.age = min(by_age[1], self.age * RECOVERY)
        elif by_depth[0] > EVIDENCE:
            self.depth = min(by_depth[1], self.depth * RECOVERY, self._capacity)
        if recovers and by_depth[0] <= EVIDENCE:
            self.depth = min(self.depth * RECOVERY, self._capacity)
        if recovers and by_age[0] <= EVIDENCE and self._oldest_survivor > self.age:
            survived = max((age for _, age, gone in self._trials if not gone), default=0.0)
            self.age = max(self.age, min(self.age * RECOVERY, survived))


def _find_limit(trials: list[Trial], by: int) -> tuple[float, float]:
    """The point beyond which the misses most exceed their usual rate, and by how many: a change point, by CUSUM."""
    trials.sort(key=itemgetter(by), reverse=True)
    safest = trials[-len(trials) // 4 :]
    usual = sum(gone for _, _, gone in safest) / max(len(safest), 1)
    # The more misses are usual, the more of them come together by chance.
    allowed, unit = TOLERANCE + usual + usual * (1 - usual), 1 + 20 * usual
    excess, best = 0.0, (0.0, 0.0)
    for trial in trials:
        excess += (trial[2] - allowed) / unit
        if excess > best[0]:
            best = excess, trial[by]
    return best
