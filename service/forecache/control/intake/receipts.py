"""A receipt's account of a call: how many of its rows were kept, and what was wrong with the others."""

import heapq
from dataclasses import dataclass, field
from typing import Any

from forecache import limits
from forecache.control import events
from forecache.control.intake.columns import Columns
from forecache.errors import BadRowsError


@dataclass
class Checked:
    """An event, and the account of its rows that goes into the receipt."""

    event: events.Event
    accepted: int = 0
    rejected: int = 0
    errors: list[dict[str, Any]] = field(default_factory=list)
    # Rows, or lines of a log, that are sound, but are no requests.
    skipped: int | None = None

    def account(self) -> dict[str, Any]:
        rows = {"accepted": self.accepted, "rejected": self.rejected, "errors": self.errors}
        return rows if self.skipped is None else rows | {"skipped": self.skipped}


def account(event: events.Event, batch: Columns) -> Checked:
    """Refuses a batch in which every row is bad."""
    shown = heapq.nsmallest(limits.ERRORS_SHOWN, batch.faults)
    errors: list[dict[str, Any]] = [{"row": index + 1, "message": batch.faults[index]} for index in shown]
    if batch.faults and len(batch.faults) == batch.length:
        raise BadRowsError(f"no row could be used; row 1: {batch.faults[0]}", batch.length, errors)
    accepted = batch.length - len(batch.faults) - batch.skipped
    return Checked(event, accepted, len(batch.faults), errors, batch.skipped or None)
