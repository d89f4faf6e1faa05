"""Reports the access log's requests, each once. While the service is away, the log itself is the buffer."""

import json
import logging
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from forecache_client import Client, RefusedError
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.follower import Follower, Position
from forecache_client.edge.reading.rows import rows_of

log = logging.getLogger(__name__)

# With these the fault is the batch's own. Any other may pass: a token is replaced, a deployment is put back.
HOPELESS = (400, 409, 413, 422)
# `seen` and `lines` may be absent. An agent that does not know them can still read the rest.
FORMAT_VERSION = 1
# A line makes a row for each slice that it read, so a batch ends after the group of lines that passes this many.
BATCH_ROWS = 20_000
LINES_AT_ONCE = 50
# Well within the service's limits; and the most that a row takes besides its ids.
BODY_BYTES = 24 << 20
ROW_BYTES = 500


class Demand:
    """A batch is saved with its idempotency key before it is sent, so a restart sends the same one again.

    While nothing can be saved, nothing is sent: a restart could not tell what had been.
    """

    def __init__(self, client: Client, cache: str, access_log: Path, progress: Path, from_start: bool):
        self._client, self._cache, self._progress = client, cache, progress
        self._follower = Follower(access_log)
        self._batch: dict[str, Any] | None = None
        # What an earlier release had read and saved for its next batch. A line may hold a token, so none is added.
        self._lines: list[bytes] = []
        self._dropped = self._saved_gaps = 0
        self._is_saved = True
        if not self._load():
            if from_start:
                self._follower.watch()
            else:
                self._follower.start_near_end()
            self._save()

    @property
    def dropped(self) -> int:
        """A part of the log that is gone counts as one, since nobody can tell how many it held."""
        return self._dropped + self._follower.gaps

    def report(self, config: CacheConfig | None) -> bool:
        """Sends one batch, unless the configuration is still unknown. True if more is waiting."""
        self._follower.watch()
        if config is None:
            return False
        if not self._is_saved:
            self._save()
        if self._batch is None:
            self._make_batch(config)
        if not self._is_saved or self._saved_gaps != self._follower.gaps:
            self._save()
        if self._batch:
            for key, rows in _parts(self._batch["key"], self._batch["rows"]):
                self._send(key, rows)
            self._batch, self._is_saved = None, False
            self._save()
        return bool(self._lines) or self._follower.is_behind

    def _make_batch(self, config: CacheConfig) -> None:
        lines = self._lines or self._follower.read()
        rows: list[dict[str, Any]] = []
        faults: list[str] = []
        taken = 0
        while taken < len(lines) and len(rows) < BATCH_ROWS:
            more_rows, more_faults = rows_of(lines[taken : taken + LINES_AT_ONCE], config, self._cache)
            rows += more_rows
            faults += more_faults
            taken += LINES_AT_ONCE
        if faults:
            self._drop(len(faults), faults[0])
        self._batch = {"key": uuid.uuid4().hex, "rows": rows} if rows else None
        if self._lines:
            self._lines = lines[taken:]
        elif lines[taken:]:
            self._follower.unread(lines[taken:])
        self._is_saved = not lines

    def _send(self, key: str, rows: list[dict[str, Any]]) -> None:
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
            self._lines = [line.encode("latin-1") for line in saved.get("lines", ())]
        except FileNotFoundError:
            return False
        except (ValueError, KeyError, TypeError, AttributeError):
            self._drop(1, f"{self._progress} is unreadable, so what the log held before this start is not reported")
            return False
        self._follower.resume(positions, saved.get("seen"), self._progress.stat().st_mtime)
        self._is_saved = "seen" in saved
        return True

    def _save(self) -> None:
        follower, lines = self._follower, [line.decode("latin-1") for line in self._lines]
        saved = {"positions": follower.positions, "seen": follower.seen, "batch": self._batch, "lines": lines}
        draft = self._progress.with_suffix(".new")
        with draft.open("w") as file:
            file.write(json.dumps({"format": FORMAT_VERSION, **saved}))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._progress)
        self._is_saved, self._saved_gaps = True, follower.gaps


def _parts(key: str, rows: list[dict[str, Any]]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """The same rows always give the same parts and keys."""
    # In JSON a character takes 12 bytes at the most.
    if len(rows) == 1 or sum(12 * len(row["object"] + row.get("next", "")) + ROW_BYTES for row in rows) <= BODY_BYTES:
        yield key, rows
    else:
        yield from _parts(key + "a", rows[: len(rows) // 2])
        yield from _parts(key + "b", rows[len(rows) // 2 :])
