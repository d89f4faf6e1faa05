"""The agent's report. It takes no lock, so it goes out however long an eviction or an audit takes."""

from itertools import chain, islice
from typing import Any

from forecache_client.edge.zones.filler import Filler
from forecache_client.edge.zones.keeper import Keeper

# The service's limits.
MOST_FAILED = 100
LONGEST_REASON = 200
MOST_SIZES = 10_000


def describe(keeper: Keeper, filler: Filler) -> dict[str, Any]:
    # What is left to do is read first, so that a report of nothing left counts all that was done.
    target, missing = keeper.target, keeper.missing
    missing_count, extra = len(missing), keeper.extra
    failures = (
        (name, failure.reason)
        for key in missing.copy()
        if (name := target.wanted.get(key)) and (failure := filler.backoff.last_failure(name))
    )
    suspended = filler.backoff.suspended()
    # These have left the plan for now, and an operator must still see why.
    left = {name: why["reason"] for name, why in suspended.items() if name not in target.objects}
    failed = islice(chain(target.refused.items(), failures, left.items()), MOST_FAILED)
    return ({"version": target.plan.version} if target.plan else {}) | {
        "objects": max(0, len(keeper.held) - extra),
        "bytes": keeper.held.bytes,
        "missing": missing_count + len(target.refused) + len(left),
        "extra": extra,
        "fills": filler.fills,
        "fill_bytes": filler.origin_bytes,
        "fill_failures": filler.backoff.count,
        "failed": {name: reason[:LONGEST_REASON] for name, reason in failed},
        "suspended": suspended,
        "sizes": dict(islice(filler.learned_sizes.copy().items(), MOST_SIZES)),
    }
