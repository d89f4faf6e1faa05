"""What the operator has overruled: pins, a freeze, and limits on fills. Bans and drains are in the catalogue."""

import math

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue, is_barred

MINUTES_IN_A_DAY = 24 * 60


class Controls(Block):
    # In order of precedence.
    pins = Table("cell", Index("cell"), count="pin_count")
    # `agent` is the standing of the cache's agent, which only `control` reads. `least_reactive` is the smallest
    # reactive share, from 0 to 1, with which that agent can hold a plan. `fills` and `fill_bytes` are its counters
    # as last reported, if it is `counted`: format 2 knew agents, but not their counters.
    # `surplus` is how much more than its capacity the server really holds, as a share of that; it may be negative.
    caches = Table(
        "cache", pinned_footprint="f8", agent="u1", least_reactive="f8", surplus="f8", fills="f8", fill_bytes="f8",
        counted="?",
    )  # fmt: skip
    # The minutes of the UTC day in which nothing may be prefetched.
    closed_minutes = Table("minute", "?")
    pin_count: int
    ban_count: int
    suspended_count: int
    frozen: bool
    # Whether any link is bypassed.
    bypasses: bool
    # The bytes that a cache may prefetch in a slot: as configured, and in the open slot.
    fill_cap: float
    fill_allowance: float
    # The last epoch of the regret in which a plan was overruled, plus 1.
    overruled_in: int


@kernel
def open_controls(controls: Controls, catalogue: Catalogue, clock: float, epoch: int) -> None:
    closed = controls.closed_minutes[int(clock // 60) % len(controls.closed_minutes)]
    controls.fill_allowance = 0.0 if closed else controls.fill_cap
    overruled = controls.pin_count or controls.ban_count or controls.frozen or controls.fill_allowance < math.inf
    for cache in catalogue.caches:
        overruled = overruled or cache.drained
    overruled = overruled or controls.bypasses or controls.suspended_count > 0
    if overruled:
        controls.overruled_in = epoch + 1


@kernel
def place_pin(controls: Controls, catalogue: Catalogue, cell: int, room: float) -> bool:
    """Put a pin in force if it fits beside the earlier ones. True if that is a change."""
    known = catalogue.cells[cell]
    item, cache = catalogue.objects[known.object], controls.caches[known.cache]
    before, known.pinned = (
        known.pinned,
        not is_barred(catalogue, cell) and cache.pinned_footprint + item.footprint <= room,
    )
    cache.pinned_footprint += item.footprint * known.pinned
    return before != known.pinned
