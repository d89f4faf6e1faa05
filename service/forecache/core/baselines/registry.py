"""The baselines by name. This imports nothing heavy, so that the command's help can list them."""

from typing import NamedTuple


class BaselineKind(NamedTuple):
    # In this package.
    module: str


BASELINES = {
    "lru": BaselineKind("lru"),
    "lfu": BaselineKind("lfu"),
    "arc": BaselineKind("arc"),
    "s3fifo": BaselineKind("s3fifo"),
    "sieve": BaselineKind("sieve"),
    "gdsf": BaselineKind("gdsf"),
}
