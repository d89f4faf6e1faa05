"""Keeps the indexes of a cache, and evicts until it is within the plan: bans, dropped objects, the LRU's excess."""

import math
import threading
import time
from collections.abc import Iterable

from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.filling.served import ServedLately
from forecache_client.edge.folder import Folder
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.servers.interface import ZoneServer
from forecache_client.edge.steering import Mode
from forecache_client.edge.zones.index import LruIndex
from forecache_client.edge.zones.keys import id_of_key, usable_key
from forecache_client.edge.zones.marks.bypass import Bypass
from forecache_client.edge.zones.marks.tree import PLANNED_ONLY, Marks
from forecache_client.edge.zones.sharing import Sharing
from forecache_client.edge.zones.target import Target

MOST_LRU_OBJECTS = 2_000_000
# A viewer who waits for another's fetch looks for the copy twice a second, and in the zone that it began in.
LINGER_SECONDS = 1.0


class Evictor:
    """Hold `lock` to call any method. In shadow mode, call only `set_target`.

    Each copy is in one of four indexes:
    `held` is planned and marked. `filling` is the room set aside for fills under way. `lru` is the reactive share.
    `waiting` is in the server's LRU too, but planned, so it takes the plan's room until a fill promotes it.
    """

    def __init__(self, server: ZoneServer, folder: Folder):
        self.lock = threading.RLock()
        self.server, self._folder = server, folder
        self.marks, self.bypass = Marks(folder, "held"), Bypass(folder)
        self._cors, self._bound = Marks(folder, "cors"), Marks(folder, "bound")
        # Planned objects that were lost or purged, and when each came back. Until then their viewers share one fetch
        # in the LRU, even where there is no reactive share.
        self._lost_marks, self._lost = Marks(folder, "lost"), dict[str, float]()
        self.served = ServedLately()
        self.mode: Mode = "shadow"
        self.target = Target()
        self._capacity, self._counts_objects = 0.0, False
        self.held, self.filling, self.lru, self.waiting = LruIndex(), LruIndex(), LruIndex(), LruIndex()
        # An ordered set of the keys that are planned and not held.
        self.missing: dict[str, None] = {}
        # Held, and no longer planned.
        self._unplanned: set[str] = set()
        # The bans that have been carried out.
        self._enforced: object = None
        # The purge under way; and the fills under way that a purge has overtaken.
        self.purging: Purge | None = None
        self.stale_fills: set[str] = set()
        # Read-ahead and renewals under way, which have no room set aside.
        self.fetching: set[str] = set()

    @property
    def extra(self) -> int:
        return len(self._unplanned)

    def set_target(self, mode: Mode, config: CacheConfig, target: Target) -> None:
        """Changes the indexes only. A new target must have been made from the last."""
        self.mode, self._capacity, self._counts_objects = mode, config.capacity, config.counts_objects
        if target is self.target:
            return
        for key in target.dropped:
            self.missing.pop(key, None)
            if key in self.held:
                self._unplanned.add(key)
            if (size := self.waiting.pop(key)) is not None:
                self.lru.use(key, size)
        for key in target.added:
            self._unplanned.discard(key)
            if key not in self.held:
                self.missing[key] = None
                if (size := self.lru.pop(key)) is not None:
                    self.waiting.use(key, size)
        self.target = target

    def enforce_bans(self) -> None:
        """The service makes a purge of each ban, and that finds the copies that the indexes lack."""
        target = self.target
        if target.banned == self._enforced:
            return
        self.bypass.repair(target)
        for key in [key for key in (*self.held, *self.lru, *self.waiting) if target.bans(key)]:
            self.bypass.ban(key)
            if key in self.held:
                self.release(key)
            self._evict_lru(key)
        self._enforced = target.banned

    def repair_marks(self) -> None:
        self.bypass.repair(self.target)
        self._lost_marks.change(set(self._lost_marks), self._lost)

    def trim(self) -> None:
        self._forget_lost()
        has_room_for_any = self.mode == "lru" or (self._counts_objects and self.target.reactive >= 1)
        self.bypass.admit_up_to(math.inf if has_room_for_any else self.target.reactive)
        if self.mode == "lru":
            self._folder.remove(PLANNED_ONLY)
            # The server's LRU is the whole cache now, and planned files make way as it grows.
            while self.server.has_zones and self.held and self._spare() < 0:
                self.release(self.held.oldest())
            return
        for key in list(self._unplanned):
            self.release(key)
        planned_only = self._folder.exists(PLANNED_ONLY)
        if self.target.reactive == 0 and not planned_only:
            self._folder.touch(PLANNED_ONLY)
        elif self.target.reactive > 0 and planned_only:
            self._folder.remove(PLANNED_ONLY)
        while self.lru and (self._load(self.lru) > self.target.reactive or self._spare() < 0):
            self._evict_lru(self.lru.oldest())
        while self.waiting and self._spare() < 0:
            self._evict_lru(self.waiting.oldest())
        # An object has grown at the origin, or the capacity has shrunk, and the plan does not know yet.
        while self.held and self._load(self.held) > self._capacity:
            self.release(self.held.oldest())

    def observe(self, entries: Iterable[Entry]) -> None:
        """Orders the LRU as the requests did, and checks each held object that a client has missed."""
        missed: set[str] = set()
        # Each key's last request gives its place, and only one look at its files is needed.
        used: dict[str, Entry] = {}
        for entry in entries:
            if (size := self.held.get(entry.key)) is not None:
                self.held.use(entry.key, size)
                if not entry.hit and not entry.peer and self.mode == "live":
                    missed.add(entry.key)
            if entry.in_lru and entry.key not in self.filling:
                used.pop(entry.key, None)
                used[entry.key] = entry
        for key, entry in used.items():
            size = self.lru.get(key) if entry.hit and self.server.has_zones else None
            size = size or self.server.lru_size(key, entry)
            # What is larger than the server's own limit may be gone already.
            is_too_large = entry.size and self._weight(entry.size) > self._capacity and self.mode == "live"
            self._note_lru(key, entry.size if size is None and is_too_large else size, used=True)
        for key in missed:
            self.check_planned(key, missed=True)

    def check_lru(self, key: str) -> None:
        self._note_lru(key, self.server.lru_size(key), used=False)

    def check_planned(self, key: str, missed: bool = False) -> None:
        """Compares one object with the indexes, and repairs either."""
        if usable_key(id_of_key(key)) != key:
            # No plan can name it, so it has no mark.
            self.server.evict_planned(key)
            return
        size, planned = self.server.planned_size(key, missed), key in self.target.wanted
        is_marked = key in self.marks
        if self.target.bans(key) or not (is_marked or key in self.held):
            self.release(key)
            return
        if size is None:
            # An expired copy stays in Varnish, so that the fill needs only a 304.
            self.release(key, evict=self.server.has_zones or not planned)
            return
        if not is_marked:
            self.marks.add(key)
        self.held.put(key, size)
        self.missing.pop(key, None)
        if not planned:
            self._unplanned.add(key)
        if not self.server.has_zones:
            self.waiting.pop(key)
            self.lru.pop(key)

    def room(self, instead_of: str | None = None) -> float:
        """The most bytes that one more planned object may have; below 0 if there can be none."""
        left = self._capacity - self._load(self.held) - self._load(self.filling)
        left += self._weight(self.held.get(instead_of) or 0) if instead_of else 0
        if self._counts_objects:
            return math.inf if left >= 1 else -1.0
        return left

    def largest_in_lru(self) -> float:
        return math.inf if self._counts_objects else self.target.reactive

    def begin_fill(self, key: str, size: int) -> None:
        self.waiting.pop(key)
        self.filling.put(key, size)
        self.trim()

    def hold(self, key: str, size: int, sharing: Sharing) -> None:
        """The mark comes last, so that no client is sent to a copy that is not there."""
        if sharing != "plain":
            self._cors.add(key)
        if sharing == "bound":
            self._bound.add(key)
        self.bypass.admit(key)
        self.marks.add(key)
        self.held.put(key, size)
        self.missing.pop(key, None)
        self.waiting.pop(key)
        if key in self._lost:
            self._lost[key] = time.monotonic()
        elif self.server.has_zones:
            self.server.evict_lru(key)

    def keep_in_lru(self, key: str, size: int) -> None:
        """Of a copy that the agent has put there."""
        self._note_lru(key, size, used=True)
        self.trim()

    def release(self, key: str, evict: bool = True) -> None:
        """The mark goes first, so that no client stores the object again."""
        if key in self.held and key in self.target.wanted:
            self._lost_marks.add(key)
            self._lost[key] = math.inf
        for marks in (self.marks, self._cors, self._bound):
            marks.discard(key)
        if evict:
            self.server.evict_planned(key)
        self.held.pop(key)
        self._unplanned.discard(key)
        if key in self.target.wanted:
            self.missing[key] = None

    def _forget_lost(self) -> None:
        for key, back_at in list(self._lost.items()):
            if key not in self.missing and not time.monotonic() - LINGER_SECONDS < back_at < math.inf:
                self._lost_marks.discard(key)
                del self._lost[key]
                if key in self.held and self.server.has_zones:
                    self.server.evict_lru(key)

    def _note_lru(self, key: str, size: int | None, used: bool) -> None:
        """Indexes a copy in the server's LRU, or evicts it if it has no place there. A size of None is no copy."""
        live = self.mode == "live"
        index = self.waiting if key in self.target.wanted else self.lru
        if size is None:
            index.pop(key)
        elif self.target.bans(key):
            self.bypass.ban(key)
            self._evict_lru(key)
        elif key in self.held and not self.server.has_zones:
            # This is the planned copy itself.
            return
        elif live and key in self.held:
            # A second copy.
            if key not in self._lost:
                self._evict_lru(key)
        elif live and index is self.lru and self._weight(size) > self.target.reactive:
            # As in the service's model, what cannot stay pushes nothing else out.
            if self.target.reactive >= 1:
                self.bypass.pass_by(key, size, self.target)
            self._evict_lru(key)
        else:
            self._add_to_index(index, key, size, used)

    def _add_to_index(self, index: LruIndex, key: str, size: int, used: bool) -> None:
        if used:
            index.use(key, size)
        else:
            index.put(key, size)
        if len(index) <= MOST_LRU_OBJECTS:
            return
        if self.mode == "live":
            self._evict_lru(index.oldest())
        else:
            index.pop(index.oldest())

    def _evict_lru(self, key: str) -> None:
        self.server.evict_lru(key)
        self.lru.pop(key)
        self.waiting.pop(key)

    def _spare(self) -> float:
        return self._capacity - sum(map(self._load, (self.held, self.filling, self.waiting, self.lru)))

    def _load(self, index: LruIndex) -> int:
        return len(index) if self._counts_objects else index.bytes

    def _weight(self, size: int) -> int:
        return 1 if self._counts_objects else size
