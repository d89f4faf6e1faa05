"""What an edge's agent reports, and what it is told in return."""

from typing import Annotated, Any, Literal

from pydantic import Field

from forecache import limits
from forecache.control.agents import Standing, Stored
from forecache.control.config import Deployment
from forecache.control.events import Suspension
from forecache.control.validation import Amount, Id, Name, Size, Strict

Total = Annotated[float, Field(ge=0, le=limits.LARGEST_CAPACITY)]
Reason = Annotated[str, Field(max_length=200)]
Remark = Annotated[str, Field(max_length=300)]


class Suspended(Strict):
    reason: Reason
    cacheable: bool = Field(default=True, description="False if the server does not store it at all.")


class Report(Strict):
    mode: Literal["live", "shadow", "lru"]
    version: str | None = Field(default=None, max_length=limits.KEY_LENGTH, description="The plan that it follows.")
    objects: Amount | None = Field(default=None, description="Planned objects that the cache really holds.")
    bytes: Total | None = None
    missing: Amount | None = Field(default=None, description="Planned, but not held.")
    extra: Amount | None = Field(default=None, description="Held, but no longer planned.")
    fills: Amount | None = None
    fill_bytes: Total | None = Field(default=None, description="All the origin bytes that the agent has caused.")
    fill_failures: Amount | None = None
    dropped_requests: Amount | None = None
    failed: dict[Id, Reason] = Field(
        default_factory=dict, max_length=limits.EDGE_FAILURES, description="Why each of these could not be filled."
    )
    sizes: dict[Id, Size] = Field(
        default_factory=dict, max_length=limits.EDGE_SIZES, description="True sizes, learned from fills."
    )
    location: Name | None = Field(default=None, description="Whose requests the reply's `judgement` is to cover.")
    attached: bool | None = None
    least_reactive: Annotated[float, Field(ge=0, le=1)] | None = Field(
        default=None, description="The least reactive share with which the agent can hold a plan."
    )
    suspended: dict[Id, Suspended] = Field(
        default_factory=dict, max_length=limits.EDGE_SUSPENSIONS, description="All that it cannot hold for now."
    )
    paused: Remark | None = Field(default=None, description="Why it has stopped steering.")
    touches: Amount | None = None
    late_touches: Amount | None = None
    revalidations: Amount | None = None
    turnover_seconds: Amount | None = None
    surplus: Annotated[float, Field(ge=-1, le=16)] | None = Field(
        default=None, description="How much more than its capacity the server holds on average, as a share of that."
    )
    usable_capacity: Total | None = None
    purged: str | None = Field(default=None, max_length=limits.KEY_LENGTH, description="The cursor that it is at.")
    purge_failure: Remark | None = None
    returning_bans: dict[Id, Amount] = Field(
        default_factory=dict,
        max_length=limits.EDGE_RETURNING_BANS,
        description="Banned objects that viewers keep bringing back, each with how often.",
    )
    read_ahead_fetches: Amount | None = None
    read_ahead_bytes: Total | None = None
    read_ahead_hits: Amount | None = None
    read_ahead_wasted_bytes: Total | None = None
    read_ahead_absent: Amount | None = None
    read_ahead_manifests: Amount | None = None
    read_ahead_stopped: Remark | None = Field(default=None, description="Why it has stopped reading ahead.")
    pool_mark: str | None = Field(default=None, pattern="^[0-9a-f]{16,64}$", description="As it was last told.")
    openings: dict[Id, Annotated[list[Id], Field(max_length=limits.OPENING_OBJECTS)]] = Field(
        default_factory=dict, max_length=limits.EDGE_OPENINGS, description="Just found, in manifests that are planned."
    )
    absent: list[Id] = Field(
        default_factory=list, max_length=limits.EDGE_ABSENT, description="Followers just found not to exist."
    )

    @property
    def standing(self) -> Standing:
        return Standing[self.mode.upper()]

    def news(self, stored: Stored) -> dict[str, Any]:
        """The fields of an `events.Agent` that say how this differs from what is stored."""
        least, filled = self.least_reactive or 0.0, (self.fills or 0.0, self.fill_bytes or 0.0)
        listed = {name: Suspension(why.reason, why.cacheable) for name, why in self.suspended.items()}
        found = {
            "sizes": self.sizes,
            "absent": self.absent,
            "openings": self.openings,
            "filled": filled if self.fill_bytes is not None and filled != stored.filled else None,
            "suspend": {name: why for name, why in listed.items() if stored.suspended.get(name) != why},
            "resume": [name for name in stored.suspended if name not in listed],
        }
        changed = {name: value for name, value in found.items() if value}
        terms = {"least_reactive": least, "surplus": self.surplus or 0.0}
        return changed | {name: term for name, term in terms.items() if term != getattr(stored, name)}


def briefing(config: Deployment, cache: str) -> dict[str, Any]:
    """The part of the configuration that an agent needs. An edge's token cannot read the rest."""
    return {
        "placement": "whole" if config.is_whole else "fractional",
        "unit": config.unit,
        "capacity": config.caches[cache].room,
        "shadow": config.caches[cache].shadow,
        "is_parent": cache in config.parents,
        "locations": sorted(location for location, reached in config.links.items() if cache in reached),
        "log_ids": config.log_ids.in_bytes,
        "read_ahead": config.reads_ahead,
        "manifests": sorted({urls.ends for urls in config.item_urls().values()}),
        "fills": config.fill_limits | {"max_origin": config.fills.max_origin},
        "timeout_seconds": config.edge_timeout_seconds,
    }
