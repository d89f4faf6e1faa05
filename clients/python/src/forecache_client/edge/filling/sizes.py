"""The sizes that fills have found, by id, until the service has been told."""

from itertools import islice

from forecache_client.traffic import limits

MOST_KEPT = 100_000


class LearnedSizes(dict[str, int]):
    def note(self, name: str, size: int) -> None:
        if size and len(self) < MOST_KEPT:
            self[name] = size

    def oldest(self) -> dict[str, int]:
        """From a copy, since fills go on meanwhile."""
        return dict(islice(self.copy().items(), limits.EDGE_SIZES))
