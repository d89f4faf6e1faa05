"""The router's copy of the plan: for each other cache, marks for the objects that should be asked of it."""

import time

from forecache_client import Plan
from forecache_client.edge.folder import Folder
from forecache_client.edge.zones.audit import CORE_SHARE
from forecache_client.edge.zones.keys import usable_key
from forecache_client.edge.zones.marks.tree import Marks

# In a cache's tree, `OTHERS` says that it gets whatever no plan holds. `LOCAL` has the exceptions: this edge's own.
OTHERS = "/?others"
LOCAL = "?local"


class Routes:
    def __init__(self, folder: Folder, cache: str, audit_seconds: float):
        self._folder, self._cache, self._audit_seconds = folder, cache, audit_seconds
        self._audit_at = 0.0
        # By id, for the last plan.
        self._keys: dict[str, str | None] = {}
        # None when only the files can tell.
        self._written: dict[str, set[str]] | None = None
        self._followed: tuple[Plan | None, str] | None = None

    def follow(self, plan: Plan | None, location: str) -> None:
        """With no plan, nothing is routed."""
        if time.monotonic() > self._audit_at or self._written is None:
            started = time.thread_time()
            self._written, self._followed = self._read(), None
            self._audit_at = time.monotonic() + max(self._audit_seconds, (time.thread_time() - started) / CORE_SHARE)
        if self._followed and self._followed[0] is plan and self._followed[1] == location:
            return
        before, after = self._written, self._trees(plan, location) if plan else {}
        self._written = None
        for tree in {*before, *after}:
            Marks(self._folder, "routes", tree).change(before.get(tree, ()), after.get(tree, ()))
        self._written, self._followed = after, (plan, location)

    def _trees(self, plan: Plan, location: str) -> dict[str, set[str]]:
        """A request goes to the best cache that holds its object, else to the best with a reactive share."""
        # A name that cannot be a folder's cannot be in the router's configuration either.
        reached = [cache for cache in plan.routes.get(location, ()) if cache == self._cache or _is_file_name(cache)]
        via = next((cache for cache in reached if plan.caches[cache].reactive > 0), self._cache)
        is_tied = any({via, self._cache} <= set(equals) for equals in plan.ties.get(location, ()))
        if is_tied and plan.caches[self._cache].reactive > 0:
            # nginx cannot compute the service's hash. One cache would get every edge's misses, so each keeps its own.
            via = self._cache
        trees: dict[str, set[str]] = {} if via == self._cache else {via: {OTHERS}}
        placed: set[str] = set()
        known, self._keys = self._keys, {}
        for cache in reached:
            objects = plan.caches[cache].objects
            self._keys |= {name: known.get(name) or usable_key(name) for name in objects}
            keys = set(filter(None, map(self._keys.get, objects))) - placed
            placed |= keys
            if cache != via:
                trees[LOCAL if cache == self._cache else cache] = keys
        return trees

    def _read(self) -> dict[str, set[str]]:
        trees = {parts[1] for parts in self._folder.walk(("routes",)) if len(parts) > 2}
        return {tree: set(Marks(self._folder, "routes", tree)) for tree in trees}


def _is_file_name(name: str) -> bool:
    return name not in (".", "..", LOCAL) and "/" not in name and "\0" not in name and len(name.encode()) < 256
