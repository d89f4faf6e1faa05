"""What the agent needs to remove copies from an attached server."""

from collections.abc import Collection, Mapping
from typing import Protocol

from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.reading.entries import Entry


class Purger(Protocol):
    """Every method raises `PurgeError`. A `line` is that of one of the agent's own requests, and times are Unix's."""

    # What the operator should look at if a purged copy is still served.
    advice: str
    # Whether `remove` can tell what it has removed.
    finds_copies: bool

    def check(self, has_copies: bool) -> None:
        """Raises if it is plain that nothing can be removed. The log may have shown that the server has copies."""

    def remove(self, selectors: Mapping[Selector, float]) -> set[Selector]:
        """Removes each one's copies that were stored up to its time. Returns those that are known to have had any."""

    def remove_arrivals(self, selectors: Mapping[Selector, float], since: float) -> None:
        """Removes the copies that were on their way at the selector's time, and have been stored `since`."""

    def remove_reply(self, selector: Selector, line: Entry, errors_only: bool) -> None:
        """Removes what that request stored."""

    def locate(self, selector: Selector, line: Entry, reply: Reply) -> set[Selector]:
        """Under which paths the server seems to keep the copy that the request hit or stored."""

    def is_newer(self, selectors: Collection[Selector], line: Entry, reply: Reply, moment: float) -> bool:
        """Whether the copy that the request hit is known to have been fetched after that moment."""
