"""What `auto` keeps."""

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.forecasters.counts import RequestCounts
from forecache.core.forecasters.interface import Forecaster
from forecache.core.planning.plan import Plan
from forecache.core.planning.ranking import Ranking
from forecache.core.planning.shadows import SHADOWS
from forecache.core.policies.auto.history import PredictionHistory
from forecache.core.policies.auto.probabilities import SourceProbabilities

# Later ranks, and later parts of a title, are judged together.
RANKS = 16


class OriginBudget(Block):
    # `fills.max_origin`, or 0 where it does not apply.
    multiple: float
    # The origin bytes beyond that multiple of the shadow LRU's; and the open slot's fills that are not charged.
    debt: float
    exempt: float
    bytes_per_footprint: float
    # The debt in cache-fulls, and what that makes a wasted fill of typical size cost, in hits.
    used: float
    price: float
    # The same debt of misses alone, and the hits that a miss of typical size is charged for its bytes.
    miss_debt: float
    miss_price: float


class Fleet(Block):
    # A parent's `inflow` is the requests at its `children` for each at itself.
    caches = Table("cache", inflow="f8", children="i8")
    # The fleet's forecast of each object, as worked out at a `stamp`. Many edges ask for the same.
    # `arriving` counts its requests in a batch.
    known = Table("object", scratch=True, chance="f8", stamp="i8", arriving="i4")
    stamp: int


class Tastes(Block):
    # Decayed requests: for each cell, at each cache, and in all. The `latest` decay faster.
    counts = Table("cell", "f4")
    # The `dispersion` is about the `excess` over the `expected`, which are sums over recent requests.
    caches = Table("cache", requests="f8", latest="f8", share="f8", excess="f8", expected="f8", dispersion="f8")
    requests: float
    latest: float
    decayed_at: float


class UpNext(Block):
    # Trials and successes, by rank and by part. A close works out the `chances` by rank, and the `factors` by part.
    # `sizes` are the parts' means, for files whose own is not known.
    # `hits` are the requests that found what was fetched for the source, at a cost of `fetch_bytes`.
    sources = Table(
        "source", hits="f8", fetch_bytes="f8", **dict.fromkeys(
            ("trials", "followed", "part_trials", "part_followed", "chances", "factors", "sizes"), f"{RANKS}f8"
        ),  # type: ignore[arg-type]
    )  # fmt: skip
    # A cell's trial is open from its `first` slot `until` that one, for requests after its prediction was `known`.
    trials = Table("cell", first="i8", until="i8", known="f8", source="i4", rank="u1", part="u1", fetched="?")
    # Whether there has ever been one.
    on: bool


class Stays(Block):
    # `passed` is all the footprint that has entered a cache's LRU, or would have. A cell stays `until` that is reached.
    caches = Table("cache", passed="f8", footprint="f8")
    cells = Table("cell", until="f8", is_predicted_fill="?")
    staying = Table("cell", Index("cell"), count="count")
    count: int


class Auto(Block):
    counts: RequestCounts
    forecaster: Forecaster
    fleet: Fleet
    tastes: Tastes
    up_next: UpNext
    stays: Stays
    probabilities: SourceProbabilities
    history: PredictionHistory
    origin: OriginBudget
    ranking: Ranking
    # A draft for shadows that are not the published one: that of a fractional plan's expert, or a trial share's.
    moves: Plan
    # The cells that are ranked between reviews; and the last review's, by cache, worst first, with forecasts.
    fresh = Table("cell", Index("cell"), count="fresh_count")
    reviewed = Table("cell", "i4", count="reviewed_count")
    reviewed_chances = Table("cell", "f4", count="reviewed_count")
    # A cell is `outdated` once it has been requested or predicted since the review.
    cells = Table("cell", fresh="?", predicted="?", outdated="?", ranked_at="i4", next_spare="i4")
    caches = Table(
        "cache",
        # Where each shadow has got to in the review, and where the drafted one will have.
        cursor=f"{SHADOWS}i8", next_cursor="i8", reviewed_end="i8",
        # The value for footprint of the worst object that the plan holds, if it is full.
        bar="f8",
        # The footprint that the plan has dropped since the review.
        dropped="f8",
        # From 0 to 1: how freely it fills what will take more than a slot to pay back.
        eagerness="f8",
        # The drafted fills of empty room, which leave that as it is.
        vacant_fills="f8",
        # The shadows' decayed scores, the shadow being followed, and the footprint missed by the last slot's plan.
        scores=f"{SHADOWS}f8", followed="i8", missed="f8", open_missed="f8",
        # What a shadow that never missed would have scored.
        full_score="f8",
        # While it falls back on an LRU: the footprint of what both hold, and a chain of the plan's other cells, from 1.
        in_lru="f8", first_spare="i8",
        # The mean footprint of its misses, each weighted by its footprint; and that weight.
        large="f8", large_weight="f8",
        # The shadows see one object in 2 to this power.
        halvings="i8",
        # What may be used in all; and, under a budget, the mean price and the cache's portion of the money.
        room="f8", price="f8", portion="f8", next_portion="f8", place="i8",
    )  # fmt: skip
    fresh_count: int
    reviewed_count: int
    # Requests since the last review; whether one is needed regardless; whether the open slot has one.
    unreviewed: float
    review_due: bool
    reviewing: bool
    # Whether the forecast runs: under `auto`, or for a reactive share of "auto". And whether it decides the plan.
    on: bool
    plans: bool
    # In hits.
    fill_cost: float
    allowance: float
    shadow_price: float
    rebuilt = ("reviewed", "reviewed_chances")
