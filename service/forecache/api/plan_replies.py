"""A plan as a reply has it: whole, or as the change since a version that the caller holds."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

import msgspec

from forecache.control.validation import check_known
from forecache.control.views.plans import Holdings, Plan
from forecache.errors import NotFoundError
from forecache.runtime.ownership.owner import Owner

# A plan with more shares than this is written out in a thread, to keep the event loop free.
SMALL_PLAN = 1000
# The latest deltas of all deployments are kept, up to this size and number, for the other edges that will ask.
KEPT_DELTA_BYTES = 32 << 20
KEPT_DELTAS = 4096


class _Deltas:
    def __init__(self) -> None:
        self.replies: OrderedDict[Hashable, msgspec.Raw] = OrderedDict()
        self._size = 0

    def keep(self, key: Hashable, reply: msgspec.Raw) -> None:
        if key not in self.replies:
            self.replies[key] = reply
            self._size += len(reply)
        while self._size > KEPT_DELTA_BYTES or len(self.replies) > KEPT_DELTAS:
            self._size -= len(self.replies.popitem(last=False)[1])


_deltas = _Deltas()


def with_base(owner: Owner, plan: Plan | None, cache: str | None, since: str | None) -> tuple[Plan, Holdings | None]:
    """The plan, and what the caller holds if that is still known."""
    history = owner.journal.history
    if plan is None:
        raise NotFoundError(f"there is no deployment {owner.journal.name}")
    check_known("cache", cache, plan.holdings.caches)
    history.note_fetch(plan.version)
    return plan, history.get(since)


def _encoded(document: Any) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(document))


async def render_plan(
    owner: Owner, plan: Plan, cache: str | None, base: Holdings | None, *, insist: bool = False
) -> msgspec.Raw:
    """The reply to a write insists: that write is stored, so it must not end in a refusal."""

    def render() -> msgspec.Raw:
        return _encoded(plan.document(cache, base, _encoded))

    if len(plan.holdings.share) + (len(base.share) if base else 0) <= SMALL_PLAN:
        return render()
    # A version does not cover the leases.
    leases = hash(tuple(plan.holdings.lease.items()))
    key = owner.journal.name, plan.slot, plan.version, leases, cache, base.version if base else None
    if (reply := _deltas.replies.get(key)) is None:
        reply = await owner.plan_readers.run(key, render, immutable=True, insist=insist)
        if base:
            _deltas.keep(key, reply)
    return reply
