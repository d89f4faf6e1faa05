"""Gives each copy that `Vary` makes an id of its own, such as `/page#vary=gzip,br|`.

A file's first variant keeps the file's id, so that what names a file, such as a prediction, finds the usual copy.
"""

from ..ids import VARIANT
from .entry import Entry
from .remembered import Remembered

# A server is taken to ignore `Vary` once so many new variants, more than have missed, have hit at their first request.
LEAST_EVIDENCE = 5


class Variants:
    def __init__(self) -> None:
        # By file: its first variant, and whether that missed; and each variant that has been seen.
        self._first: Remembered[tuple[str, bool]] = Remembered()
        self._seen: Remembered[bool] = Remembered()
        self._new_hits = 0

    def name(self, entry: Entry) -> None:
        """Turns its `varies_by` into its `variant`."""
        asked, entry.varies_by = entry.varies_by, ""
        file = hash((entry.host, entry.target.partition("?")[0]))
        first, was_cold = self._first.get(file) or self._first.note(file, (asked, entry.cache_status == "MISS"))
        if asked == first:
            return
        if not self._seen.get(key := hash((file, asked))):
            self._seen.note(key, True)
            self._new_hits = min(max(self._new_hits + was_cold * entry.hit, -50), 50)
        if self._new_hits < LEAST_EVIDENCE:
            entry.variant = VARIANT + asked


def asked_with(name: str) -> tuple[str, str] | None:
    """The Accept-Encoding and the Origin that a variant's id stands for."""
    encoding, mark, origin = name.rpartition(VARIANT)[2].partition("|") if VARIANT in name else ("", "", "")
    return (encoding.replace(",", ", "), origin) if mark else None
