"""The baselines by name. This imports nothing heavy, so that the command's help can list them."""

from typing import NamedTuple


class BaselineKind(NamedTuple):
    # In this package.
    module: str
    # Whether each request also fetches the file whose name has the next number.
    fetches_next: bool = False


BASELINES = {
    "lru": BaselineKind("lru"),
    "lfu": BaselineKind("lfu"),
    "arc": BaselineKind("arc"),
    "s3fifo": BaselineKind("s3fifo"),
    "sieve": BaselineKind("sieve"),
    "gdsf": BaselineKind("gdsf"),
    "next-segment": BaselineKind("lru", fetches_next=True),
}
# Those that fetch nothing before it is requested.
EVICTION_BASELINES = [name for name, kind in BASELINES.items() if not kind.fetches_next]
