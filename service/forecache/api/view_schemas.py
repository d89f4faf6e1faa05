"""The replies of the views and of a dry run, as OpenAPI shows them."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from forecache.control.config import Deployment

Unit = Literal["size", "objects"]


class Paged(BaseModel):
    total: int
    next: int | None = Field(description="The `offset` of the next page, if there is one.")


class Content(BaseModel):
    object: str
    size: float
    share: float
    bytes: float = Field(description="The size times the share.")
    requests: float = Field(description="In closed slots, at the locations that reach the cache.")
    part: Literal["plan", "reactive"]


class Sums(BaseModel):
    objects: int
    bytes: float
    requests: float


class Group(Sums):
    group: str | None = Field(description="Null for the objects that are in no title.")


class Contents(Paged, Sums):
    cache: str
    slot: int
    capacity: float
    unit: Unit
    contents: list[Content] | None = None
    groups: list[Group] | None = Field(default=None, description="With `group`, in place of `contents`.")


class Title(BaseModel):
    title: str
    in_order: bool
    file_count: int
    files: dict[str, float] = Field(description="Each file's share of a start.")


class Titles(Paged):
    titles: list[Title]


class Prediction(BaseModel):
    object: str
    location: str
    source: str
    weight: float = Field(description="For each slot, or in all for a window.")
    first_slot: int
    last_slot: int | None
    start: float | None = Field(alias="from")
    until: float | None


class Predictions(Paged):
    slot: int
    predictions: list[Prediction]


class Point(BaseModel):
    time: float
    seconds: float = Field(description="How long before `time` the sums begin.")
    slot: int
    basis: Literal["edges", "model"]
    requests: float
    hits: float
    lru_hits: float
    bytes: float
    origin_bytes: float
    lru_origin_bytes: float
    hit_ratio: float | None
    lru_hit_ratio: float | None
    spend: float
    allowance: float | None
    budget_excess: float | None
    regret: float | None
    regret_bound: float | None


class History(BaseModel):
    now: float
    started: float
    step_seconds: int
    points: list[Point]


class Estimate(BaseModel):
    factor: float
    capacity: float
    hit_ratio: float | None
    byte_hit_ratio: float | None
    filled: bool = Field(description="False while the traffic has not filled a cache this large.")
    rough: bool = Field(description="True if too few sampled objects fit for a good estimate.")


class Curve(BaseModel):
    requests: float = Field(description="How many of the latest requests it covers.")
    curve: list[Estimate]


class Capacity(Curve):
    sample_rate: float
    unit: Unit
    caches: dict[str, Curve]


class Change(BaseModel):
    field: str
    before: Any = Field(alias="from")
    to: Any


class Eviction(BaseModel):
    objects: int
    bytes: float
    largest: list[str]


class Restart(BaseModel):
    what: Literal["regret", "policy", "slot", "demand", "capacity_curve"]
    message: str


class DryRun(BaseModel):
    dry_run: Literal[True]
    creates: bool
    etag: str | None = Field(description="That of the configuration in force, for `If-Match`.")
    changes: list[Change]
    evicted: dict[str, Eviction]
    restarts: list[Restart]
    configuration: Deployment
