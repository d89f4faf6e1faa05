"""Finds the deployment that a token belongs to, for a call whose path names none."""

import asyncio
import time

from forecache.runtime.ownership.fleet import Fleet

# Reading every deployment's tokens is costly, and anyone can ask for it. So the calls of this long share one reading.
REST_SECONDS = 1.0


class TokenIndex:
    """It only says where to look. The deployment's own grants decide, so a revoked token stops at once."""

    def __init__(self, fleet: Fleet):
        self._fleet, self._turn = fleet, asyncio.Lock()
        self._deployments: dict[str, str] = {}
        self._read_at = -REST_SECONDS

    async def deployment_of(self, digest: str) -> str | None:
        if digest not in self._deployments:
            asked = time.monotonic()
            async with self._turn:
                if self._read_at < asked:
                    await asyncio.sleep(self._read_at + REST_SECONDS - time.monotonic())
                    await self._read()
        return self._deployments.get(digest)

    async def _read(self) -> None:
        started = time.monotonic()
        found: dict[str, str] = {}
        for name in await asyncio.to_thread(self._fleet.store.names):
            found |= dict.fromkeys(await self._fleet.grants(name), name)
        self._deployments, self._read_at = found, started
