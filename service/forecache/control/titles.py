"""The catalogue from titles, which recommenders name, to files, which edges see."""

from collections import Counter
from collections.abc import Callable
from itertools import islice

import msgspec
import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.found_openings import FoundOpenings
from forecache.control.intake.columns import flush
from forecache.control.names import text_bytes
from forecache.control.slices import Slices
from forecache.errors import InputError
from forecache.traffic.ids import SLICE, file_of
from forecache.traffic.manifests.tracks import Rendition

OPENING_SLICES = 8
# The share of a rendition's viewers that is expected just after its opening, and at its end.
STAYING = 0.5, 0.25

# Predictions, and the row that each of their rows came from.
Spread = tuple[events.Predictions, np.ndarray]
# For a source that has a URL: the manifest of an item, if it can have one.
Locate = Callable[[str], str | None] | None


def declare(listed: dict[str, dict[str, float]], played: dict[str, list[Rendition]]) -> events.Titles:
    """`listed` titles share a start among their files, and `played` ones are read in order."""
    event = events.Titles(dict(listed), {})
    for title, renditions in played.items():
        # A player may begin with any rendition, so each opening counts in full, and outranks all that follows one.
        files = {name: 1.0 for one in renditions if one.share for name in one.files[: one.opening]}
        event.openings[title] = len(files)
        for one in renditions:
            for name, staying in zip(one.files, np.linspace(*STAYING, len(one.files)).tolist(), strict=True):
                files[name] = min(files.get(name, 0.0) + one.share * staying, 1.0)
        event.files[title] = files
    return event


class Titles:
    def __init__(
        self,
        files: dict[str, dict[str, float]] | None = None,
        openings: dict[str, int] | None = None,
        found: dict[str, list[str]] | None = None,
    ):
        self.files, self.openings, self.found = files or {}, openings or {}, FoundOpenings(found)
        self.file_count = sum(map(len, self.files.values()))
        self.text_bytes = sum(_text_bytes(title, listed) for title, listed in self.files.items())

    def admit(self, event: events.Titles) -> None:
        if self.file_count + self.growth(event)[0] > limits.TITLE_FILES:
            raise InputError(f"titles: more than the limit of {limits.TITLE_FILES} files in all")

    def update(self, event: events.Titles) -> None:
        count, text = self.growth(event)
        self.file_count, self.text_bytes = self.file_count + count, self.text_bytes + text
        for title, files in event.files.items():
            self.files.pop(title, None)
            self.openings.pop(title, None)
            if files and title in event.openings:
                self.files[title], self.openings[title] = files, event.openings[title]
            elif files:
                total = sum(files.values())
                self.files[title] = {name: share / total if total else 0.0 for name, share in files.items()}

    def rows_of(
        self,
        event: events.Predictions,
        reads_ahead: bool,
        rows_of_file: Callable[[str], int] | None,
        locate: Locate = None,
    ) -> int:
        """At most how many rows `spread` would make, if each file then made that many, or else one."""
        if not (self.files or rows_of_file or locate):
            return len(event.objects)
        rows = 0
        for name, repeats in Counter(event.objects).items():
            files = self._predicted(name, _only_openings(event, reads_ahead), locate)
            rows += repeats * (sum(map(rows_of_file, files)) if rows_of_file else len(files))
        return rows

    def spread(self, event: events.Predictions, reads_ahead: bool, slices: Slices, locate: Locate = None) -> Spread:
        """From titles to files, and from files to slices."""
        if not locate and (not self.files or self.files.keys().isdisjoint(event.objects)):
            return slices.spread(event)
        only_openings = _only_openings(event, reads_ahead)
        predicted = {name: self._predicted(name, only_openings, locate) for name in set(event.objects)}
        parts = [predicted[name] for name in event.objects]
        title_row = np.repeat(np.arange(len(parts)), np.array(list(map(len, parts)), int))
        shares = np.array([share for part in parts for share in part.values()])
        files = [name for part in parts for name in part]
        location = None if event.location is None else event.location[title_row]
        by_file = msgspec.structs.replace(event, objects=files, location=location, weight=None, size=None)
        spread, file_row = slices.spread(by_file)
        origin, shares = title_row[file_row], shares[file_row]
        weight = np.ones(len(parts)) if event.weight is None else event.weight
        in_order = np.array([self.is_in_order(name, locate) for name in event.objects], bool)[origin]
        if in_order.any():
            shares = shares * np.where(in_order, _slice_shares(spread.objects, file_row, only_openings), 1.0)
            # No more than the starts, so that one viewer's recommendation cannot fill a cache with a whole film.
            starts = weight * (1 if event.window else event.ttl_slots)
            spread.per_start = np.minimum(np.bincount(origin, shares, len(parts)), starts)[origin] * in_order
        spread.weight = flush(shares * weight[origin])
        kept = np.flatnonzero(~in_order | (shares > 0))
        return _take(spread, kept), origin[kept]

    def opening(self, name: str, locate: Locate = None) -> dict[str, float]:
        """The files that a start asks for, with their weights. What is no title and no item stands for itself."""
        return self._predicted(name, True, locate) or {name: 1.0}

    def is_in_order(self, name: str, locate: Locate) -> bool:
        return name in self.openings or bool(locate and name not in self.files)

    def _predicted(self, name: str, only_openings: bool, locate: Locate) -> dict[str, float]:
        if locate and name not in self.files:
            manifest = locate(name)
            return dict.fromkeys((manifest, *self.found.files.get(manifest, ())), 1.0) if manifest else {}
        files = self.files.get(name) or {name: 1.0}
        return dict(islice(files.items(), self.openings[name])) if only_openings and name in self.openings else files

    def growth(self, event: events.Titles) -> tuple[int, int]:
        """In files, and in bytes of text."""
        count = text = 0
        for title, files in event.files.items():
            before = self.files.get(title, {})
            count += len(files) - len(before)
            text += _text_bytes(title, files) - _text_bytes(title, before)
        return count, text


def ranked(spread: events.Predictions, event: events.Predictions, origin: np.ndarray) -> events.Predictions:
    """Gives each row of `spread` the rank of the row that it came from, and its place among that one's rows."""
    rank = event.rank
    if rank is None:
        weight = np.ones(len(event.objects)) if event.weight is None else event.weight
        rank = np.unique(-weight, return_inverse=True)[1]
    part = np.arange(len(origin)) - np.searchsorted(origin, origin)
    return msgspec.structs.replace(spread, rank=rank[origin], part=part)


def _only_openings(event: events.Predictions, reads_ahead: bool) -> bool:
    """Read-ahead fetches the rest as viewers come to it. A window gives the time to fill it all before they do."""
    return reads_ahead and event.window is None


def _slice_shares(objects: list[str], file_row: np.ndarray, only_openings: bool) -> np.ndarray:
    """A sliced file is played in order too, and has an opening of its own."""
    number = np.array(
        [0.0 if file_of(name) == name or SLICE not in name else float(name.rpartition(SLICE)[2]) for name in objects]
    )
    staying = np.interp(number / np.bincount(file_row)[file_row], (0, 1), STAYING)
    return np.where(number < OPENING_SLICES, 1.0, 0.0 if only_openings else staying)


def _take(event: events.Predictions, rows: np.ndarray) -> events.Predictions:
    columns = {name: getattr(event, name) for name in ("location", "weight", "size", "per_start")}
    taken = {name: column[rows] for name, column in columns.items() if column is not None}
    return msgspec.structs.replace(event, objects=[event.objects[row] for row in rows.tolist()], **taken)


def _text_bytes(title: str, files: dict[str, float]) -> int:
    return text_bytes(title) + sum(map(text_bytes, files)) if files else 0
