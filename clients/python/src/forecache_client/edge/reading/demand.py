"""Reports the access log's requests, each once. While the service is away, the log itself is the buffer."""

import json
import logging
import os
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from forecache_client import Client, RefusedError
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import Parsed
from forecache_client.edge.reading.follower import Follower, Position
from forecache_client.edge.reading.rows import Row, Rows

log = logging.getLogger(__name__)

# With these the fault is the batch's own. Any other may pass: a token is replaced, a deployment is put back.
HOPELESS = (400, 409, 413, 422)
# `seen` and `lines` may be absent.
FORMAT_VERSION = 1
# A line makes a row for each slice that it read, so a batch ends after the group of lines that passes this many.
BATCH_ROWS = 20_000
LINES_AT_ONCE = 50
# Well within the service's limits; and the most that a row takes besides its ids.
BODY_BYTES = 24 << 20
ROW_BYTES = 500


class Demand:
    """A batch is saved with its idempotency key before it is sent, so a restart sends the same one again.

    While nothing can be saved, nothing is sent: a restart could not tell what had been. The log's thread calls `take`
    and `commit`, and the service's calls `report`.
    """

    def __init__(self, client: Client, cache: str, access_log: Path, progress: Path, from_start: bool):
        self._client, self.rows, self._progress = client, Rows(cache), progress
        self.follower, self._lock = Follower(access_log), threading.Lock()
        self._batch: dict[str, Any] | None = None
        # Lines that a saved file of format 1 may hold. A line may have a token, so none is added.
        self._lines: list[str] = []
        self._dropped, self._is_saved = 0, False
        if not (is_loaded := self._load()):
            if from_start:
                self.follower.watch()
            else:
                self.follower.start_near_end()
        # The rows of the lines that `take` has had, or None; those of the next batch; and where each batch ends.
        self._taken: list[Row] | None = None
        self._rows: list[Row] = []
        self._place = self._batch_place = self._follower_place()
        self._gaps, self._faults = self.follower.gaps, Counter[str]()
        if not is_loaded:
            self._save()

    @property
    def dropped(self) -> int:
        """A part of the log that is gone counts as one, since nobody can tell how many it held."""
        return self._dropped + self.follower.gaps

    def has_room(self) -> bool:
        return len(self._rows) + len(self._taken or ()) < BATCH_ROWS

    def take(self, parsed: list[Parsed], config: CacheConfig) -> int:
        """Returns how many of the lines it had room for."""
        taken = 0
        while taken < len(parsed) and self.has_room():
            rows, faults = self.rows.of(parsed[taken : taken + LINES_AT_ONCE], config)
            self._taken, taken = self._taken or [], taken + LINES_AT_ONCE
            self._taken += rows
            if faults:
                with self._lock:
                    self._faults[next(iter(self._faults), faults[0])] += len(faults)
        return taken

    def commit(self) -> None:
        """The follower stands just behind the last line that was taken."""
        if self._taken is not None or self._gaps != self.follower.gaps:
            with self._lock:
                self._rows += self._taken or []
                self._taken, self._place, self._gaps = None, self._follower_place(), self.follower.gaps

    def report(self, config: CacheConfig) -> bool:
        """Sends one batch. True if more is waiting."""
        if self._batch is None:
            self._make_batch(config)
        if not self._is_saved:
            self._save()
        if self._batch:
            for key, rows in _parts(self._batch["key"], self._batch["rows"]):
                self._send(key, rows)
            self._batch, self._is_saved = None, False
            self._save()
        return not self.has_room() or self.follower.is_behind

    def _make_batch(self, config: CacheConfig) -> None:
        with self._lock:
            rows, place, faults, self._rows, self._faults = self._rows, self._place, self._faults, [], Counter()
        for reason, count in faults.items():
            self._drop(count, reason)
        if saved := config.log_format.parse(line.encode("latin-1") for line in self._lines):
            rows += Rows(self.rows.cache).of(saved, config)[0]
        self._is_saved &= not saved and place is self._batch_place
        self._batch = {"key": uuid.uuid4().hex, "rows": rows} if rows else None
        self._batch_place, self._lines = place, []

    def _follower_place(self) -> dict[str, Any]:
        return {"positions": self.follower.positions, "seen": self.follower.seen}

    def _send(self, key: str, rows: list[Row]) -> None:
        try:
            receipt = self._client.call(
                "POST", "requests", {"requests": rows}, headers={"Idempotency-Key": key}, attempts=1
            )
        except RefusedError as error:
            if error.status not in HOPELESS:
                raise
            self._drop(len(rows), str(error))
        else:
            if receipt["rejected"]:
                self._drop(receipt["rejected"], receipt["errors"][0]["message"])

    def _drop(self, count: int, reason: str) -> None:
        self._dropped += count
        log.warning("requests were dropped", extra={"count": count, "reason": reason})

    def _load(self) -> bool:
        try:
            saved = json.loads(self._progress.read_bytes())
            if saved["format"] > FORMAT_VERSION:
                raise SetupError(f"{self._progress} is from a later release, and was left untouched: upgrade")
            positions, self._batch = [Position(*position) for position in saved["positions"]], saved["batch"]
            self._lines = list(map(str, saved.get("lines", ())))
        except FileNotFoundError:
            return False
        except (ValueError, KeyError, TypeError, AttributeError):
            self._drop(1, f"{self._progress} is unreadable, so what the log held before this start is not reported")
            return False
        self.follower.resume(positions, saved.get("seen"), self._progress.stat().st_mtime)
        self._is_saved = "seen" in saved and not self.follower.gaps
        return True

    def _save(self) -> None:
        saved = self._batch_place | {"batch": self._batch, "lines": self._lines}
        draft = self._progress.with_suffix(".new")
        with draft.open("w") as file:
            file.write(json.dumps({"format": FORMAT_VERSION, **saved}))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._progress)
        self._is_saved = True


def _parts(key: str, rows: list[Row]) -> Iterator[tuple[str, list[Row]]]:
    """The same rows always give the same parts and keys."""
    # In JSON a character takes 12 bytes at the most.
    if len(rows) == 1 or sum(12 * len(row["object"] + row.get("next", "")) + ROW_BYTES for row in rows) <= BODY_BYTES:
        yield key, rows
    else:
        yield from _parts(key + "a", rows[: len(rows) // 2])
        yield from _parts(key + "b", rows[len(rows) // 2 :])
