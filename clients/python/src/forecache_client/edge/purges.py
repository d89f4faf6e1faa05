"""Carries out the deployment's purges in order, and remembers how far it got, so that none is lost to a restart."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from forecache_client import Client
from forecache_client.edge.errors import PurgeError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# How far this machine's clock may be ahead of the service's.
CLOCK_SKEW_SECONDS = 300.0


class Purge:
    """Ids and prefixes of ids, each with the Unix time up to which its copies must go."""

    def __init__(self, objects: Mapping[str, float], prefixes: Mapping[str, float]):
        self.objects, self.prefixes = objects, prefixes
        self._lengths = sorted(set(map(len, prefixes)))

    @classmethod
    def of(cls, listed: Iterable[Mapping[str, Any]]) -> "Purge":
        """From GET /purges, oldest first. Their times keep a new agent from emptying a cache for old purges."""
        found: dict[str, dict[str, float]] = {"object": {}, "prefix": {}}
        for purge in listed:
            kind = "object" if "object" in purge else "prefix"
            found[kind][purge[kind]] = purge["time"] + CLOCK_SKEW_SECONDS
        return cls(found["object"], found["prefix"])

    def covers(self, name: str, stored_at: float = 0.0) -> bool:
        return (until := self.until(name)) is not None and stored_at <= until

    def until(self, name: str) -> float | None:
        times = [self.objects.get(name), *(self.prefixes.get(name[:length]) for length in self._lengths)]
        return max((time for time in times if time is not None), default=None)


class Purges:
    def __init__(self, client: Client, cache: str, progress: Path, carry_out: Callable[[Purge], None]):
        self._client, self._cache, self._progress, self._carry_out = client, cache, progress, carry_out
        self.failure: str | None = None
        self.cursor: str | None = None
        try:
            self.cursor = json.loads(progress.read_bytes())["cursor"]
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, TypeError):
            log.warning("the saved place among the purges is unreadable", extra={"file": str(progress)})

    def catch_up(self, latest: str | None) -> bool:
        """Carries out one page, if the plan's `purged` shows that there is one. True if more is waiting."""
        if latest in (None, self.cursor):
            return False
        page = self._client.call("GET", "purges", query={"after": self.cursor, "cache": self._cache}, attempts=1)
        if page["cursor"] == self.cursor:
            return False
        try:
            if page["purges"]:
                self._carry_out(Purge.of(page["purges"]))
                log.info("purged", extra={"count": len(page["purges"])})
        except (PurgeError, OSError) as error:
            self.failure = str(error)
            raise
        self.cursor, self.failure = page["cursor"], None
        draft = self._progress.with_suffix(".new")
        draft.write_text(json.dumps({"format": FORMAT_VERSION, "cursor": self.cursor}))
        draft.replace(self._progress)
        return bool(page["more"])
