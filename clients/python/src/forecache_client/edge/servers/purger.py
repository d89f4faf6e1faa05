"""What the agent needs to remove copies from an attached server."""

from collections.abc import Sequence
from typing import Protocol

from forecache_client.edge.attached.patterns import Selector


class Purger(Protocol):
    """Of an attached server. Both methods raise `PurgeError`."""

    def __call__(self, selectors: Sequence[tuple[Selector, float]]) -> None:
        """Removes each selector's copies that were stored up to its Unix time."""

    def remove_errors(self, selectors: Sequence[Selector], since: float) -> None:
        """Removes the errors that were stored for them since a Unix time, and perhaps other errors, but no object."""
