"""How the objects that share a folder, or an extension, have fared. This judges an object at first sight."""

import math
from typing import ClassVar

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel

# A group takes over its bucket from any other, so the table holds those that were active last.
BUCKETS = 1 << 14


class Groups(Block):
    # Of its `objects`, `returned` were asked for again. `rate` is its requests, decayed over a horizon as of `time`.
    buckets = Table("group", key="u4", objects="f4", returned="f4", requests="f4", rate="f4", time="f8")
    lengths: ClassVar = {"group": BUCKETS}


@kernel
def bucket_of(key: int, cache: int) -> int:
    return (key + 7919 * cache) % BUCKETS


@kernel
def note_request(groups: Groups, key: int, cache: int, earlier: float, now: float, horizon: float) -> None:
    """`earlier` is the number of requests that the object has had before."""
    group = groups.buckets[bucket_of(key, cache)]
    if group.key != key:
        group.key, group.objects, group.returned, group.requests, group.rate = key, 0, 0, 0, 0
    group.objects += earlier == 0 or group.objects == 0
    group.returned = min(group.returned + (earlier == 1), group.objects)
    group.requests += 1
    group.rate, group.time = group.rate * math.exp(min(group.time - now, 0.0) / horizon) + 1, now
