"""Reports the access log's requests, each once. While the service is away, the log itself is the buffer."""

import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from forecache_client import Client, RefusedError
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.entries import Parsed
from forecache_client.edge.reading.follower import Follower, Position
from forecache_client.edge.reading.rows import Row, Rows, most_rows

log = logging.getLogger(__name__)

# With these the fault is the batch's own. Any other may pass: a token is replaced, a deployment is put back.
HOPELESS = (400, 409, 413, 422)
# `seen` and `lines` may be absent.
FORMAT_VERSION = 1
# A line makes a row for each slice that it read, so a batch ends after the line that passes this many.
BATCH_ROWS = 20_000
# This share of that is sent at once, which leaves room for the lines that are read meanwhile.
EARLY_SHARE = 0.25
# Lines wait in memory, so a long one counts as a row more for each so many bytes.
LINE_BYTES = 1024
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
        # Asks for a call of `report`.
        self.on_batch: Callable[[], None] = lambda: None
        if not (is_loaded := self._load()):
            if from_start:
                self.follower.watch()
            else:
                self.follower.start_near_end()
        # The lines that `take` has had, or None; those of the next batch; and how many rows both will make at most.
        self._taken: list[Parsed] | None = None
        self._waiting: list[Parsed] = []
        self._taken_rows = self._waiting_rows = 0
        # Where each batch ends.
        self._place = self._batch_place = self._follower_place()
        self._gaps = self.follower.gaps
        if not is_loaded:
            self._save()

    @property
    def dropped(self) -> int:
        """A part of the log that is gone counts as one, since nobody can tell how many it held."""
        return self._dropped + self.follower.gaps

    def has_room(self) -> bool:
        return self._waiting_rows + self._taken_rows < BATCH_ROWS

    def take(self, lines: list[bytes], parsed: list[Parsed], config: CacheConfig) -> int:
        """Returns how many of the lines it had room for."""
        room, rows, count = BATCH_ROWS - self._waiting_rows - self._taken_rows, 0, 0
        for line, entries in zip(lines, parsed, strict=True):
            if rows >= room:
                break
            rows, count = rows + most_rows(entries, config.ids) + len(line) // LINE_BYTES, count + 1
        if count:
            self._taken, self._taken_rows = (self._taken or []) + parsed[:count], self._taken_rows + rows
        return count

    def commit(self) -> None:
        """The follower stands just behind the last line that was taken."""
        if self._taken is not None or self._gaps != self.follower.gaps:
            with self._lock:
                self._waiting += self._taken or []
                self._waiting_rows, self._taken_rows = self._waiting_rows + self._taken_rows, 0
                self._taken, self._place, self._gaps = None, self._follower_place(), self.follower.gaps
            self._ask_if_due()

    def report(self, config: CacheConfig) -> None:
        """Sends one batch, if any line waits."""
        if self._batch is None:
            self._make_batch(config)
        if not self._is_saved:
            self._save()
        if self._batch:
            for key, rows in _parts(self._batch["key"], self._batch["rows"]):
                self._send(key, rows)
            self._batch, self._is_saved = None, False
            self._save()
        self._ask_if_due()

    def _ask_if_due(self) -> None:
        if self._waiting_rows >= EARLY_SHARE * BATCH_ROWS:
            self.on_batch()

    def _make_batch(self, config: CacheConfig) -> None:
        with self._lock:
            lines, place, self._waiting, self._waiting_rows = self._waiting, self._place, [], 0
        rows, faults = self.rows.of(lines, config)
        if faults:
            self._drop(len(faults), faults[0])
        if saved := config.log_format.parse(line.encode("latin-1") for line in self._lines):
            rows += Rows(self.rows.cache).of(saved, config)[0]
        self._is_saved &= not saved and place is self._batch_place
        self._batch = {"key": uuid.uuid4().hex, "rows": rows} if rows else None
        self._batch_place, self._lines = place, []

    def _follower_place(self) -> dict[str, Any]:
        return {"positions": self.follower.positions, "seen": self.follower.seen}

    def _send(self, key: str, rows: list[Row]) -> None:
        try:
            headers = {"Idempotency-Key": key, "Content-Type": "application/json"}
            body = msgspec.json.encode({"requests": rows})
            receipt = self._client.call("POST", "requests", body, headers=headers, attempts=1)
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
            saved = msgspec.json.decode(self._progress.read_bytes())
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
        with draft.open("wb") as file:
            file.write(msgspec.json.encode({"format": FORMAT_VERSION, **saved}))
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
