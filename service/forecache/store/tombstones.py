"""What was revoked or deleted. Every replica keeps a copy, and adds to Redis whatever that has lost."""

import threading
import time
from typing import Any

from forecache.store.redis_scripts import ADD_TOMBSTONES

KEY = "forecache:tombstones"
KEPT = 10_000


class Tombstones:
    def __init__(self) -> None:
        # Each with its time, which only decides which are the oldest. It is replaced and never edited.
        self.known: dict[str, float] = {}
        self._shared: object = None
        self._lock = threading.Lock()

    def add(self, tombstone: str) -> None:
        with self._lock:
            self.known, self._shared = self.known | {tombstone: time.time()}, None

    def share(self, client: Any) -> None:
        with self._lock:
            summary = client.pipeline(transaction=False).zcard(KEY).zrange(KEY, -1, -1).execute()
            if summary == self._shared:
                return
            stored = {member.decode(): at for member, at in client.zrange(KEY, 0, -1, withscores=True)}
            self.known = dict(sorted((self.known | stored).items(), key=lambda item: item[::-1])[-KEPT:])
            if lost := [part for name, at in self.known.items() if name not in stored for part in (at, name)]:
                client.eval(ADD_TOMBSTONES, 1, KEY, KEPT, *lost)
            self._shared = None if lost else summary
