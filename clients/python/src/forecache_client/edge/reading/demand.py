"""Reports the access log's requests, each once. While the service is away, the log itself is the buffer."""

import json
import logging
import uuid
from pathlib import Path
from typing import Any

from forecache_client import Client, RefusedError
from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.follower import Follower, Position
from forecache_client.edge.reading.rows import rows_of
from forecache_client.edge.terms import Terms

log = logging.getLogger(__name__)

# With these the fault is the batch's own. Any other may pass: a token is replaced, a deployment is put back.
HOPELESS = (400, 409, 413, 422)
FORMAT_VERSION = 1


class Demand:
    """A batch is saved with its idempotency key before it is sent, so a restart sends the same one again."""

    def __init__(self, client: Client, cache: str, access_log: Path, progress: Path, from_start: bool):
        self._client, self._cache, self._progress = client, cache, progress
        self._follower = Follower(access_log)
        self._batch: dict[str, Any] | None = None
        self.dropped = 0
        if not self._load():
            if from_start:
                self._follower.watch()
            else:
                self._follower.start_near_end()
        self._save()

    def report(self, terms: Terms | None) -> bool:
        """Sends one batch, unless the terms are still unknown. True if more is waiting."""
        self._follower.watch()
        if terms is None:
            return False
        if self._batch is None:
            if not (lines := self._follower.read()):
                return False
            rows, faults = rows_of(lines, terms, self._cache)
            if faults:
                self._drop(len(faults), faults[0])
            self._batch = {"key": uuid.uuid4().hex, "rows": rows} if rows else None
            self._save()
        if self._batch:
            self._send(self._batch["key"], self._batch["rows"])
            self._batch = None
            self._save()
        return self._follower.is_behind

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
        self.dropped += count
        log.warning("requests were dropped", extra={"count": count, "reason": reason})

    def _load(self) -> bool:
        try:
            saved = json.loads(self._progress.read_bytes())
            if saved["format"] > FORMAT_VERSION:
                raise SetupError(f"{self._progress} is from a later release, and was left untouched: upgrade")
            positions, self._batch = [Position(*position) for position in saved["positions"]], saved["batch"]
        except FileNotFoundError:
            return False
        except (ValueError, KeyError, TypeError):
            log.warning("the saved place in the log is unreadable", extra={"file": str(self._progress)})
            return False
        self._follower.resume(positions)
        return True

    def _save(self) -> None:
        draft = self._progress.with_suffix(".new")
        draft.write_text(
            json.dumps({"format": FORMAT_VERSION, "positions": self._follower.positions, "batch": self._batch})
        )
        draft.replace(self._progress)
