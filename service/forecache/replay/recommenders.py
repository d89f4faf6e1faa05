"""Where a replay's predictions come from: a file, or the paper's simulated recommender."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from forecache import limits
from forecache.control.events import Predictions
from forecache.control.intake.columns import Columns
from forecache.control.intake.encoding import hash_key
from forecache.control.intake.rows import read_predictions
from forecache.control.validation import check_name
from forecache.errors import InputError
from forecache.ingest.faults import Faults
from forecache.ingest.tables import read_file
from forecache.replay.lists import Lists, group, ranks
from forecache.replay.player import Timed
from forecache.replay.reading.batches import take
from forecache.replay.trace import Stretch, Trace


class FromFile:
    """The file may be in any order, so it is read whole."""

    def __init__(self, path: Path, trace: Trace, faults: Faults):
        self._sources: dict[str, int] = {}
        objects: list[str] = []
        columns: list[tuple[np.ndarray, ...]] = [(*(np.zeros(0, int),) * 5, np.zeros(0, np.uint64))]
        optional = ["weight", "source", "key", "ttl_slots", *(["location"] if trace.located else [])]
        for batch in read_file(path, ["row", "object"], optional, faults):
            row, source = batch.required_numbers("row", least=1, whole=True), self._number_sources(batch)
            ttl_slots, keys = _read_lives(batch), _hash_keys(batch)
            event, kept = read_predictions(batch, trace.network, "")
            assert event.location is not None
            objects += event.objects
            weight = np.ones(len(kept)) if event.weight is None else event.weight
            columns.append((row[kept], source[kept], event.location, weight, ttl_slots[kept], keys[kept]))
        if len(self._sources) > limits.SOURCES:
            raise InputError(f"{path} names more than the limit of {limits.SOURCES} sources")
        rows, sources, location, weight, ttl_slots, keys = map(np.concatenate, zip(*columns, strict=True))
        order, begins = group(rows, sources, keys)
        self._all = take(
            Lists("", objects, location, weight, ttl_slots=ttl_slots, keys=keys, begins_list=begins), order
        )
        self._all.begins_list, self._all.rank = begins, ranks(begins, weight[order])
        self._row, self._source, self._given = rows[order], sources[order], 0

    @property
    def objects(self) -> list[str]:
        return self._all.objects

    def _number_sources(self, batch: Columns) -> np.ndarray:
        indices = np.zeros(batch.length, int)
        for index, name in enumerate(batch.columns.get("source", [None] * batch.length)):
            try:
                name = name or "default"
                if name not in self._sources:
                    self._sources[check_name(name)] = len(self._sources)
                indices[index] = self._sources[name]
            except ValueError as error:
                batch.reject(index, f"source: {error}")
        return indices

    def before(self, stretch: Stretch) -> Iterator[Timed]:
        start, self._given = self._given, int(np.searchsorted(self._row, stretch.row[-1], side="right"))
        for name in sorted(self._sources):
            rows = start + np.flatnonzero(self._source[start : self._given] == self._sources[name])
            if len(rows):
                event = take(self._all, rows)
                event.source = name
                yield event, stretch.slot[np.searchsorted(stretch.row, self._row[rows])]


def _read_lives(batch: Columns) -> np.ndarray:
    slots = batch.numbers("ttl_slots", 1, least=1, whole=True)
    if slots is None:
        return np.ones(batch.length, int)
    batch.reject_where(slots > limits.TTL_SLOTS, lambda _: f"ttl_slots: is more than the limit of {limits.TTL_SLOTS}")
    return slots.astype(int)


def _hash_keys(batch: Columns) -> np.ndarray:
    hashes = np.zeros(batch.length, np.uint64)
    for index, key in enumerate(batch.columns.get("key", ())):
        if key and len(key) > limits.KEY_LENGTH:
            batch.reject(index, f"key: is longer than the limit of {limits.KEY_LENGTH} characters")
        elif key:
            hashes[index] = hash_key(key)
    return hashes


class Simulated:
    """Names each row's true request with probability ρ, and otherwise one drawn evenly from the run's own."""

    def __init__(self, rho: float, seed: int, trace: Trace):
        self._rho, self._random = rho, np.random.default_rng(seed)
        sizes: dict[str, float] = {}
        locations: set[int] = set()
        for requests, _ in trace.requests(Faults(trace.name)):
            told = [0.0] * len(requests.objects) if requests.size is None else requests.size.tolist()
            for name, size in zip(requests.objects, told, strict=True):
                sizes.setdefault(name, size)
            assert requests.location is not None
            locations.update(np.unique(requests.location).tolist())
        self._objects, self._sizes = list(sizes), sizes
        self._locations = np.array(sorted(locations), np.int32)
        self._unsized = set(sizes)

    def before(self, stretch: Stretch) -> Iterator[Timed]:
        requests = stretch.requests
        follows, item, place = self._random.random((len(stretch.row), 3)).T
        follows, drawn = follows < self._rho, (item * len(self._objects)).astype(int)
        objects = [
            true if right else self._objects[other]
            for true, right, other in zip(requests.objects, follows.tolist(), drawn.tolist(), strict=True)
        ]
        assert requests.location is not None
        location = np.where(follows, requests.location, self._locations[(place * len(self._locations)).astype(int)])
        weight = np.ones(len(objects))
        for factor in (requests.count, requests.value):
            weight *= 1 if factor is None else factor
        size = None if requests.size is None else np.array([self._first_size(name) for name in objects])
        yield Predictions("simulated", objects, location, weight, size), stretch.slot

    def _first_size(self, name: str) -> float:
        """A recommender knows its catalogue, so an object is never planned at a guessed size."""
        if name not in self._unsized:
            return 0.0
        self._unsized.remove(name)
        return self._sizes[name]
