"""Carries out purges, and keeps the indexes, the fills and viewers' fetches from undoing them."""

import math
import threading
import time
from collections import deque
from itertools import takewhile

from forecache_client.edge.purges import Purge
from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.keys import id_of_key
from forecache_client.edge.zones.traffic import Fetch

# A fetch that outlasts this many purges is taken to be one that they all covered.
MOST_REMEMBERED = 100


class Purging:
    """The evictor's lock guards this too."""

    def __init__(self, evictor: Evictor):
        self._evictor, self._turn = evictor, threading.Lock()
        # When each began, oldest first.
        self._latest: deque[tuple[float, Purge]] = deque(maxlen=MOST_REMEMBERED)
        # The ids that a viewer's fetch may have brought back.
        self.undone: set[str] = set()

    def carry_out(self, purge: Purge) -> None:
        with self._turn:
            with self._evictor.lock:
                self._latest.append((time.time(), purge))
                self._evictor.served.forget(purge.covers)
            self._remove(purge)

    def overtook(self, fetch: Fetch) -> bool:
        """Whether a purge of its object came after a fetch had begun. If it was under way then, its copy must go."""
        name = id_of_key(fetch.key)
        later = list(takewhile(lambda past: past[0] >= fetch.started, reversed(self._latest)))
        began = [at for at, purge in later if purge.covers(name) or len(later) == MOST_REMEMBERED]
        if began and fetch.may_be_stored and began[-1] <= fetch.ended:
            self.undone.add(name)
        return bool(began)

    def repeat_undone(self) -> None:
        with self._turn:
            with self._evictor.lock:
                names, self.undone = self.undone, set()
            try:
                if names:
                    self._remove(Purge(dict.fromkeys(names, math.inf), {}))
            except Exception:
                with self._evictor.lock:
                    self.undone |= names
                raise

    def _remove(self, purge: Purge) -> None:
        """Meanwhile nothing that it covers is filled, because a fill could promote a copy that is about to go."""
        evictor = self._evictor
        with evictor.lock:
            evictor.purging = purge
            under_way = (*evictor.filling, *evictor.fetching)
            evictor.stale_fills.update(key for key in under_way if purge.covers(id_of_key(key)))
            indexed = [*evictor.held, *evictor.waiting, *evictor.lru]
        try:
            for key in evictor.server.purge(purge, [key for key in indexed if purge.covers(id_of_key(key))]):
                self._check_again(key)
        finally:
            evictor.purging = None

    def _check_again(self, key: str) -> None:
        evictor = self._evictor
        with evictor.lock:
            if key in evictor.filling:
                evictor.stale_fills.add(key)
            elif key in evictor.held:
                evictor.check_planned(key)
            elif key in evictor.lru or key in evictor.waiting:
                evictor.check_lru(key)
