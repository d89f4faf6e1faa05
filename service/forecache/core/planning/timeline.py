"""When each object entered and left the published plans, so that a request can be scored at its own time.

It is kept only under slots in seconds. Changes go into a ring, chained by cell, and numbered from 1.
"""

import math

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.engine.jit import kernel
from forecache.core.planning.plan import Plan, drafted_share
from forecache.core.planning.shadows import PUBLISHED, ShadowCaches, is_queued

CHANGES_KEPT = 1 << 19
# Two times this close are the same: a Unix time has rounding errors of a quarter of it.
INSTANT = 1e-6
# Logs cut times to the second, so a request may seem to be from just before the first plan.
GRACE_SECONDS = 2.0


class Timeline(Block):
    # `share` is as last published. An object is `warm` if the cache's LRU has it while its fill is awaited.
    cells = Table("cell", share="f8", latest="i8", warm="?")
    changes = Table("change", time="f8", share_before="f8", previous="i8")
    # The cells of the last draft, and whether that listed the whole plan.
    drafted = Table("cell", Index("cell"), count="drafted_count")
    drafted_count: int
    was_complete: bool
    change_count: int
    started: bool
    # The time of the first plan, and of the latest change that the ring has lost.
    began: float
    forgotten: float
    # When the event being applied arrived.
    now: float
    fill_seconds: float


@kernel
def publish(timeline: Timeline, plan: Plan, shadows: ShadowCaches, clock: float) -> None:
    """Note how the draft differs from the last one."""
    time = max(timeline.now, clock)
    if not timeline.started:
        for known in timeline.cells:
            if known.latest:
                known.share, known.latest = 0.0, 0
        timeline.started, timeline.was_complete, timeline.began, timeline.forgotten = True, True, time, -math.inf
    for cell in timeline.drafted[: timeline.drafted_count]:
        _note(timeline, plan, shadows, cell, time)
    if plan.complete or timeline.was_complete:
        for cell in plan.held[: plan.held_count]:
            _note(timeline, plan, shadows, cell, time)
    for at in range(plan.draft_count):
        timeline.drafted[at] = plan.draft[at].cell
        _note(timeline, plan, shadows, plan.draft[at].cell, time)
    timeline.drafted_count, timeline.was_complete = plan.draft_count, plan.complete


@kernel
def is_late(timeline: Timeline, time: float) -> bool:
    return time < timeline.began - GRACE_SECONDS or time - timeline.fill_seconds + INSTANT < timeline.forgotten


@kernel
def share_ready(timeline: Timeline, cell: int, time: float) -> float:
    """The least share that the plans gave a cell from `time` − `fill_seconds` to `time`."""
    share, least, number = timeline.cells[cell].share, 1.0, timeline.cells[cell].latest
    while _is_kept(timeline, number):
        change = timeline.changes[number % CHANGES_KEPT]
        if change.time <= time + INSTANT:
            least = min(least, share)
        if change.time <= time - timeline.fill_seconds + INSTANT or least == 0:
            return least
        share, number = change.share_before, change.previous
    return min(least, share)


@kernel
def _is_kept(timeline: Timeline, number: int) -> bool:
    return number > max(timeline.change_count - CHANGES_KEPT, 0)


@kernel
def _note(timeline: Timeline, plan: Plan, shadows: ShadowCaches, cell: int, time: float) -> None:
    known, share = timeline.cells[cell], drafted_share(plan, cell)
    if share == known.share:
        return
    if known.share == 0:
        known.warm = is_queued(shadows, cell, PUBLISHED)
    # Of several drafts at one time, only the last is ever seen.
    if not (_is_kept(timeline, known.latest) and timeline.changes[known.latest % CHANGES_KEPT].time == time):
        timeline.change_count += 1
        change = timeline.changes[timeline.change_count % CHANGES_KEPT]
        if timeline.change_count > CHANGES_KEPT:
            timeline.forgotten = change.time
        change.time, change.share_before, change.previous = time, known.share, known.latest
        known.latest = timeline.change_count
    known.share = share
