"""Keeps the verdict's hour, and since when agents have been silent, in a blob beside a deployment's log.

The hour's rows are running sums, which the log restores. So a crash loses no traffic, only how its last minute divides.
"""

import time

import msgspec
import numpy as np

from forecache.control.views.trend import COLUMNS, Trend
from forecache.core.state import State
from forecache.errors import UnreadableStateError
from forecache.ingest.packing import zstd
from forecache.runtime.diagnostics import log_about
from forecache.runtime.storage import records
from forecache.store.interface import Lease, Store

BLOB = "last-hour"
SAVE_SECONDS = 60.0


class _Saved(msgspec.Struct):
    time: float
    columns: tuple[str, ...]
    rows: np.ndarray
    silent_since: dict[str, float]


class LastHour:
    def __init__(self, store: Store, lease: Lease, trend: Trend):
        self._store, self._lease, self._trend = store, lease, trend
        # By cache, the Unix time of the last report before its agent fell silent. It is replaced and never edited.
        self.silent_since: dict[str, float] = {}
        self._due = 0.0

    def load(self, state: State) -> None:
        """No plan depends on it, so one that is damaged, or has another release's columns, is left out."""
        try:
            if not (stored := self._store.get_blob(self._lease.name, BLOB)):
                return
            saved = records.unpack(records.decompress(stored), _Saved)
        except (UnreadableStateError, zstd.ZstdError) as error:
            log_about(self._lease.name).warning("the last hour's figures begin again: %s", error)
            return
        self.silent_since = saved.silent_since
        if saved.columns == COLUMNS:
            self._trend.resume(saved.rows, state, saved.time + SAVE_SECONDS, time.time())

    def note_silent(self, since: dict[str, float]) -> None:
        self.silent_since, self._due = since, 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._due and len(self._trend.rows) > 0

    def save_last_hour(self) -> None:
        self._due = time.monotonic() + SAVE_SECONDS
        if len(rows := self._trend.rows):
            saved = _Saved(time.time(), COLUMNS, rows, self.silent_since)
            self._store.put_blob(self._lease, BLOB, records.compress(records.pack(saved)))
