"""What the best plan in hindsight must respect to keep gₜ ≤ 0 in every slot, in bounded memory.

A slot asks Σⱼ (sⱼ / b)·loadⱼ ≤ 1. Only the rows s / b that no other row exceeds everywhere are kept.
"""

import math

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel

MOST_ROWS = 2048


class Frontier(Block):
    rows = Table("frontier", "f8", count="length")
    # A cache is `barred` once it had a price in a slot with no allowance at all.
    caches = Table("cache", barred="?", price="f8", load="f8")
    length: int
    # Whether a row was dropped for lack of room, which makes the best in hindsight an upper bound.
    thinned: bool
    epoch: int
    # A row has a price for each cache, so it is kept only if the caches stay.
    rebuilt = ("rows",)


@kernel
def add_slot(frontier: Frontier, allowance: float, epoch: int) -> None:
    """The caller has set each cache's `price`, and a typical `load`."""
    caches, rows, width = frontier.caches, frontier.rows, len(frontier.caches)
    if epoch != frontier.epoch:
        frontier.epoch, frontier.length, frontier.thinned = epoch, 0, False
        for cache in caches:
            cache.barred = False
    for cache in caches:
        cache.barred |= allowance == 0 and cache.price > 0
        cache.price = cache.price / allowance if allowance else 0.0
    start = 0
    while start < frontier.length:
        above = below = False
        for j in range(width):
            above |= caches[j].price > rows[start + j]
            below |= caches[j].price < rows[start + j]
            if above and below:
                break
        if not above:
            return
        if below:
            start += width
        else:
            _remove(frontier, start)
    for j in range(width):
        rows[frontier.length + j] = caches[j].price
    frontier.length += width
    if frontier.length > MOST_ROWS * width:
        frontier.thinned = True
        _remove(frontier, _slackest(frontier))


@kernel
def _remove(frontier: Frontier, start: int) -> None:
    frontier.length -= len(frontier.caches)
    for j in range(len(frontier.caches)):
        frontier.rows[start + j] = frontier.rows[frontier.length + j]


@kernel
def _slackest(frontier: Frontier) -> int:
    found, least = 0, math.inf
    for start in range(0, frontier.length, len(frontier.caches)):
        used = 0.0
        for j in range(len(frontier.caches)):
            used += frontier.rows[start + j] * frontier.caches[j].load
        if used < least:
            found, least = start, used
    return found
