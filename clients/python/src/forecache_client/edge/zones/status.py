"""The agent's report. It takes no lock, so it goes out however long an eviction or an audit takes."""

from itertools import chain, islice
from typing import Any

from forecache_client.edge.filling.backoff import LONGEST_REASON
from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.filler import Filler
from forecache_client.traffic import limits


def describe(evictor: Evictor, filler: Filler) -> dict[str, Any]:
    # What is left to do is read first, so that a report of nothing left counts all that was done.
    target, missing = evictor.target, evictor.missing
    missing_count, extra = len(missing), evictor.extra
    failures = (
        (name, failure.reason)
        for key in missing.copy()
        if (name := target.wanted.get(key)) and (failure := filler.backoff.last_failure(name))
    )
    suspended = filler.backoff.suspended()
    # These have left the plan for now, and an operator must still see why.
    left = {name: why["reason"] for name, why in suspended.items() if name not in target.objects}
    failed = islice(chain(target.refused.items(), failures, left.items()), limits.EDGE_FAILURES)
    return ({"version": target.plan.version} if target.plan else {}) | {
        "objects": max(0, len(evictor.held) - extra),
        "bytes": evictor.held.bytes,
        "missing": missing_count + len(target.refused) + len(left),
        "extra": extra,
        "failed": {name: reason[:LONGEST_REASON] for name, reason in failed},
        "suspended": suspended,
    }
